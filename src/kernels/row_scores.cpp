#include "kernels/row_scores.hpp"

#include <vector>

#include "kernels/dispatch.hpp"
#include "kernels/sweeps.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/row_scores.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// The rows on the right of a register tile.
constexpr int group = 4;

enum class Terms {
  products,
  differences,  ///< Squared.
  /// For one row on the left. A further row of sums has the squares of the rows on the right.
  products_and_squares,
};

/// Adds up a vector's 128-bit blocks.
template <class D>
HWY_INLINE auto sum_of_blocks([[maybe_unused]] D d, hn::Vec<D> sums) {
  if constexpr (hn::MaxLanes(D()) * sizeof(hn::TFromD<D>) == 16) {
    return sums;
  } else {
#if HWY_TARGET != HWY_SCALAR
    const hn::Half<D> half;
    return sum_of_blocks(half, hn::Add(hn::LowerHalf(half, sums), hn::UpperHalf(half, sums)));
#endif
  }
}

/// The sums of the lanes of a group of vectors, each taken in the same order.
template <class D, class T>
HWY_INLINE void finish_run([[maybe_unused]] D d, const hn::Vec<D>* run, bool is_first, T* sums) {
  if constexpr (hn::MaxLanes(D()) == 1) {
    for (int c = 0; c < group; ++c) sums[c] = (is_first ? 0 : sums[c]) + hn::GetLane(run[c]);
  } else {
#if HWY_TARGET != HWY_SCALAR
    const auto fold = [&](hn::Vec<D> a, hn::Vec<D> b) HWY_ATTR {
      return hn::Add(hn::InterleaveLower(d, a, b), hn::InterleaveUpper(d, a, b));
    };
    const auto store = [&](hn::Vec<D> folded, T* to) HWY_ATTR {
      const hn::Full128<T> block;
      const auto before = is_first ? hn::Zero(block) : hn::LoadU(block, to);
      hn::StoreU(hn::Add(before, sum_of_blocks(d, folded)), block, to);
    };
    if constexpr (sizeof(T) == sizeof(float)) {
      store(fold(fold(run[0], run[2]), fold(run[1], run[3])), sums);
    } else {
      store(fold(run[0], run[1]), sums);
      store(fold(run[2], run[3]), sums + 2);
    }
#endif
  }
}

/// A register tile has `Rows` rows against each of a group, or if that is zero, a group against
/// another one for one. Each pair has one vector of sums, so its bits do not depend on the tile.
/// Rows lie anywhere, so the tile fetches those `ahead`: one if it is tall, and otherwise a group.
template <int Rows, Terms Kind, class D, class T>
HWY_INLINE void sum_tile_in(D d, const T* const* left, const T* const* right, const T* const* ahead,
                            Index width, T* sums) {
  constexpr int rows = Kind == Terms::products_and_squares ? 2 : std::max(Rows, 1);
  constexpr auto step = static_cast<Index>(hn::MaxLanes(D()));
  for (Index first = 0; first == 0 || first < width; first += score_run) {
    hn::Vec<D> run[rows * group];
#pragma GCC unroll 16
    for (auto& sum : run) sum = hn::Zero(d);
    const auto add = [&](auto load) HWY_ATTR __attribute__((always_inline)) {
      hn::Vec<D> a[rows];
#pragma GCC unroll 4
      for (int r = 0; r < Rows; ++r) a[r] = load(left[r]);
#pragma GCC unroll 4
      for (int c = 0; c < group; ++c) {
        if constexpr (Rows == 0) a[0] = load(left[c]);
        const auto b = load(right[c]);
        if constexpr (Kind == Terms::products_and_squares) a[1] = b;
#pragma GCC unroll 4
        for (int r = 0; r < rows; ++r) {
          auto& sum = run[r * group + c];
          const auto apart = hn::Sub(a[r], b);
          sum =
              Kind == Terms::differences ? hn::MulAdd(apart, apart, sum) : hn::MulAdd(a[r], b, sum);
        }
      }
    };
    const Index end = std::min(first + score_run, width);
    Index at = first;
    const auto add_from = [&](Index term) HWY_ATTR __attribute__((always_inline)) {
      add([&](const T* row) HWY_ATTR { return hn::LoadU(d, row + term); });
    };
    for (; step > 1 && at + 2 * step <= end; at += 2 * step) {
#pragma GCC unroll 4
      for (int c = 0; c < (Rows > 1 ? 1 : group); ++c) __builtin_prefetch(ahead[c] + at);
      add_from(at);
      add_from(at + step);
    }
    for (; at + step <= end; at += step) add_from(at);
    if (at < end) {
      // The last vector overlaps the one before it.
      const auto seen = hn::FirstN(d, at + step - end);
      add([&](const T* row)
              HWY_ATTR { return hn::IfThenZeroElse(seen, hn::LoadU(d, row + end - step)); });
    }
#pragma GCC unroll 4
    for (int r = 0; r < rows; ++r)
      finish_run(d, run + r * group, first == 0, sums + r * patch_side);
  }
}

