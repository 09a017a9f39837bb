#pragma once

#include "sketchmul/sampling.hpp"
#include "steps/sample_sum.hpp"

namespace sketchmul {

/// A part of a product on its way up a cluster's tree: terms for as long as they are the smaller,
/// and then their sum.
template <class T>
class PartialSum {
 public:
  /// Multiplies out terms that have waited.
  using Multiply = std::function<TermTotals(const Problem<T>&, const Destination<T>&)>;

  /// All of a problem's terms.
  static PartialSum of_terms(Context& context, const Problem<T>& problem, const Multiply& multiply);
  static PartialSum of_sample(Context& context, const Chunk<T>& chunk, const SumSample<T>& step);

  /// `problem` has the shape and maps of the waiting terms. With `finish`, none are left to wait.
  static PartialSum merged(const Problem<T>& problem, std::vector<PartialSum> parts,
                           const Multiply& multiply, bool finish);

  /// Writes the whole. Terms may still be waiting only if they are a sample.
  TermTotals deliver(Context& context, const Problem<T>& problem, const Summation& how,
                     Destination<T> to) &&;

  auto fields() { return std::tie(sum_, waiting_, totals_); }

 private:
  struct Terms {
    Index first_term = 0;
    std::vector<OwnedMatrix<T>> sides;

    auto fields() { return std::tie(first_term, sides); }
  };

  void keep_sum(const ProductShape& shape, const std::function<TermTotals(MatrixView<T>)>& write);
  TermTotals multiply_waiting(const Problem<T>& problem, const Multiply& multiply,
                              const Destination<T>& to);

  Matrix<T> sum_;  // The defined entries, as one row; or nothing.
  std::vector<Terms> waiting_;
  TermTotals totals_;
};

/// The problem whose terms are a sample of this one's, scaled already.
template <class T>
Problem<T> unmapped(Problem<T> problem) {
  problem.mapped = problem.centred = false;
  return problem;
}

/// `run_step` for the steps that write a product.
template <class T, class Step>
TermTotals run_sum(Context& context, const Chunk<T>& chunk, const Step& step,
                   const Destination<T>& to) {
  if (chunk.problem.cluster() == nullptr) return step.run(context, chunk, to);
  Summation how;
  if constexpr (Step::kind == StepKind::sum_sample) how = step.how;
  return run_on_cluster<PartialSum<T>>(chunk.problem, step)
      .deliver(context, chunk.problem, how, to);
}

}  // namespace sketchmul
