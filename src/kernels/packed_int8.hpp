#pragma once

#include "kernels/packed_panel.hpp"
#include "kernels/quantize.hpp"

// int8 products for x86 processors without VNNI. There oneDNN widens every pair of products to 32
// bits, in three instructions; these kernels keep the sums of a slice in 16 bits, in two.
namespace sketchmul {

/// The largest magnitude of a factor. A pair of products, with one factor shifted to be positive,
/// must fit in 16 bits, and 2·(2·90)·90 is the most that does.
constexpr int paired_levels = 90;

/// The longest that each half of a slice's column may be before rounding. Rounding adds less than
/// √32, so by Cauchy–Schwarz no sum of products passes 2¹⁵ − 1.
constexpr float longest_half_column = 175.3F;

/// Whether the active instruction set has these kernels.
bool has_packed_int8();

/// Rounds factors[i]·rows(i, j) without bias, with a step for each column, and writes it to a
/// slice. There are at most `slice_terms` rows, which are padded; `dither` has a start for each of
/// those.
template <class T>
void pack_int8_slice(ConstView<T> rows, const float* factors, Dither dither, PanelSides sides,
                     Index slice, PackedPanel<Quad>& panel);

/// out = alpha·leftᵀ·right + beta·out.
template <class T>
void multiply_packed_int8(const PackedPanel<Quad>& panel, const PackedTarget<T>& target);

}  // namespace sketchmul