template <int Rows, Terms Kind, class T>
HWY_INLINE void sum_tile(const T* const* left, const T* const* right, const T* const* ahead,
                         Index width, T* sums) {
  if (width >= lanes<T>) {
    sum_tile_in<Rows, Kind>(hn::ScalableTag<T>(), left, right, ahead, width, sums);
  } else {
    sum_tile_in<Rows, Kind>(hn::CappedTag<T, 1>(), left, right, ahead, width, sums);
  }
}

/// At most a patch's side of rows, and some that follow or repeat the last, to fill whole vectors.
template <class T>
struct PaddedList {
  PaddedList(RowList<T> list, Index first, Index count, bool with_squares) {
    const Index padded = round_up(count, 16) + group;
    const Index real = std::min(padded, list.count - first);
    std::fill(std::copy_n(list.rows + first, real, rows), rows + padded,
              list.rows[first + real - 1]);
    std::fill(with_squares ? std::copy_n(list.squares + first, real, squares) : squares,
              squares + padded, T{1});
  }

  const T* rows[patch_side + group];
  T squares[patch_side + group];
};

template <Terms Kind, class T>
HWY_NOINLINE void sum_pairs(const T* const* left, const T* const* right, Index count, Index width,
                            T* sums) {
  for (Index i = 0; i < count; i += group) {
    sum_tile<0, Kind>(left + i, right + i, right + i + group, width, sums + i);
  }
}

constexpr bool sums_differences(ScoreKind kind) {
  return kind != ScoreKind::dot && !is_angular(kind);
}

/// The largest cosine that is taken as its sum gives it. A cosine is done again if its rounding
/// could hide that it is one, and a distance if it would lose more than a digit.
template <class T>
T sure_cosine(const Scoring& scoring) {
  if (scoring.kind == ScoreKind::cosine_distance) return T(15) / 16;
  const Index run = std::min(scoring.width, score_run);
  const Index additions = run < lanes<T> ? run : run / lanes<T> + scoring.width / score_run + 6;
  return 1 - static_cast<T>(additions + 2) * std::numeric_limits<T>::epsilon();
}

/// The rare pairs whose plain sum would lose digits. Scales are powers of two, and sums are taken
/// in the usual order, so scaling the input changes no digit of a score.
template <class T>
class Rescorer {
 public:
  explicit Rescorer(const Scoring& scoring) : kind_(scoring.kind), width_(scoring.width) {}

  /// `sum` is the plain one.
  HWY_NOINLINE T score(const T* a, const T* b, T a_squares, T b_squares, T sum) {
    if (is_angular(kind_)) return angle(a, b, {a_squares, b_squares, sum});
    if (sum == 0 && std::memcmp(a, b, width_ * sizeof(T)) == 0) return 0;
    constexpr bool single = sizeof(T) == sizeof(float);
    const T scale = sum < 1 && kind_ != ScoreKind::dot ? T(single ? 0x1p100 : 0x1p700)
                                                       : T(single ? 0x1p-80 : 0x1p-600);
    const T* const left = combined(0, a, kind_ == ScoreKind::dot ? 0 : 1, b, scale);
    const T* const right = kind_ == ScoreKind::dot ? combined(1, b, 0, b, scale) : left;
    sum = sums(left, right).both;
    const auto is_finite = [&](const T* row) {
      return std::all_of(row, row + width_, [](T x) { return std::isfinite(x); });
    };
    if (!std::isfinite(sum) && !(is_finite(a) && is_finite(b))) return NAN;
    if (kind_ == ScoreKind::dot || kind_ == ScoreKind::squared_distance) return sum / scale / scale;
    return std::sqrt(sum) / (kind_ == ScoreKind::distance ? scale : -scale);
  }

