#pragma once

#include "bounds/certificate.hpp"
#include "bounds/entrywise.hpp"
#include "bounds/probes.hpp"
#include "engine/arithmetic.hpp"
#include "steps/step.hpp"

// Multiplying terms out.
namespace sketchmul {

/// How to multiply, and what to add up on the way.
struct Summation {
  std::optional<Arithmetic> narrow = {};  ///< The working precision, if absent.
  std::uint64_t seed = 0;                 ///< Of its rounding.
  bool with_sizes = true;
  bool with_column_sums = false;
  bool with_column_squares = false;

  /// With what `summation_bound` needs for the Frobenius norm, or for every entry too.
  static Summation in(Arithmetic arithmetic, Precision working, Call& call, bool entries) {
    if (arithmetic.precision == working)
      return {.with_sizes = !entries, .with_column_squares = entries};
    return {arithmetic, call.new_stream<Purpose::rounding>().bits(0)[0], false, false, true};
  }
};

/// What was found beside the sum of some terms, without the problem's factor. Columns are listed
/// left and then right.
struct TermTotals {
  ProbedTerms terms;
  Matrix<double> column_sums;
  Matrix<double> column_squares;
  Matrix<double> rounding;  ///< The `RoundingRow`s of those that were rounded to integers.
  Index depth = 0;          ///< The most roundings of any term in the working precision...
  Index narrow_depth = 0;   ///< ...and in float32, in narrow arithmetic.
  SampleEvidence evidence;  ///< If the terms are a sample.
  Index samples = 0;

  auto fields() {
    return std::tie(terms, column_sums, column_squares, rounding, depth, narrow_depth, evidence,
                    samples);
  }
  void merge(TermTotals other);
};

/// The true lengths of a problem's columns, from the totals of all its mapped terms. Their squares
/// were summed with at most so many roundings.
template <class T>
ColumnLengths column_lengths(const Problem<T>& problem, const TermTotals& totals, Index depth);

/// The error of a sum of terms, without its factor, if each went through `more` roundings besides.
template <class T>
ErrorBound summation_bound(const Problem<T>& problem, const ColumnLengths& lengths,
                           const TermTotals& totals, Index more, Risk risk);

/// out = factor·(the terms) + beta·out.
template <class T>
struct Destination {
  MatrixView<T> out;
  double beta = 0;
};

/// For a loader that stands for the problem's terms. Narrow float32 needs one with a `load`.
template <class T>
TermTotals sum_loaded(Context& context, const Problem<T>& problem, const PanelLoader<T>& loader,
                      const Summation& how, const Destination<T>& to);

/// Multiplies out every term.
template <class T>
struct SumTerms {
  static constexpr StepKind kind = StepKind::sum_terms;

  Summation how;
  /// For each side, or none. A term with a mapped number above the inverse of its column's scale
  /// would make a step coarse, so it is multiplied apart, in the working precision.
  std::vector<Tile<T>> outlier_scales = {};

  auto fields() { return std::tie(how, outlier_scales); }
  TermTotals run(Context& context, const Chunk<T>& chunk, const Destination<T>& to) const;
};

/// What a cluster returns for a step that writes a product.
template <class T>
struct SentSum {
  Matrix<T> sum;  ///< The defined entries, as one row; or nothing for zeros.
  /// Or else the scaled terms of each side, if they are a sample that is smaller than its sum.
  std::vector<Matrix<T>> sample;
  TermTotals totals;

  auto fields() { return std::tie(sum, sample, totals); }
  TermTotals write(Context& context, const Problem<T>& problem, const Summation& how,
                   MatrixView<T> out) &&;
};

/// `run_step` for the steps that write a product, which start from nothing.
template <class T, class Step>
TermTotals run_sum(Context& context, const Chunk<T>& chunk, const Step& step, MatrixView<T> out) {
  if (chunk.problem.cluster() == nullptr) return step.run(context, chunk, {out});
  Summation how;
  if constexpr (Step::kind == StepKind::sum_sample) how = step.how;
  return run_on_cluster<SentSum<T>>(chunk.problem, step).write(context, chunk.problem, how, out);
}

/// The most roundings of a number in `ProbeTerms`, along a term or over the terms.
inline Index probing_depth(const ProductShape& shape) {
  return shape.cols + std::min(shape.terms, 16384 + shape.terms / 32);
}

/// Probes every term, and multiplies out none.
template <class T>
struct ProbeTerms {
  static constexpr StepKind kind = StepKind::probe_terms;

  ProbeVectors probes;
  bool with_sizes = true;

  auto fields() { return std::tie(probes, with_sizes); }
  TermTotals run(Context& context, const Chunk<T>& chunk) const;
};

}  // namespace sketchmul
