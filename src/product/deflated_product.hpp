#pragma once

#include <optional>

#include "bounds/confidence.hpp"
#include "plan/planner.hpp"

namespace sketchmul {

/// Deflates `bases`, and samples the residual terms or multiplies them in narrow arithmetic, until
/// a certificate meets the tolerance. Returns nothing once the whole product would be cheaper;
/// `out` is then unspecified. The problem must be mapped, and the inputs in its units.
template <class T>
std::optional<Estimate> deflated_product(Call& call, const Problem<T>& problem,
                                         const PlanInputs& inputs, const Plan& plan,
                                         std::span<const Basis<T>> bases, MatrixView<T> out,
                                         Risk risk);

}  // namespace sketchmul
