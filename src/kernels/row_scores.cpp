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

/// Shorter rows are summed one term after another, and a patch has a pair in each lane.
constexpr Index narrow_width = 16;

/// Adds the next terms of some pairs: products, or squared differences.
template <bool Differences, class V>
HWY_INLINE V add_terms(V a, V b, V sums) {
  return Differences ? hn::MulAdd(hn::Sub(a, b), hn::Sub(a, b), sums) : hn::MulAdd(a, b, sums);
}

/// Or GCC would load the vector again for each product, and the loads would take the time.
template <class V>
HWY_INLINE V in_register(V values) {
#if HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_AVX3
  asm("" : "+v"(values.raw));
#endif
  return values;
}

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
template <int Rows, bool Differences, class D, class T>
HWY_INLINE void sum_tile(D d, const T* const* left, const T* const* right, const T* const* ahead,
                         Range terms, T* sums) {
  constexpr int rows = std::max(Rows, 1);
  constexpr auto step = static_cast<Index>(hn::MaxLanes(D()));
  hn::Vec<D> run[rows * group];
#pragma GCC unroll 16
  for (auto& sum : run) sum = hn::Zero(d);
  const auto add = [&](auto load) HWY_ATTR __attribute__((always_inline)) {
    hn::Vec<D> a[rows];
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) a[r] = in_register(load(left[r]));
#pragma GCC unroll 4
    for (int c = 0; c < group; ++c) {
      if constexpr (Rows == 0) a[0] = load(left[c]);
      const auto b = in_register(load(right[c]));
#pragma GCC unroll 4
      for (int r = 0; r < rows; ++r)
        run[r * group + c] = in_register(add_terms<Differences>(a[r], b, run[r * group + c]));
    }
  };
  const auto add_from = [&](Index term) HWY_ATTR __attribute__((always_inline)) {
    add([&](const T* row) HWY_ATTR { return hn::LoadU(d, row + term); });
  };
  const Index end = terms.end();
  Index at = terms.first;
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
    finish_run(d, run + r * group, terms.first == 0, sums + r * patch_side);
}

/// At most a patch's side of rows, and some that follow or repeat the last, to fill whole vectors.
template <class T>
struct PaddedList {
  PaddedList(RowList<T> list, Index first, bool with_squares) {
    const Index real = std::min(patch_side + group, list.count - first);
    std::fill(std::copy_n(list.rows + first, real, rows), std::end(rows),
              list.rows[first + real - 1]);
    std::fill(with_squares ? std::copy_n(list.squares + first, real, squares) : squares,
              std::end(squares), T{1});
  }

  const T* rows[patch_side + group];
  T squares[patch_side + group];
};

/// The lists are padded, as that on the right of a patch is.
template <bool Differences, class T>
HWY_NOINLINE void sum_pairs(const T* const* left, const T* const* right, Index count, Index width,
                            T* sums) {
  const Range all{0, width};
  for (Index i = 0; i < count; i += group, left += group, right += group) {
    if (width < narrow_width)
      sum_tile<0, Differences>(hn::CappedTag<T, 1>(), left, right, right, all, sums + i);
    for (Index r = 0; width >= narrow_width && r < all.pieces(score_run<T>); ++r) {
      sum_tile<0, Differences>(hn::ScalableTag<T>(), left, right, right + group,
                               all.piece(r, score_run<T>), sums + i);
    }
  }
}

