#include "kernels/row_stream.hpp"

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

// A round's workspace has these vectors side by side for each vector of columns: one stream.
constexpr Index shift_slot = 0;
constexpr Index sums_slot = 1;
constexpr Index basis_slot = 2;
constexpr Index moments_slot = basis_slot + round_directions;
constexpr Index scale_slot = moments_slot + round_directions;
constexpr Index offset_slot = scale_slot + 1;
constexpr Index slots_for(bool scaled) {
  return scaled ? offset_slot + 1 : scale_slot;
}

/// One group's numbers for one round: coordinates, then the squared norm.
template <class T>
using GroupNumbers = T[group_rows][round_directions + 1];

template <bool Scaled, bool Whole, class T>
HWY_INLINE Vector<T> load_and_map(const T* from, Index count, const T* slots) {
  const hn::ScalableTag<T> d;
  const auto shifted = hn::Sub(Whole ? hn::LoadU(d, from) : load_up_to(from, count),
                               hn::Load(d, slots + shift_slot * lanes<T>));
  if constexpr (!Scaled) return shifted;
  return hn::MulAdd(shifted, hn::Load(d, slots + scale_slot * lanes<T>),
                    hn::Load(d, slots + offset_slot * lanes<T>));
}

template <bool Scaled, bool First, bool Whole, class T>
HWY_INLINE void stream_columns(const T* fresh, const T* old, Index stride, Index count,
                               T* HWY_RESTRICT slots, const GroupNumbers<T>& partner,
                               Vector<T> (&sums)[group_rows][round_directions + 1]) {
  const hn::ScalableTag<T> d;
  Vector<T> x[group_rows];
#pragma GCC unroll 4
  for (int r = 0; r < group_rows; ++r) {
    x[r] = load_and_map<Scaled, Whole>(fresh + r * stride, count, slots);
  }
  if constexpr (First) {
    auto total = hn::Load(d, slots + sums_slot * lanes<T>);
#pragma GCC unroll 4
    for (int r = 0; r < group_rows; ++r) {
      sums[r][round_directions] = hn::MulAdd(x[r], x[r], sums[r][round_directions]);
      total = hn::Add(total, x[r]);
    }
    hn::Store(total, d, slots + sums_slot * lanes<T>);
  }
#pragma GCC unroll 4
  for (int k = 0; k < round_directions; ++k) {
    const auto direction = hn::Load(d, slots + (basis_slot + k) * lanes<T>);
#pragma GCC unroll 4
    for (int r = 0; r < group_rows; ++r) sums[r][k] = hn::MulAdd(x[r], direction, sums[r][k]);
  }
#pragma GCC unroll 4
  for (int r = 0; r < group_rows; ++r) {
    x[r] = load_and_map<Scaled, Whole>(old + r * stride, count, slots);
  }
#pragma GCC unroll 4
  for (int k = 0; k < round_directions; ++k) {
    T* const moments = slots + (moments_slot + k) * lanes<T>;
    auto total = hn::Load(d, moments);
#pragma GCC unroll 4
    for (int r = 0; r < group_rows; ++r) total = hn::MulAdd(x[r], hn::Set(d, partner[r][k]), total);
    hn::Store(total, d, moments);
  }
}

/// Over one run of columns, adds to the numbers of the `fresh` group and the moments of the `old`.
template <bool Scaled, bool First, class T>
HWY_NOINLINE void stream_group(const T* fresh, const T* old, Index stride, Index cols, T* slots,
                               const GroupNumbers<T>& partner, GroupNumbers<T>& found) {
  Vector<T> sums[group_rows][round_directions + 1];
#pragma GCC unroll 20
  for (int i = 0; i < group_rows * (round_directions + 1); ++i) {
    sums[i % group_rows][i / group_rows] = hn::Zero(hn::ScalableTag<T>());
  }
  Index j = 0;
  for (; j + lanes<T> <= cols; j += lanes<T>, slots += slots_for(Scaled) * lanes<T>) {
    stream_columns<Scaled, First, true>(fresh + j, old + j, stride, lanes<T>, slots, partner, sums);
  }
  if (j < cols) {
    stream_columns<Scaled, First, false>(fresh + j, old + j, stride, cols - j, slots, partner,
                                         sums);
  }
#pragma GCC unroll 20
  for (int i = 0; i < group_rows * (round_directions + (First ? 1 : 0)); ++i) {
    found[i % group_rows][i / group_rows] += sum_of_lanes<T>(sums[i % group_rows][i / group_rows]);
  }
}

