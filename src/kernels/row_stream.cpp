#include "kernels/fused_pass.hpp"

#include <cstdint>
#include <vector>

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/row_stream.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

constexpr int group_rows = register_rows / 2;
constexpr int round_directions = 4;
// More rows would evict one another where a row's length is a multiple of a page.
constexpr Index band_rows = 8;
static_assert(band_rows % group_rows == 0 && column_run % band_rows == 0);

// A round has two streams, each with a few vectors side by side for each vector of columns.
// What it reads:
constexpr Index shift_slot = 0;
constexpr Index basis_slot = 1;
constexpr Index scale_slot = basis_slot + round_directions;
constexpr Index offset_slot = scale_slot + 1;
constexpr Index given_slots(bool scaled) {
  return scaled ? offset_slot + 1 : scale_slot;
}
// What it adds up: the moments, and then the columns' sums.
constexpr Index total_slots = round_directions + 1;

/// One row's numbers for one round: coordinates, then the squared norm.
template <class T>
using RowNumbers = T[round_directions + 1];

/// Fetches the next band into the second-level cache, a little at each step of the work on this
/// one.
struct Lookahead {
  std::uintptr_t address = 0;
  std::uintptr_t step = 0;

  void fetch() {
    // NOLINTNEXTLINE(performance-no-int-to-ptr): it may run past the end of the input.
    __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
    address += step;
  }
};

/// GCC would otherwise load the vector again for each use, and loads are what limits the pass.
template <class T>
HWY_INLINE Vector<T> load_once(const T* given, Index slot) {
  Vector<T> values = hn::Load(hn::ScalableTag<T>(), given + slot * lanes<T>);
#if HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_AVX3
  asm("" : "+v"(values.raw));
#endif
  return values;
}

template <bool Scaled, bool Whole, class T>
HWY_INLINE Vector<T> load_and_map(const T* from, Index count, Vector<T> shift, const T* given) {
  const hn::ScalableTag<T> d;
  const auto shifted = hn::Sub(Whole ? hn::LoadU(d, from) : load_up_to(from, count), shift);
  if constexpr (!Scaled) return shifted;
  return hn::MulAdd(shifted, hn::Load(d, given + scale_slot * lanes<T>),
                    hn::Load(d, given + offset_slot * lanes<T>));
}

template <bool Scaled, bool First, bool Whole, class T>
HWY_INLINE void project_columns(const T* from, Index stride, Index count, const T* given,
                                Vector<T> (&sums)[group_rows][round_directions + 1]) {
  const Vector<T> shift = load_once(given, shift_slot);
  Vector<T> x[group_rows];
#pragma GCC unroll 4
  for (int r = 0; r < group_rows; ++r) {
    x[r] = load_and_map<Scaled, Whole>(from + r * stride, count, shift, given);
    if (First) sums[r][round_directions] = hn::MulAdd(x[r], x[r], sums[r][round_directions]);
  }
#pragma GCC unroll 4
  for (int k = 0; k < round_directions; ++k) {
    const auto direction = load_once(given, basis_slot + k);
#pragma GCC unroll 4
    for (int r = 0; r < group_rows; ++r) sums[r][k] = hn::MulAdd(x[r], direction, sums[r][k]);
  }
}

/// Adds one run of columns to the numbers of a group of rows.
template <bool Scaled, bool First, class T>
HWY_NOINLINE Lookahead project_group(const T* from, Index stride, Index cols, const T* given,
                                     RowNumbers<T>* found, Lookahead ahead) {
  Vector<T> sums[group_rows][round_directions + 1];
#pragma GCC unroll 20
  for (int i = 0; i < group_rows * (round_directions + 1); ++i) {
    sums[i % group_rows][i / group_rows] = hn::Zero(hn::ScalableTag<T>());
  }
  Index j = 0;
  for (; j + lanes<T> <= cols; j += lanes<T>, given += given_slots(Scaled) * lanes<T>) {
    ahead.fetch();
    project_columns<Scaled, First, true>(from + j, stride, lanes<T>, given, sums);
  }
  if (j < cols) project_columns<Scaled, First, false>(from + j, stride, cols - j, given, sums);
#pragma GCC unroll 20
  for (int i = 0; i < group_rows * (round_directions + (First ? 1 : 0)); ++i) {
    found[i % group_rows][i / group_rows] += sum_of_lanes<T>(sums[i % group_rows][i / group_rows]);
  }
  return ahead;
}