 private:
  struct Sums {
    T first;
    T second;
    T both;
  };

  Sums sums(const T* a, const T* b) const {
    const T* const left[2 * group] = {a, b, a, a, a, a, a, a};
    const T* const right[2 * group] = {a, b, b, b, b, b, b, b};
    T found[group];
    sum_pairs<Terms::products>(left, right, 1, width_, found);
    return {found[0], found[1], found[2]};
  }

  /// (a − ratio·b)·scale, in one of three spare rows.
  const T* combined(int slot, const T* a, T ratio, const T* b, T scale) {
    const hn::ScalableTag<T> d;
    const Index stride = round_up(width_, lanes<T>);
    spare_.resize(3 * stride);
    T* const to = spare_.data() + slot * stride;
    for (Index t = 0; t < width_; t += lanes<T>) {
      const auto apart = hn::NegMulAdd(hn::Set(d, ratio), load_up_to(b + t, width_ - t),
                                       load_up_to(a + t, width_ - t));
      hn::StoreU(hn::Mul(apart, hn::Set(d, scale)), d, to + t);
    }
    return to;
  }

  const T* near_one(int slot, const T* row) {
    const double scale = power_of_two_for<T>(largest_magnitude<T>(row_major(row, 1, width_)));
    return combined(slot, row, 0, row, static_cast<T>(scale));
  }

  T angle(const T* a, const T* b, Sums of) {
    if (std::isnan(of.first + of.second)) {
      a = near_one(0, a);
      b = near_one(1, b);
      of = sums(a, b);
    }
    const T cosine = of.both / std::sqrt(of.first * of.second);
    const bool similarity = kind_ == ScoreKind::cosine;
    if (std::isnan(cosine)) return cosine;
    if (!((similarity ? std::abs(cosine) : cosine) > sure_cosine<T>({kind_, width_})))
      return similarity ? cosine : 1 - std::max<T>(cosine, -1);
    if (similarity && std::abs(cosine) >= 1) return std::copysign(T{1}, cosine);
    // Either way round, the same row is projected on the other.
    if (std::memcmp(a, b, width_ * sizeof(T)) > 0) {
      std::swap(a, b);
      std::swap(of.first, of.second);
    }
    // The sine, from the part of a that is across b. The second term mends the ratio's rounding.
    const Sums across = sums(combined(2, a, of.both / of.second, b, 1), b);
    const T sine_squared =
        std::max<T>(across.first - across.both * (across.both / of.second), 0) / of.first;
    const T gap = sine_squared / (1 + std::sqrt(1 - sine_squared));
    return similarity ? std::copysign(1 - gap, cosine) : gap;
  }

  ScoreKind kind_;
  Index width_;
  std::vector<T> spare_;
};

/// Turns a vector of sums into scores. Returns a bit for each that must go to the Rescorer.
template <class T>
HWY_INLINE std::uint64_t finish_scores(ScoreKind kind, T sure, const T* sums, Vector<T> squares,
                                       T* scores) {
  const hn::ScalableTag<T> d;
  const auto one = hn::Set(d, 1);
  auto score = hn::LoadU(d, sums);
  auto good = hn::Lt(hn::Abs(score), hn::Set(d, std::numeric_limits<T>::infinity()));
  if (is_angular(kind)) {
    // One root of the product, so that a row and its copy get exactly 1.
    score = hn::Div(score, hn::Sqrt(squares));
    if (kind == ScoreKind::cosine) {
      good = hn::Or(hn::Le(hn::Abs(score), hn::Set(d, sure)), hn::Eq(hn::Abs(score), one));
    } else {
      good = hn::Le(score, hn::Set(d, sure));
      score = hn::Min(hn::Sub(one, score), hn::Set(d, 2));
    }
  } else if (kind != ScoreKind::dot) {
    // In a larger sum, squares that underflow do not matter.
    good = hn::And(good, hn::Ge(score, hn::Set(d, T(sizeof(T) == 4 ? 0x1p-90 : 0x1p-900))));
    if (kind != ScoreKind::squared_distance) score = hn::Sqrt(score);
    if (kind == ScoreKind::negated_distance) score = hn::Neg(score);
  }
  hn::StoreU(score, d, scores);
  return bits_of<T>(hn::Not(good));
}

