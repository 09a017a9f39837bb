#pragma once

#include "bounds/certificate.hpp"
#include "bounds/probes.hpp"
#include "engine/arithmetic.hpp"
#include "steps/step.hpp"

// Multiplying terms out.
namespace sketchmul {

/// How to multiply, and what to add up on the way.
struct Summation {
  std::optional<Arithmetic> narrow = {};  ///< The working precision, if absent.
  /// Also seeds the rounding of narrow arithmetic. With a count of zero, nothing is probed.
  ProbeChoice probes = {};
  bool with_sizes = true;
  bool with_column_sums = false;
};

/// What was found beside the sum of some terms, without the problem's factor.
struct TermTotals {
  ProbedTerms terms;
  Matrix<double> column_sums;  ///< Of the left columns, then of the right.
  Index depth = 0;             ///< The most roundings of any term, in the working precision.
  SampleEvidence evidence;     ///< If the terms are a sample.
  Index samples = 0;

  auto fields() { return std::tie(terms, column_sums, depth, evidence, samples); }
  void merge(TermTotals other);
};

/// out = factor·(the terms) + beta·out.
template <class T>
struct Destination {
  MatrixView<T> out;
  double beta = 0;
  std::function<void(Range rows)> finished = {};  ///< As in `MultiplySettings`. Not on a cluster.
};

/// For a loader that stands for the problem's terms. Narrow arithmetic needs one with a `load`.
template <class T>
TermTotals sum_loaded(Context& context, const Problem<T>& problem, const PanelLoader<T>& loader,
                      const Summation& how, const Destination<T>& to);

/// Multiplies out every term.
template <class T>
struct SumTerms {
  static constexpr StepKind kind = StepKind::sum_terms;

  Summation how;

  TermTotals run(Context& context, const Chunk<T>& chunk, const Destination<T>& to) const;
};

/// Probes every term, and multiplies out none.
template <class T>
struct ProbeTerms {
  static constexpr StepKind kind = StepKind::probe_terms;

  ProbeChoice probes;

  TermTotals run(Context& context, const Chunk<T>& chunk) const;
};

}  // namespace sketchmul