template <bool Differences, class T>
HWY_NOINLINE void sum_narrow_patch(RowList<T> left, RowList<T> right, Index width, T* sums) {
  const hn::ScalableTag<T> d;
  constexpr int vectors = 3;
  HWY_ALIGN T columns[narrow_width * patch_side];
  for (Index j = 0; j < round_up(right.count, vectors * lanes<T>); j += lanes<T>) {
    for (Index t = 0; width < lanes<T> && t < width; ++t) {
#pragma GCC unroll 16
      for (Index r = 0; r < lanes<T>; ++r) columns[t * patch_side + j + r] = right.rows[j + r][t];
    }
    for (Index t = 0; width >= lanes<T> && t < width; t += lanes<T>) {
      const Index first = std::min(t, width - lanes<T>);
      HWY_ALIGN T square[lanes<T> * lanes<T>];
#pragma GCC unroll 16
      for (Index r = 0; r < lanes<T>; ++r)
        hn::Store(hn::LoadU(d, right.rows[j + r] + first), d, square + r * lanes<T>);
      transpose_square(square, lanes<T>, columns + first * patch_side + j, patch_side);
    }
  }
  for (Index i = 0; i < left.count; ++i, sums += patch_side) {
    for (Index j = 0; j < right.count; j += vectors * lanes<T>) {
      Vector<T> run[vectors] = {hn::Zero(d), hn::Zero(d), hn::Zero(d)};
      for (Index t = 0; t < width; ++t) {
        const auto a = hn::Set(d, left.rows[i][t]);
#pragma GCC unroll 3
        for (int v = 0; v < vectors; ++v)
          run[v] = add_terms<Differences>(
              a, hn::Load(d, columns + t * patch_side + j + v * lanes<T>), run[v]);
      }
#pragma GCC unroll 3
      for (int v = 0; v < vectors; ++v) hn::StoreU(run[v], d, sums + j + v * lanes<T>);
    }
  }
}

