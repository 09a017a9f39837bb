#include "kernels/packed_int8.hpp"

#include <bit>

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/packed_int8.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/packed-inl.hpp"

#if HWY_TARGET == HWY_AVX3 || HWY_TARGET == HWY_AVX2
HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

using Panel8 = PackedPanel<Quad>;
using Quads = Vector<Quad>;
using Halves = Vector<std::int16_t>;

constexpr Index step_row = Panel8::term_rows;
constexpr Index unshift_row = Panel8::term_rows + 1;
constexpr Quad shift_of_quad = paired_levels * 0x01010101U;

// Highway 1.0 has neither of these two instructions.
/// Multiplies unsigned bytes by signed ones, and adds each two neighbours.
HWY_INLINE Halves multiply_pairs(Quads shifted, Quads values) {
#if HWY_TARGET == HWY_AVX3
  return {_mm512_maddubs_epi16(shifted.raw, values.raw)};
#else
  return {_mm256_maddubs_epi16(shifted.raw, values.raw)};
#endif
}

/// Written out, since compilers move all the products ahead of their sums and run out of registers.
HWY_INLINE Halves add_pairs(Halves sums, Quads shifted, Quads values) {
  auto total = sums.raw;
  decltype(total) products;
  asm("vpmaddubsw %3, %2, %1\n\tvpaddw %1, %0, %0"
      : "+v"(total), "=&v"(products)
      : "v"(shifted.raw), "v"(values.raw));
  return {total};
}

HWY_INLINE Vector<float> add_halves(Halves sums) {
  const Halves ones = hn::Set(hn::ScalableTag<std::int16_t>(), 1);
#if HWY_TARGET == HWY_AVX3
  const Vector<std::int32_t> whole{_mm512_madd_epi16(sums.raw, ones.raw)};
#else
  const Vector<std::int32_t> whole{_mm256_madd_epi16(sums.raw, ones.raw)};
#endif
  return hn::ConvertTo(hn::ScalableTag<float>(), whole);
}

/// Writes one row of one vector's columns, from column `first`, to the left strips that exist.
HWY_INLINE void store_left(Quads values, Panel8::Left& left, Index first, Index slice, Index row) {
  const hn::FixedTag<Quad, Panel8::Left::width> d;
  const Index strip = first / left.width;
  if (strip >= left.count()) return;
#if HWY_TARGET == HWY_AVX3
  hn::Store(hn::LowerHalf(d, values), d, left.at(strip, slice) + row * left.width);
  if (strip + 1 == left.count()) return;
  hn::Store(hn::UpperHalf(d, values), d, left.at(strip + 1, slice) + row * left.width);
#else
  hn::Store(values, d, left.at(strip, slice) + row * left.width);
#endif
}

/// Scales one vector's columns into `scaled`, with zeros up to a whole group, and returns their
/// steps.
template <class T>
HWY_INLINE Vector<float> find_steps(MatrixView<const T> rows, Index first, const float* factors,
                                    Vector<float>* scaled) {
  const hn::ScalableTag<float> d;
  auto largest = hn::Zero(d);
  Vector<float> squares[4] = {largest, largest, largest, largest};
  for (Index top = 0; top < rows.rows; top += 4) {
#pragma GCC unroll 4
    for (int r = 0; r < 4; ++r) {
      const Index i = top + r;
      const auto x = i < rows.rows && first < rows.cols
                         ? hn::Mul(load_as<float>(rows.row(i) + first), hn::Set(d, factors[i]))
                         : hn::Zero(d);
      scaled[i] = x;
      squares[r] = hn::MulAdd(x, x, squares[r]);
    }
    largest =
        hn::Max(largest, hn::Max(hn::Max(hn::Abs(scaled[top]), hn::Abs(scaled[top + 1])),
                                 hn::Max(hn::Abs(scaled[top + 2]), hn::Abs(scaled[top + 3]))));
  }
  const auto longest =
      hn::Sqrt(hn::Max(hn::Add(squares[0], squares[1]), hn::Add(squares[2], squares[3])));
  // A little short of the levels, so that rounding in float32 cannot pass them. The floor keeps
  // squares that vanished from making the step too small.
  return hn::Max(hn::Max(hn::Mul(largest, hn::Set(d, 1 / (paired_levels - 0.01F))),
                         hn::Mul(longest, hn::Set(d, 1 / longest_half_column))),
                 hn::Set(d, 0x1p-62F));
}

