#pragma once

#include "source/centring.hpp"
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

/// The nonzeros in each column of the left side and then of the right; infinite for a dense side.
template <class T>
struct CountNonzeros {
  static constexpr StepKind kind = StepKind::count_nonzeros;

  Added run(Context& context, const Chunk<T>& chunk) const;
};

/// Writes the sum of the terms, without the problem's factor, and finds their sizes.
template <class T>
struct SumNonzeros {
  static constexpr StepKind kind = StepKind::sum_nonzeros;

  std::vector<SparseCentring> centring;  ///< For each side, if the problem is mapped.

  auto fields() { return std::tie(centring); }
  TermTotals run(Context& context, const Chunk<T>& chunk, const Destination<T>& to) const;
};

/// `dense_product` for sparse operands: it multiplies out the nonzeros of every term.
template <class T>
Estimate sparse_product(Call& call, Problem<T>& problem, MatrixView<T> out);

}  // namespace sketchmul
