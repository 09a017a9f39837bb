#include "kernels/row_scores.hpp"

#include <limits>

#include "kernels/dispatch.hpp"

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

template <class T>
HWY_INLINE Vector<T> score_of(const Scoring<T>& scoring, Vector<T> sums, Vector<T> left_squares,
                              Vector<T> right_squares) {
  const hn::ScalableTag<T> d;
  if (scoring.kind == ScoreKind::dot) return sums;
  if (scoring.kind == ScoreKind::distance)
    return hn::Mul(hn::Sqrt(sums), hn::Set(d, -scoring.unit));
  // One root of the product, so that a row and its copy get exactly 1.
  const auto cosines = hn::Div(sums, hn::Sqrt(hn::Mul(left_squares, right_squares)));
  return hn::Min(hn::Max(cosines, hn::Set(d, -1)), hn::Set(d, 1));
}

template <Terms Kind, class T>
HWY_NOINLINE void sum_pairs(const T* const* left, const T* const* right, Index count, Index width,
                            T* sums) {
  for (Index i = 0; i < count; i += group) {
    sum_tile<0, Kind>(left + i, right + i, right + i + group, width, sums + i);
  }
}

template <class T>
void score_pairs_kernel(const Scoring<T>& scoring, RowList<T> left, RowList<T> right, T* scores) {
  const hn::ScalableTag<T> d;
  const bool cosine = scoring.kind == ScoreKind::cosine;
  const auto sum = scoring.kind == ScoreKind::distance ? sum_pairs<Terms::differences, T>
                                                       : sum_pairs<Terms::products, T>;
  for (Index first = 0; first < left.count; first += patch_side) {
    const Index count = std::min(patch_side, left.count - first);
    const PaddedList<T> a(left, first, count, cosine);
    const PaddedList<T> b(right, first, count, cosine);
    T sums[patch_side] = {};
    sum(a.rows, b.rows, count, scoring.width, sums);
    for (Index i = 0; i < count; i += lanes<T>) {
      hn::StoreU(score_of(scoring, hn::LoadU(d, sums + i), hn::LoadU(d, a.squares + i),
                          hn::LoadU(d, b.squares + i)),
                 d, sums + i);
    }
    std::copy_n(sums, count, scores + first);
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
bool score_patch_kernel(const Scoring<T>& scoring, RowList<T> left, RowList<T> right,
                        const PatchFloors<T>& floors, Patch<T>& patch) {
  const hn::ScalableTag<T> d;
  const bool cosine = scoring.kind == ScoreKind::cosine;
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
  const auto sum = scoring.kind == ScoreKind::distance ? sum_patch<Terms::differences, T>
                                                       : sum_patch<Terms::products, T>;
  if (plain > 0) sum({left.rows, nullptr, plain}, others, scoring.width, patch.scores);

  const auto infinity = hn::Set(d, std::numeric_limits<T>::infinity());
  const std::uint64_t present = (std::uint64_t{1} << right.count) - 1;
  for (Index i = 0; i < left.count; ++i) {
    T* const row = patch.scores + i * patch_side;
    std::fill(row + right.count, row + round_up(right.count, lanes<T>), T{0});
    const auto squares = hn::Set(d, cosine ? left.squares[i] : 1);
    std::uint64_t below_left = 0;
    std::uint64_t below_right = 0;
    for (Index j = 0; j < right.count; j += lanes<T>) {
      const auto scores =
          score_of(scoring, hn::LoadU(d, row + j), squares, hn::LoadU(d, padded.squares + j));
      hn::StoreU(scores, d, row + j);
      const auto finite = hn::Lt(hn::Abs(scores), infinity);
      const auto merits = floors.absolute ? hn::Abs(scores) : scores;
      below_left |= bits_of<T>(hn::And(finite, hn::Lt(merits, hn::Set(d, floors.left[i])))) << j;
      below_right |= bits_of<T>(hn::And(finite, hn::Lt(merits, hn::LoadU(d, floors.right + j))))
                     << j;
    }
    patch.for_left[i] = ~below_left & present;
    patch.for_right[i] = ~below_right & present;
  }
  return true;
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
void score_pairs(const Scoring<T>& scoring, RowList<T> left, RowList<T> right, T* scores) {
  SKETCHMUL_DISPATCH(score_pairs_kernel<T>)(scoring, left, right, scores);
}

template <class T>
bool score_patch(const Scoring<T>& scoring, RowList<T> left, RowList<T> right,
                 const PatchFloors<T>& floors, Patch<T>& patch) {
  return SKETCHMUL_DISPATCH(score_patch_kernel<T>)(scoring, left, right, floors, patch);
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
  template void score_pairs(const Scoring<T>&, RowList<T>, RowList<T>, std::add_pointer_t<T>); \
  template bool score_patch(const Scoring<T>&, RowList<T>, RowList<T>, const PatchFloors<T>&,  \
                            Patch<T>&);                                                        \
  template double shift_row(const T*, Index, double, const double*, float*);
SKETCHMUL_INSTANTIATE(float)
SKETCHMUL_INSTANTIATE(double)
#undef SKETCHMUL_INSTANTIATE
template void centre_row(const float*, Index, double, float*);
template void centre_row(const double*, Index, double, float*);
template void centre_row(const double*, Index, double, double*);

}  // namespace sketchmul
#endif