template <class T>
void pack_int8_kernel(MatrixView<const T> rows, const float* factors, Dither dither,
                      PanelSides sides, Index slice, Panel8& panel) {
  const hn::ScalableTag<float> d;
  const hn::ScalableTag<Quad> quads;
  const hn::ScalableTag<std::uint8_t> bytes;
  const hn::ScalableTag<std::int16_t> halves;
  const auto shift = hn::Set(quads, shift_of_quad);
  const Index groups = ceil_div(rows.rows, 4);
  const Index padded = round_up(rows.cols, sides.right ? panel.right.width : panel.left.width);
  Vector<float> scaled[slice_terms];
  for (Index first = 0; first < padded; first += lanes<float>) {
    const auto steps = find_steps(rows, first, factors, scaled);
    const auto scales = hn::Div(hn::Set(d, 1), steps);
    const float* noise = dither.table + first % Dither::period;
    Quad* const right =
        sides.right ? panel.right.at(first / panel.right.width, slice) + first % panel.right.width
                    : nullptr;
    auto unshift = hn::Zero(halves);
    for (Index group = 0; group < groups; ++group) {
      // Rounding to nearest gives the bytes of a sum that is shifted to be positive.
      const auto byte = [&](int r) HWY_ATTR {
        const Index i = 4 * group + r;
        const auto offset =
            hn::Add(hn::LoadU(d, noise + dither.starts[i]), hn::Set(d, paired_levels - 0.5F));
        return hn::BitCast(quads, hn::NearestInt(hn::MulAdd(scaled[i], scales, offset)));
      };
      const Quads shifted = hn::Or(hn::Or(byte(0), hn::ShiftLeft<8>(byte(1))),
                                   hn::Or(hn::ShiftLeft<16>(byte(2)), hn::ShiftLeft<24>(byte(3))));
      if (sides.left) store_left(shifted, panel.left, first, slice, group);
      if (!sides.right) continue;
      const Quads values =
          hn::BitCast(quads, hn::Sub(hn::BitCast(bytes, shifted), hn::BitCast(bytes, shift)));
      hn::Store(values, quads, right + group * panel.right.width);
      unshift = hn::Sub(unshift, multiply_pairs(shift, values));
    }
    if (sides.left) store_left(hn::BitCast(quads, steps), panel.left, first, slice, step_row);
    if (!sides.right) continue;
    hn::Store(hn::BitCast(quads, steps), quads, right + step_row * panel.right.width);
    hn::Store(hn::BitCast(quads, unshift), quads, right + unshift_row * panel.right.width);
  }
  panel.groups[slice] = static_cast<int>(groups);
}