/// Up to four directions of one operand.
template <class T>
class Round {
 public:
  Round(const FusedOperand<T>& operand, Index first, T* slots)
      : operand_(operand),
        directions_{first, std::min<Index>(round_directions, operand.basis->size() - first)},
        scaled_(!operand.map->only_shifts()),
        slots_(slots) {
    const MatrixView<const T> map = operand.map->view();
    std::fill_n(slots, round_up(map.cols, lanes<T>) * slots_for(scaled_), T{0});
    fill_slot(shift_slot, map.row(0));
    if (scaled_) fill_slot(scale_slot, map.row(1));
    if (scaled_) fill_slot(offset_slot, map.row(2));
    for (Index k = 0; k < directions_.count; ++k) {
      fill_slot(basis_slot + k, operand.basis->rows().row(first + k));
    }
  }

  /// For the group at `top`. At the block's end there is only the one before it to finish.
  void advance(Index top) {
    const MatrixView<const T> block = operand_.block;
    const bool has_fresh = top < block.rows;
    const bool first = directions_.first == 0 && has_fresh;
    const Index old = std::max<Index>(top - group_rows, 0);
    GroupNumbers<T> partner = {};
    GroupNumbers<T> found = {};
    for (int r = 0; r < group_rows && top > 0; ++r) {
      std::copy_n(operand_.partner.row(old + r) + directions_.first, directions_.count, partner[r]);
    }
    const auto stream =
        scaled_ ? (first ? stream_group<true, true, T> : stream_group<true, false, T>)
                : (first ? stream_group<false, true, T> : stream_group<false, false, T>);
    constexpr Index run = row_run * lanes<T>;
    for (Index j = 0; j < block.cols; j += run) {
      stream(block.row(has_fresh ? top : old) + j, block.row(old) + j, block.row_stride,
             std::min(run, block.cols - j), slot_at(0, j), partner, found);
    }
    for (int r = 0; r < group_rows && has_fresh; ++r) {
      std::copy_n(found[r], directions_.count,
                  operand_.coordinates.row(top + r) + directions_.first);
      if (first) operand_.squared_norms[top + r] = found[r][round_directions];
    }
  }

  void move_totals() {
    for (Index k = 0; k < directions_.count; ++k) {
      empty_slot(moments_slot + k, operand_.moments.row(directions_.first + k));
    }
    if (directions_.first == 0 && operand_.column_sums != nullptr) {
      empty_slot(sums_slot, operand_.column_sums);
    }
  }

 private:
  T* slot_at(Index slot, Index col) { return slots_ + col * slots_for(scaled_) + slot * lanes<T>; }

  void fill_slot(Index slot, const T* row) {
    const hn::ScalableTag<T> d;
    for (Index j = 0; j < operand_.block.cols; j += lanes<T>) {
      hn::Store(hn::LoadU(d, row + j), d, slot_at(slot, j));
    }
  }

  void empty_slot(Index slot, T* row) {
    const hn::ScalableTag<T> d;
    for (Index j = 0; j < operand_.block.cols; j += lanes<T>) {
      hn::StoreU(hn::Add(hn::LoadU(d, row + j), hn::Load(d, slot_at(slot, j))), d, row + j);
      hn::Store(hn::Zero(d), d, slot_at(slot, j));
    }
  }

  const FusedOperand<T>& operand_;
  Range directions_;
  bool scaled_;
  T* slots_;
};

template <class T>
void stream_rows_kernel(std::span<const FusedOperand<T>> operands, Tile<T>& workspace) {
  const Index terms = operands.front().block.rows;
  const Index count =
      std::max<Index>(ceil_div(operands.front().basis->size(), round_directions), 1);
  const Index widest = std::max(operands.front().block.cols, operands.back().block.cols);
  workspace.reserve(count * std::ssize(operands), round_up(widest, lanes<T>) * slots_for(true));
  std::vector<Round<T>> rounds;
  for (const FusedOperand<T>& operand : operands) {
    for (Index i = 0; i < count; ++i) {
      rounds.emplace_back(operand, i * round_directions, workspace.row(std::ssize(rounds)));
    }
  }
  for (Index top = 0; top <= terms; top += group_rows) {
    for (Round<T>& round : rounds) {
      round.advance(top);
      if (top == terms || (top + group_rows) % column_run == 0) round.move_totals();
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

template void stream_rows(std::span<const FusedOperand<float>>, Tile<float>&);
template void stream_rows(std::span<const FusedOperand<double>>, Tile<double>&);

}  // namespace sketchmul
#endif