/// Adds a band's rows to the totals of two whole vectors of columns, or of one that may be short.
template <bool Scaled, bool First, int Vectors, class T>
HWY_INLINE void total_columns(MatrixView<const T> band, Index col, const RowNumbers<T>* partner,
                              const T* given, T* totals, Lookahead& ahead) {
  const hn::ScalableTag<T> d;
  constexpr int kept = round_directions + (First ? 1 : 0);
  given += col * given_slots(Scaled);
  totals += col * total_slots;
  const auto place = [&](int i) { return totals + (i / kept * total_slots + i % kept) * lanes<T>; };
  Vector<T> sums[Vectors * kept];
#pragma GCC unroll 10
  for (int i = 0; i < Vectors * kept; ++i) sums[i] = hn::Load(d, place(i));
  const T* const givens[2] = {given, given + (Vectors - 1) * given_slots(Scaled) * lanes<T>};
  const Vector<T> shifts[2] = {load_once(givens[0], shift_slot), load_once(givens[1], shift_slot)};
  for (Index r = 0; r < band.rows; ++r) {
    ahead.fetch();
    Vector<T> x[Vectors];
#pragma GCC unroll 2
    for (int v = 0; v < Vectors; ++v) {
      x[v] = load_and_map<Scaled, Vectors == 2>(band.row(r) + col + v * lanes<T>, band.cols - col,
                                                shifts[v], givens[v]);
      if (First) sums[(v + 1) * kept - 1] = hn::Add(sums[(v + 1) * kept - 1], x[v]);
    }
#pragma GCC unroll 4
    for (int k = 0; k < round_directions; ++k) {
      const auto factor = hn::Set(d, partner[r][k]);
#pragma GCC unroll 2
      for (int v = 0; v < Vectors; ++v)
        sums[v * kept + k] = hn::MulAdd(x[v], factor, sums[v * kept + k]);
    }
  }
#pragma GCC unroll 10
  for (int i = 0; i < Vectors * kept; ++i) hn::Store(sums[i], d, place(i));
}

template <bool Scaled, bool First, class T>
HWY_NOINLINE Lookahead total_band(const MatrixView<const T>& rows, const RowNumbers<T>* partner,
                                  const T* given, T* totals, Lookahead ahead) {
  const MatrixView<const T> band = rows;
  Index j = 0;
  for (; j + 2 * lanes<T> <= band.cols; j += 2 * lanes<T>)
    total_columns<Scaled, First, 2>(band, j, partner, given, totals, ahead);
  for (; j < band.cols; j += lanes<T>)
    total_columns<Scaled, First, 1>(band, j, partner, given, totals, ahead);
  return ahead;
}

/// Up to four directions of one operand.
template <class T>
class Round {
 public:
  static constexpr Index most_slots = given_slots(true) + total_slots;

  Round(const FusedOperand<T>& operand, Index first, T* slots, Lookahead& ahead)
      : operand_(operand),
        directions_{first, std::min<Index>(round_directions, operand.basis->size() - first)},
        scaled_(!operand.map->only_shifts()),
        totals_(slots),
        given_(slots + round_up(operand.block.cols, lanes<T>) * total_slots),
        ahead_(ahead) {
    const MatrixView<const T> map = operand.map->view();
    std::fill_n(slots, round_up(map.cols, lanes<T>) * (given_slots(scaled_) + total_slots), T{0});
    fill_slot(shift_slot, map.row(0));
    if (scaled_) fill_slot(scale_slot, map.row(1));
    if (scaled_) fill_slot(offset_slot, map.row(2));
    for (Index k = 0; k < directions_.count; ++k) {
      fill_slot(basis_slot + k, operand.basis->rows().row(first + k));
    }
  }

  void find_coordinates(Range rows) {
    const MatrixView<const T> band = operand_.block.row_range(rows.first, rows.count);
    const auto project =
        scaled_ ? (is_first() ? project_group<true, true, T> : project_group<true, false, T>)
                : (is_first() ? project_group<false, true, T> : project_group<false, false, T>);
    // A run of the directions stays in the first-level cache for the whole band.
    constexpr Index run = std::min<Index>(row_run * lanes<T>, 4096 / sizeof(T));
    static_assert(run >= row_run, "A row may have no more runs than its depth allows for");
    RowNumbers<T> found[band_rows] = {};
    for (Index j = 0; j < band.cols; j += run) {
      for (Index r = 0; r < band.rows; r += group_rows) {
        ahead_ = project(band.row(r) + j, band.row_stride, std::min(run, band.cols - j),
                         given_ + j * given_slots(scaled_), found + r, ahead_);
      }
    }
    for (Index r = 0; r < band.rows; ++r) {
      T* const coordinates = operand_.coordinates.row(rows.first + r) + directions_.first;
      for (int k = 0; k < round_directions && k < directions_.count; ++k)
        coordinates[k] = found[r][k];
      if (is_first()) operand_.squared_norms[rows.first + r] = found[r][round_directions];
    }
  }