/// One run of a group on the right stays in the first-level cache while the left passes by.
template <bool Differences, class T>
HWY_NOINLINE void sum_patch(RowList<T> left, RowList<T> right, Index width, T* sums) {
  if (width < narrow_width) return sum_narrow_patch<Differences>(left, right, width, sums);
  const hn::ScalableTag<T> d;
  constexpr int tall = register_rows == 8 ? 4 : Differences ? 2 : 3;
  for (Index r = 0; r < ceil_div(width, score_run<T>); ++r) {
    const Range terms = Range{0, width}.piece(r, score_run<T>);
    for (Index j = 0; j < right.count; j += group) {
      const T* const* const next = right.rows + j + group;
      Index i = 0;
      for (unsigned tile = 0; i + tall <= left.count; i += tall, ++tile) {
        sum_tile<tall, Differences>(d, left.rows + i, right.rows + j, next + tile % group, terms,
                                    sums + i * patch_side + j);
      }
      for (; i < left.count; ++i) {
        sum_tile<1, Differences>(d, left.rows + i, right.rows + j, next, terms,
                                 sums + i * patch_side + j);
      }
    }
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
  const Index run = std::min(scoring.width, score_run<T>);
  const Index additions =
      run < narrow_width ? run : run / lanes<T> + scoring.width / score_run<T> + 6;
  return 1 - static_cast<T>(additions + 2) * std::numeric_limits<T>::epsilon();
}

/// The rare pairs whose plain sum would lose digits. Scales are powers of two, and sums are taken
/// in the usual order, so scaling the input changes no digit of a score.
template <class T>
class Rescorer {
 public:
  explicit Rescorer(const Scoring& scoring) : kind_(scoring.kind), width_(scoring.width) {}

  /// Replaces the plain sum by the score.
  HWY_NOINLINE void redo(const T* a, const T* b, T a_squares, T b_squares, T& sum) {
    sum = score(a, b, a_squares, b_squares, sum);
    met_nan_ |= std::isnan(sum);
  }
  bool met_nan() const { return met_nan_; }

 private:
  struct Sums {
    T first;
    T second;
    T both;
  };

  T score(const T* a, const T* b, T a_squares, T b_squares, T sum) {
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

  Sums sums(const T* a, const T* b) const {
    const T* const left[2 * group] = {a, b, a, a, a, a, a, a};
    const T* const right[2 * group] = {a, b, b, b, b, b, b, b};
    T found[group];
    sum_pairs<false>(left, right, 1, width_, found);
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
  bool met_nan_ = false;
};

/// Turns sums into scores, where squares(j) is a vector of products of two rows' squares. Returns a
/// bit for each sum that it has left for the Rescorer.
template <class T, class Squares>
HWY_INLINE std::uint64_t finish_scores(ScoreKind kind, T sure, T* sums, Index count,
                                       Squares squares) {
  const hn::ScalableTag<T> d;
  const auto one = hn::Set(d, 1);
  const auto infinity = hn::Set(d, std::numeric_limits<T>::infinity());
  if (kind == ScoreKind::dot) {
    return bits_where<T>(count, [&](Index j) HWY_ATTR {
      return hn::Not(hn::Lt(hn::Abs(hn::LoadU(d, sums + j)), infinity));
    });
  }
  return bits_where<T>(count, [&](Index j) HWY_ATTR {
    const auto sum = hn::LoadU(d, sums + j);
    // In a larger sum, squares that underflow do not matter.
    auto good = hn::And(hn::Lt(sum, infinity),
                        hn::Ge(sum, hn::Set(d, T(sizeof(T) == 4 ? 0x1p-90 : 0x1p-900))));
    auto score = sum;
    if (is_angular(kind)) {
      // One root of the product, so that a row and its copy get exactly 1.
      score = hn::Div(sum, hn::Sqrt(squares(j)));
      if (kind == ScoreKind::cosine) {
        good = hn::Or(hn::Le(hn::Abs(score), hn::Set(d, sure)), hn::Eq(hn::Abs(score), one));
      } else {
        good = hn::Le(score, hn::Set(d, sure));
        score = hn::Min(hn::Sub(one, score), hn::Set(d, 2));
      }
    } else if (kind != ScoreKind::squared_distance) {
      score = kind == ScoreKind::distance ? hn::Sqrt(sum) : hn::Neg(hn::Sqrt(sum));
    }
    hn::StoreU(hn::IfThenElse(good, score, sum), d, sums + j);
    return hn::Not(good);
  });
}

template <class T>
bool score_pairs_kernel(const Scoring& scoring, RowList<T> left, RowList<T> right, T* scores) {
  const hn::ScalableTag<T> d;
  const T sure = sure_cosine<T>(scoring);
  const auto sum = sums_differences(scoring.kind) ? sum_pairs<true, T> : sum_pairs<false, T>;
  Rescorer<T> rescorer(scoring);
  for (Index first = 0; first < left.count; first += patch_side) {
    const Index count = std::min(patch_side, left.count - first);
    const PaddedList<T> a(left, first, is_angular(scoring.kind));
    const PaddedList<T> b(right, first, is_angular(scoring.kind));
    T found[patch_side] = {};
    sum(a.rows, b.rows, count, scoring.width, found);
    const auto squares = [&](Index i) HWY_ATTR {
      return hn::Mul(hn::LoadU(d, a.squares + i), hn::LoadU(d, b.squares + i));
    };
    for_each_bit(finish_scores(scoring.kind, sure, found, count, squares), [&](Index i) HWY_ATTR {
      rescorer.redo(a.rows[i], b.rows[i], a.squares[i], b.squares[i], found[i]);
    });
    std::copy_n(found, count, scores + first);
  }
  return !rescorer.met_nan();
}

template <class T>
bool score_patch_kernel(const Scoring& scoring, RowList<T> left, RowList<T> right,
                        Patch<T>& patch) {
  const hn::ScalableTag<T> d;
  const ScoreKind kind = scoring.kind;
  const PaddedList<T> b(right, 0, is_angular(kind));
  const auto sum = sums_differences(kind) ? sum_patch<true, T> : sum_patch<false, T>;
  sum(left, {b.rows, nullptr, right.count}, scoring.width, patch.row(0));
  const T sure = sure_cosine<T>(scoring);
  Rescorer<T> rescorer(scoring);
  for (Index i = 0; i < left.count; ++i) {
    T* const row = patch.row(i);
    const T own = is_angular(kind) ? left.squares[i] : 1;
    const auto squares = [&](Index j) HWY_ATTR {
      return hn::Mul(hn::Set(d, own), hn::LoadU(d, b.squares + j));
    };
    for_each_bit(finish_scores(kind, sure, row, right.count, squares), [&](Index j) HWY_ATTR {
      rescorer.redo(left.rows[i], b.rows[j], own, b.squares[j], row[j]);
    });
  }
  return !rescorer.met_nan();
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
bool score_pairs(const Scoring& scoring, RowList<T> left, RowList<T> right, T* scores) {
  return SKETCHMUL_DISPATCH(score_pairs_kernel<T>)(scoring, left, right, scores);
}

template <class T>
bool score_patch(const Scoring& scoring, RowList<T> left, RowList<T> right, Patch<T>& patch) {
  return SKETCHMUL_DISPATCH(score_patch_kernel<T>)(scoring, left, right, patch);
}

SKETCHMUL_INSTANTIATE(score_pairs);
SKETCHMUL_INSTANTIATE(score_patch);

}  // namespace sketchmul
#endif