constexpr std::uint64_t lowest_bits(Index count) {
  return (std::uint64_t{1} << count) - 1;
}

template <class T>
void score_pairs_kernel(const Scoring& scoring, RowList<T> left, RowList<T> right, T* scores) {
  const hn::ScalableTag<T> d;
  const bool angular = is_angular(scoring.kind);
  const T sure = sure_cosine<T>(scoring);
  const auto sum = sums_differences(scoring.kind) ? sum_pairs<Terms::differences, T>
                                                  : sum_pairs<Terms::products, T>;
  Rescorer<T> rescorer(scoring);
  for (Index first = 0; first < left.count; first += patch_side) {
    const Index count = std::min(patch_side, left.count - first);
    const PaddedList<T> a(left, first, count, angular);
    const PaddedList<T> b(right, first, count, angular);
    T sums[patch_side] = {};
    T found[patch_side];
    sum(a.rows, b.rows, count, scoring.width, sums);
    std::uint64_t again = 0;
    for (Index i = 0; i < count; i += lanes<T>) {
      const auto squares = hn::Mul(hn::LoadU(d, a.squares + i), hn::LoadU(d, b.squares + i));
      again |= finish_scores(scoring.kind, sure, sums + i, squares, found + i) << i;
    }
    for_each_bit(again & lowest_bits(count), [&](Index i) HWY_ATTR {
      found[i] = rescorer.score(a.rows[i], b.rows[i], a.squares[i], b.squares[i], sums[i]);
    });
    std::copy_n(found, count, scores + first);
  }
}

/// `right` is padded to whole groups, and one more.
template <Terms Kind, class T>
HWY_NOINLINE void sum_patch(RowList<T> left, RowList<T> right, Index width, T* sums) {
  constexpr int tall = Kind == Terms::products_and_squares ? 1
                       : register_rows == 8                ? 4
                       : Kind == Terms::differences        ? 2
                                                           : 3;
  for (Index j = 0; j < right.count; j += group) {
    const T* const* const next = right.rows + j + group;
    Index i = 0;
    for (unsigned tile = 0; tall > 1 && i + tall <= left.count; i += tall, ++tile) {
      sum_tile<tall, Kind>(left.rows + i, right.rows + j, next + tile % group, width,
                           sums + i * patch_side + j);
    }
    for (; i < left.count; ++i) {
      sum_tile<1, Kind>(left.rows + i, right.rows + j, next, width, sums + i * patch_side + j);
    }
  }
}