/// The 16-bit sums wrap around on the way, but end within their range.
template <int Rows, int Vectors>
HWY_NOINLINE void add_int8_sums(const Panel8& panel, Index left_strip, Index right_strip, Index top,
                                Index first, StripSums<float>& out) {
  const hn::ScalableTag<float> d;
  const hn::ScalableTag<Quad> quads;
  const hn::ScalableTag<std::int16_t> halves;
  constexpr Index left_width = Panel8::Left::width;
  constexpr Index right_width = Panel8::Right::width;
  const Index next_strip = panel.left.stride();
  float* const totals = &out.at[top][first];
  for (Index slice = 0; slice < std::ssize(panel.groups); ++slice) {
    const int groups = panel.groups[slice];
    if (groups == 0) continue;
    const Quad* const left = panel.left.at(left_strip, slice) + top;
    const Quad* const right = panel.right.at(right_strip, slice) + first;
    Halves sums[Rows][Vectors];
#pragma GCC unroll 24
    for (int i = 0; i < Rows * Vectors; ++i) {
      sums[i / Vectors][i % Vectors] = hn::BitCast(
          halves, hn::Load(quads, right + unshift_row * right_width + i % Vectors * lanes<Quad>));
    }
#pragma GCC unroll 4
    for (Index group = 0; group < groups; ++group) {
      Quads row[Vectors];
#pragma GCC unroll 3
      for (int v = 0; v < Vectors; ++v)
        row[v] = hn::Load(quads, right + group * right_width + v * lanes<Quad>);
      __builtin_prefetch(left + next_strip + group * left_width, 0, 2);
#pragma GCC unroll 8
      for (int r = 0; r < Rows; ++r) {
        const Quads factor = hn::Set(quads, left[group * left_width + r]);
#pragma GCC unroll 3
        for (int v = 0; v < Vectors; ++v) sums[r][v] = add_pairs(sums[r][v], factor, row[v]);
      }
    }
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
      const auto left_step = hn::Set(d, std::bit_cast<float>(left[step_row * left_width + r]));
#pragma GCC unroll 3
      for (int v = 0; v < Vectors; ++v) {
        const auto right_step =
            hn::BitCast(d, hn::Load(quads, right + step_row * right_width + v * lanes<Quad>));
        float* const total = totals + r * out.cols + v * lanes<float>;
        hn::Store(
            hn::MulAdd(hn::Mul(add_halves(sums[r][v]), left_step), right_step, hn::Load(d, total)),
            d, total);
      }
    }
  }
}

template <class T>
void multiply_int8_kernel(const Panel8& panel, const PackedTarget<T>& target) {
  // With 16 registers, a third vector would leave none for the products.
  constexpr int vectors = register_rows == 8 ? 3 : 2;
  for_each_strip_pair<float>(target, [&](Index left, Index right, StripSums<float>& sums) HWY_ATTR {
    const hn::ScalableTag<float> d;
    for (auto& row : sums.at) {
#pragma GCC unroll 6
      for (Index j = 0; j < sums.cols; j += lanes<float>) hn::Store(hn::Zero(d), d, row + j);
    }
    for (Index first = 0; first < sums.cols; first += vectors * lanes<float>) {
      for (Index top = 0; top < sums.rows; top += register_rows) {
        add_int8_sums<register_rows, vectors>(panel, left, right, top, first, sums);
      }
    }
  });
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif

#if HWY_ONCE
namespace sketchmul {
namespace {

template <class T>
using PackKernel = decltype(pack_int8_slice<T>);
template <class T>
using MultiplyKernel = decltype(multiply_packed_int8<T>);

template <class T>
PackKernel<T>* active_pack_kernel() {
  return SKETCHMUL_DISPATCH_X86(PackKernel<T>, pack_int8_kernel<T>);
}

}  // namespace

bool has_packed_int8() {
  return active_pack_kernel<float>() != nullptr;
}

template <class T>
void pack_int8_slice(ConstView<T> rows, const float* factors, Dither dither, PanelSides sides,
                     Index slice, PackedPanel<Quad>& panel) {
  active_pack_kernel<T>()(rows, factors, dither, sides, slice, panel);
}

template <class T>
void multiply_packed_int8(const PackedPanel<Quad>& panel, const PackedTarget<T>& target) {
  SKETCHMUL_DISPATCH_X86(MultiplyKernel<T>, multiply_int8_kernel<T>)(panel, target);
}

template void pack_int8_slice<float>(ConstView<float>, const float*, Dither, PanelSides, Index,
                                     PackedPanel<Quad>&);
template void pack_int8_slice<double>(ConstView<double>, const float*, Dither, PanelSides, Index,
                                      PackedPanel<Quad>&);
template void multiply_packed_int8(const PackedPanel<Quad>&, const PackedTarget<float>&);
template void multiply_packed_int8(const PackedPanel<Quad>&, const PackedTarget<double>&);

}  // namespace sketchmul
#endif
