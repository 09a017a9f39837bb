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

/// How a register tile pairs its rows: `Rows` with each on the right, or if that is zero, one for
/// one. Each pair has one vector of sums, which is why its bits do not depend on the tile.
template <int Rows, bool Differences, class D, class T>
HWY_INLINE void sum_tile_in(D d, const T* const* left, const T* const* right, Index width,
                            T* sums) {
  constexpr int rows = std::max(Rows, 1);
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
        if (Rows == 0) a[0] = load(left[c]);
        const auto b = load(right[c]);
#pragma GCC unroll 4
        for (int r = 0; r < rows; ++r) {
          auto& sum = run[r * group + c];
          const auto apart = hn::Sub(a[r], b);
          sum = Differences ? hn::MulAdd(apart, apart, sum) : hn::MulAdd(a[r], b, sum);
        }
      }
    };
    const Index end = std::min(first + score_run, width);
    Index at = first;
    for (; at + step <= end; at += step) {
      add([&](const T* row) HWY_ATTR { return hn::LoadU(d, row + at); });
    }
    if (at < end) {
      // The last vector overlaps the one before it.
      const auto seen = hn::FirstN(d, at + step - end);
      add([&](const T* row)
              HWY_ATTR { return hn::IfThenZeroElse(seen, hn::LoadU(d, row + end - step)); });
    }
#pragma GCC unroll 16
    for (int i = 0; i < rows * group; ++i) {
      T& total = sums[i / group * patch_side + i % group];
      const T part = hn::GetLane(hn::SumOfLanes(d, run[i]));
      total = first == 0 ? part : total + part;
    }
  }
}

template <int Rows, bool Differences, class T>
HWY_INLINE void sum_tile(const T* const* left, const T* const* right, Index width, T* sums) {
  if (width >= lanes<T>) {
    sum_tile_in<Rows, Differences>(hn::ScalableTag<T>(), left, right, width, sums);
  } else {
    sum_tile_in<Rows, Differences>(hn::CappedTag<T, 1>(), left, right, width, sums);
  }
}

/// At most a patch's side of rows, filled up with the last so that whole vectors can be read.
template <class T>
struct PaddedList {
  PaddedList(RowList<T> list, Index first, Index count, bool with_squares) {
    for (Index i = 0; i < round_up(count, 16); ++i) {
      const Index from = first + std::min(i, count - 1);
      rows[i] = list.rows[from];
      squares[i] = with_squares ? list.squares[from] : 1;
    }
  }

  const T* rows[patch_side];
  T squares[patch_side];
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

template <bool Differences, class T>
HWY_NOINLINE void sum_pairs(const T* const* left, const T* const* right, Index count, Index width,
                            T* sums) {
  for (Index i = 0; i < count; i += group) {
    sum_tile<0, Differences>(left + i, right + i, width, sums + i);
  }
}

template <class T>
void score_pairs_kernel(const Scoring<T>& scoring, RowList<T> left, RowList<T> right, T* scores) {
  const hn::ScalableTag<T> d;
  const bool cosine = scoring.kind == ScoreKind::cosine;
  const auto sum = scoring.kind == ScoreKind::distance ? sum_pairs<true, T> : sum_pairs<false, T>;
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

/// `right` is padded to whole groups.
template <bool Differences, class T>
HWY_NOINLINE void sum_patch(RowList<T> left, RowList<T> right, Index width, Patch<T>& patch) {
  constexpr int tall = register_rows == 8 ? 4 : Differences ? 2 : 3;
  for (Index j = 0; j < right.count; j += group) {
    Index i = 0;
    for (; i + tall <= left.count; i += tall) {
      sum_tile<tall, Differences>(left.rows + i, right.rows + j, width, &patch.scores[i][j]);
    }
    for (; i < left.count; ++i) {
      sum_tile<1, Differences>(left.rows + i, right.rows + j, width, &patch.scores[i][j]);
    }
  }
}

template <class T>
void score_patch_kernel(const Scoring<T>& scoring, RowList<T> left, RowList<T> right,
                        const PatchFloors<T>& floors, Patch<T>& patch) {
  const hn::ScalableTag<T> d;
  const bool cosine = scoring.kind == ScoreKind::cosine;
  const PaddedList<T> padded(right, 0, right.count, cosine);
  const auto sum = scoring.kind == ScoreKind::distance ? sum_patch<true, T> : sum_patch<false, T>;
  sum(left, {padded.rows, nullptr, right.count}, scoring.width, patch);
  const auto infinity = hn::Set(d, std::numeric_limits<T>::infinity());
  const std::uint64_t present = (std::uint64_t{1} << right.count) - 1;
  for (Index i = 0; i < left.count; ++i) {
    T* const row = patch.scores[i];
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
void score_patch(const Scoring<T>& scoring, RowList<T> left, RowList<T> right,
                 const PatchFloors<T>& floors, Patch<T>& patch) {
  SKETCHMUL_DISPATCH(score_patch_kernel<T>)(scoring, left, right, floors, patch);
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
  template void score_patch(const Scoring<T>&, RowList<T>, RowList<T>, const PatchFloors<T>&,  \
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