template <class T>
bool score_patch_kernel(const Scoring& scoring, RowList<T> left, RowList<T> right,
                        const PatchThresholds<T>& thresholds, Patch<T>& patch) {
  const hn::ScalableTag<T> d;
  const bool cosine = is_angular(scoring.kind);
  const bool measures = cosine && right.squares == nullptr;
  PaddedList<T> padded(right, 0, right.count, cosine && !measures);
  const RowList<T> others{padded.rows, nullptr, right.count};
  const Index plain = left.count - (measures ? 1 : 0);
  if (measures) {
    T* const last = patch.scores + plain * patch_side;
    sum_patch<Terms::products_and_squares, T>({left.rows + plain, nullptr, 1}, others,
                                              scoring.width, last);
    std::copy_n(last + patch_side, right.count, padded.squares);
    if (!std::all_of(padded.squares, padded.squares + right.count,
                     [](T x) { return is_moderate(x); }))
      return false;
  }
  const auto sum = sums_differences(scoring.kind) ? sum_patch<Terms::differences, T>
                                                  : sum_patch<Terms::products, T>;
  if (plain > 0) sum({left.rows, nullptr, plain}, others, scoring.width, patch.scores);

  const auto infinity = hn::Set(d, std::numeric_limits<T>::infinity());
  const std::uint64_t present = lowest_bits(right.count);
  const T sure = sure_cosine<T>(scoring);
  Rescorer<T> rescorer(scoring);
  for (Index i = 0; i < left.count; ++i) {
    T* const row = patch.scores + i * patch_side;
    std::fill(row + right.count, row + round_up(right.count, lanes<T>), T{0});
    const T own = cosine ? left.squares[i] : 1;
    T sums[patch_side];
    std::uint64_t again = 0;
    for (Index j = 0; j < right.count; j += lanes<T>) {
      hn::StoreU(hn::LoadU(d, row + j), d, sums + j);
      const auto squares = hn::Mul(hn::Set(d, own), hn::LoadU(d, padded.squares + j));
      again |= finish_scores(scoring.kind, sure, row + j, squares, row + j) << j;
    }
    for_each_bit(again & present, [&](Index j) HWY_ATTR {
      row[j] = rescorer.score(left.rows[i], right.rows[j], own, padded.squares[j], sums[j]);
    });
    std::uint64_t below_left = 0;
    std::uint64_t below_right = 0;
    for (Index j = 0; j < right.count; j += lanes<T>) {
      const auto scores = hn::LoadU(d, row + j);
      const auto finite = hn::Lt(hn::Abs(scores), infinity);
      const auto judged = thresholds.absolute ? hn::Abs(scores) : scores;
      below_left |= bits_of<T>(hn::And(finite, hn::Lt(judged, hn::Set(d, thresholds.left[i]))))
                    << j;
      below_right |= bits_of<T>(hn::And(finite, hn::Lt(judged, hn::LoadU(d, thresholds.right + j))))
                     << j;
    }
    patch.for_left[i] = ~below_left & present;
    patch.for_right[i] = ~below_right & present;
  }
  return true;
}

template <class T>
void estimate_patch_kernel(const DistanceEstimate& estimate, const float* products,
                           EstimatedRows left, EstimatedRows right, Patch<T>& patch) {
  const hn::ScalableTag<float> d;
  const hn::ScalableTag<T> out;
  const DistanceEstimate e = estimate;
  for (Index i = 0; i < left.count; ++i) {
    float row[patch_side];
    std::uint64_t settled = 0;
    for (Index j = 0; j < patch_side; j += lanes<float>) {
      const auto squares = hn::Add(hn::Set(d, left.squares[i]), hn::LoadU(d, right.squares + j));
      const auto apart =
          hn::NegMulAdd(hn::Set(d, 2), hn::LoadU(d, products + i * patch_side + j), squares);
      const auto error =
          hn::MulAdd(hn::Set(d, 2 * left.margins[i]), hn::LoadU(d, right.margins + j),
                     hn::MulAdd(hn::Set(d, e.slack), squares, hn::Set(d, e.least)));
      settled |= bits_of<float>(hn::Ge(hn::Mul(hn::Set(d, e.share), apart), error)) << j;
      hn::StoreU(e.root ? hn::Sqrt(apart) : apart, d, row + j);
    }
    for (Index j = 0; j < patch_side; j += lanes<T>) {
      const auto once = hn::Mul(load_as<T>(row + j), hn::Set(out, static_cast<T>(e.units[0])));
      hn::StoreU(hn::Mul(once, hn::Set(out, static_cast<T>(e.units[1]))), out,
                 patch.scores + i * patch_side + j);
    }
    patch.for_left[i] = ~settled & lowest_bits(right.count);
  }
}

template <class T>
HWY_INLINE void store_doubles(Vector<double> values, T* to) {
  const hn::Rebind<T, hn::ScalableTag<double>> d;
  if constexpr (std::is_same_v<T, double>) {
    hn::StoreU(values, d, to);
  } else {
    hn::StoreU(hn::DemoteTo(d, values), d, to);
  }
}