  /// Once the partner's coordinates are known.
  void add_moments(Range rows) {
    RowNumbers<T> partner[band_rows] = {};
    for (Index r = 0; r < rows.count; ++r) {
      for (int k = 0; k < round_directions && k < directions_.count; ++k)
        partner[r][k] = operand_.partner(rows.first + r, directions_.first + k);
    }
    const auto total =
        scaled_ ? (is_first() ? total_band<true, true, T> : total_band<true, false, T>)
                : (is_first() ? total_band<false, true, T> : total_band<false, false, T>);
    ahead_ =
        total(operand_.block.row_range(rows.first, rows.count), partner, given_, totals_, ahead_);
  }

  void move_totals() {
    for (Index k = 0; k < directions_.count; ++k) {
      empty_slot(k, operand_.moments.row(directions_.first + k));
    }
    if (is_first() && operand_.column_sums != nullptr) {
      empty_slot(round_directions, operand_.column_sums);
    }
  }

 private:
  bool is_first() const { return directions_.first == 0; }

  void fill_slot(Index slot, const T* row) {
    const hn::ScalableTag<T> d;
    for (Index j = 0; j < operand_.block.cols; j += lanes<T>) {
      hn::Store(hn::LoadU(d, row + j), d, given_ + j * given_slots(scaled_) + slot * lanes<T>);
    }
  }

  void empty_slot(Index slot, T* row) {
    const hn::ScalableTag<T> d;
    for (Index j = 0; j < operand_.block.cols; j += lanes<T>) {
      T* const total = totals_ + j * total_slots + slot * lanes<T>;
      hn::StoreU(hn::Add(hn::LoadU(d, row + j), hn::Load(d, total)), d, row + j);
      hn::Store(hn::Zero(d), d, total);
    }
  }

  const FusedOperand<T>& operand_;
  Range directions_;
  bool scaled_;
  T* totals_;
  T* given_;
  Lookahead& ahead_;
};

/// The bytes to move on by at each step, so that the next band has come when this one is done.
/// Where rows lie apart it would fetch the gaps, so it stays put.
template <class T>
std::uintptr_t lookahead_step(MatrixView<const T> block, Index rounds) {
  if (block.row_stride < block.cols || block.row_stride > block.cols + block.cols / 4) return 0;
  const Index steps =
      rounds * (ceil_div(block.cols, lanes<T> * group_rows) + ceil_div(block.cols, lanes<T> * 2));
  constexpr Index line = 64;
  return std::min(ceil_div(block.row_stride * Index{sizeof(T)}, std::max<Index>(steps, 1)), line);
}

template <class T>
void stream_rows_kernel(std::span<const FusedOperand<T>> operands, Tile<T>& workspace) {
  const Range terms{0, operands.front().block.rows};
  const Index count =
      std::max<Index>(ceil_div(operands.front().basis->size(), round_directions), 1);
  const Index widest = std::max(operands.front().block.cols, operands.back().block.cols);
  workspace.reserve(count * std::ssize(operands),
                    round_up(widest, lanes<T>) * Round<T>::most_slots);
  std::vector<Round<T>> rounds;
  Lookahead ahead[2];
  for (std::size_t s = 0; s < operands.size(); ++s) {
    ahead[s].step = lookahead_step(operands[s].block, count);
    for (Index i = 0; i < count; ++i) {
      rounds.emplace_back(operands[s], i * round_directions, workspace.row(std::ssize(rounds)),
                          ahead[s]);
    }
  }
  for (Index i = 0; i < terms.pieces(band_rows); ++i) {
    const Range band = terms.piece(i, band_rows);
    for (std::size_t s = 0; s < operands.size(); ++s) {
      const Index next = std::min(band.end(), terms.count - 1);
      ahead[s].address = reinterpret_cast<std::uintptr_t>(operands[s].block.row(next));
    }
    for (Round<T>& round : rounds) round.find_coordinates(band);
    for (Round<T>& round : rounds) {
      round.add_moments(band);
      if (band.end() == terms.count || band.end() % column_run == 0) round.move_totals();
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void stream_rows(std::span<const FusedOperand<T>> operands, Tile<T>& workspace) {
  SKETCHMUL_DISPATCH(stream_rows_kernel<T>)(operands, workspace);
}

SKETCHMUL_INSTANTIATE(stream_rows);

}  // namespace sketchmul
#endif
