#pragma once

#include "core/context.hpp"

namespace sketchmul {

/// Orthonormal rows, of which the first j hold about as much of the sample as any j could.
Matrix<float> find_directions(Context& context, MatrixView<const float> sample, Index count);

/// A random rotation of orthonormal rows, which evens out a row's coordinates.
Matrix<float> evened(Context& context, MatrixView<const float> directions, std::uint64_t seed);

/// The rows scaled down, to a spectral norm that is certainly at most one, as the margin needs.
Matrix<float> contracted(Context& context, Matrix<float> directions);

}  // namespace sketchmul