template <class From, class T>
void centre_row_kernel(const From* from, Index width, double factor, T* to) {
  const hn::ScalableTag<double> d;
  constexpr Index step = lanes<double>;
  // Measured from the first entry, the mean keeps all its digits however far the row is from zero.
  const double origin = factor * from[0];
  const auto moved = [&](Index j) HWY_ATTR {
    return hn::MulSub(load_as<double>(from + j), hn::Set(d, factor), hn::Set(d, origin));
  };
  Vector<double> sums[2] = {hn::Zero(d), hn::Zero(d)};
  const Index whole = width / (2 * step) * (2 * step);
  for (Index j = 0; j < whole; j += 2 * step) {
    sums[0] = hn::Add(sums[0], moved(j));
    sums[1] = hn::Add(sums[1], moved(j + step));
  }
  double sum = sum_of_lanes<double>(hn::Add(sums[0], sums[1]));
  for (Index j = whole; j < width; ++j) sum += factor * from[j] - origin;
  const double mean = sum / static_cast<double>(width);
  for (Index j = 0; j < whole; j += step)
    store_doubles(hn::Sub(moved(j), hn::Set(d, mean)), to + j);
  for (Index j = whole; j < width; ++j) to[j] = static_cast<T>(factor * from[j] - origin - mean);
}

template <class T>
double shift_row_kernel(const T* from, Index width, double factor, const double* origin,
                        float* to) {
  const hn::ScalableTag<double> d;
  constexpr Index step = lanes<double>;
  Vector<double> squares[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
  Index j = 0;
  while (j + 4 * step <= width) {
#pragma GCC unroll 4
    for (auto& sum : squares) {
      const auto x =
          hn::MulSub(load_as<double>(from + j), hn::Set(d, factor), hn::LoadU(d, origin + j));
      store_doubles(x, to + j);
      sum = hn::MulAdd(x, x, sum);
      j += step;
    }
  }
  double total = sum_of_lanes<double>(
      hn::Add(hn::Add(squares[0], squares[1]), hn::Add(squares[2], squares[3])));
  for (; j < width; ++j) {
    const double x = factor * from[j] - origin[j];
    to[j] = static_cast<float>(x);
    total += x * x;
  }
  return total;
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void score_pairs(const Scoring& scoring, RowList<T> left, RowList<T> right, T* scores) {
  SKETCHMUL_DISPATCH(score_pairs_kernel<T>)(scoring, left, right, scores);
}

template <class T>
bool score_patch(const Scoring& scoring, RowList<T> left, RowList<T> right,
                 const PatchThresholds<T>& thresholds, Patch<T>& patch) {
  return SKETCHMUL_DISPATCH(score_patch_kernel<T>)(scoring, left, right, thresholds, patch);
}

template <class T>
void estimate_patch(const DistanceEstimate& estimate, const float* products, EstimatedRows left,
                    EstimatedRows right, Patch<T>& patch) {
  SKETCHMUL_DISPATCH(estimate_patch_kernel<T>)(estimate, products, left, right, patch);
}

template <class From, class T>
void centre_row(const From* from, Index width, double factor, T* to) {
  if (width > 0) SKETCHMUL_DISPATCH(centre_row_kernel<From, T>)(from, width, factor, to);
}

template <class T>
double shift_row(const T* from, Index width, double factor, const double* origin, float* to) {
  return SKETCHMUL_DISPATCH(shift_row_kernel<T>)(from, width, factor, origin, to);
}

#define SKETCHMUL_INSTANTIATE(T)                                                               \
  template void score_pairs(const Scoring&, RowList<T>, RowList<T>, std::add_pointer_t<T>);    \
  template bool score_patch(const Scoring&, RowList<T>, RowList<T>, const PatchThresholds<T>&, \
                            Patch<T>&);                                                        \
  template void estimate_patch(const DistanceEstimate&, const float*, EstimatedRows,           \
                               EstimatedRows, Patch<T>&);                                      \
  template double shift_row(const T*, Index, double, const double*, float*);
SKETCHMUL_INSTANTIATE(float)
SKETCHMUL_INSTANTIATE(double)
#undef SKETCHMUL_INSTANTIATE
template void centre_row(const float*, Index, double, float*);
template void centre_row(const double*, Index, double, float*);
template void centre_row(const double*, Index, double, double*);

}  // namespace sketchmul
#endif
