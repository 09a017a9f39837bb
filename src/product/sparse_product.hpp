#pragma once

#include "source/view.hpp"
#include "steps/summation.hpp"

// The exact plan for sparse operands.
namespace sketchmul {

/// The cost of this plan, as one number.
template <class T>
struct PriceNonzeros {
  static constexpr StepKind kind = StepKind::price_nonzeros;

  Added run(Context& context, const Chunk<T>& chunk) const;
};

/// Sets the problem's `sparse_cost`.
template <class T>
void price_nonzeros(Context& context, Problem<T>& problem);

/// Writes the sum of the terms, without the problem's factor, and finds their sizes. The means that
/// sparse sides still have go in the sums of the columns.
template <class T>
struct SumNonzeros {
  static constexpr StepKind kind = StepKind::sum_nonzeros;

  std::vector<RowMap> maps;  ///< For each side, in place of its own; or none.

  auto fields() { return std::tie(maps); }
  TermTotals run(Context& context, const Chunk<T>& chunk, const Destination<T>& to) const;
};

/// Multiplies out the nonzeros of every term.
template <class T>
Estimate sparse_product(Call& call, Problem<T>& problem, MatrixView<T> out);

}  // namespace sketchmul
