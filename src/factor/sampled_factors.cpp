// The public face of src/sampling. It stands here because leverage is among its distributions.
#include <fmt/format.h>

#include "core/compress.hpp"
#include "engine/multiply_sources.hpp"
#include "estimators/sampling/draw.hpp"
#include "estimators/sampling/probabilities.hpp"
#include "estimators/sampling/theory.hpp"
#include "factor/leverage.hpp"
#include "sketchmul/error.hpp"
#include "source/source_pair.hpp"

namespace sketchmul {
namespace {

bool is(const Probabilities& probabilities, Distribution distribution) {
  const Distribution* named = std::get_if<Distribution>(&probabilities);
  return named != nullptr && *named == distribution;
}

/// One call's operands. Each is weighed at most once, and only when something needs its norms.
template <class T>
class Sampler {
 public:
  Sampler(const Operand<T>& a, const Operand<T>& b, const SamplingOptions& options)
      : options_(options), context_(options.threads, options.progress), sources_(a, b) {
    require_samples(options.samples);
  }

  SampledFactors<T> factors() {
    SampledFactors<T> result{.terms = terms(), .report = {.seed = resolve_seed(options_.rng)}};
    Selection drawn = draw(result.report);
    result.r_rows = take_terms(context_, sources_.right(), drawn);
    if (!sources_.symmetric()) result.c_columns = take_terms(context_, sources_.left(), drawn);
    result.indices = std::move(drawn.indices);
    result.scales = std::move(drawn.scales);
    result.report.seconds = context_.seconds();
    return result;
  }

  double squared_error() {
    const std::vector<double> p = unbiased_probabilities();
    return mean_squared_error(context_, sources_.left(), sources_.right(), norms(), p,
                              options_.samples);
  }

  Matrix<T> variance() {
    const std::vector<double> p = unbiased_probabilities();
    return variance_of_entries(context_, sources_.left(), sources_.right(), p, options_.samples);
  }

 private:
  Index terms() const { return sources_.left().terms(); }

  Selection draw(SamplingReport& report) {
    const RandomStream stream(report.seed, Purpose::draw);
    const Probabilities& wanted = options_.probabilities;
    const bool uniform = is(wanted, Distribution::uniform);
    std::vector<double> p;
    if (is(wanted, Distribution::optimal)) {
      p = probabilities();
      report.beta = report.optimal_beta = 1;
    } else if (options_.check || is(wanted, Distribution::leverage)) {
      p = unbiased_probabilities();
      measure_beta(p, norms(), report);
    } else if (!uniform) {
      p = probabilities();
      if (std::holds_alternative<Distribution>(wanted)) report.beta = 1;
    }
    if (uniform) return draw_uniformly(terms(), options_.samples, stream);
    return draw_terms(context_, p, options_.samples, stream);
  }

  std::vector<double> unbiased_probabilities() {
    std::vector<double> p = probabilities();
    require_unbiased(p, norms());
    return p;
  }

  std::vector<double> probabilities() {
    return std::visit([&](auto wanted) { return resolve(wanted); }, options_.probabilities);
  }

  template <class P>
  std::vector<double> resolve(std::span<const P> given) {
    return validated(given, terms());
  }

  std::vector<double> resolve(Distribution distribution) {
    if (distribution == Distribution::optimal) return in_proportion(left_norms(), right_norms());
    if (distribution == Distribution::left) return in_proportion(left_norms(), left_norms());
    if (distribution == Distribution::right) return in_proportion(right_norms(), right_norms());
    if (distribution == Distribution::leverage) return by_leverage();
    require_memory(terms(), 1, sizeof(double));
    return normalized(std::vector<double>(terms()));
  }

  std::vector<double> by_leverage() {
    std::vector<double> p = leverage_shares(sources_.right(), right_norms());
    if (sources_.symmetric()) return p;
    const std::vector<double> other = leverage_shares(sources_.left(), left_norms());
    for (Index k = 0; k < terms(); ++k) p[k] = (p[k] + other[k]) / 2;
    return p;
  }

  std::vector<double> leverage_shares(const Source<T>& source, const std::vector<double>& norms) {
    // No true score is below ‖xₖ‖²/‖X‖². Holding to that keeps a term within reach even if it lies
    // along a direction that the numerical rank left out.
    std::vector<double> shares = in_proportion(norms, norms);
    const std::vector<T> scores = exact_leverage(context_, source).scores;
    for (Index k = 0; k < terms(); ++k) shares[k] = std::max<double>(shares[k], scores[k]);
    return normalized(std::move(shares));
  }

  const std::vector<double>& left_norms() {
    if (norms_.left.empty()) {
      norms_.left = sources_.symmetric() ? right_norms() : term_norms(context_, sources_.left());
    }
    return norms_.left;
  }

  const std::vector<double>& right_norms() {
    if (norms_.right.empty()) norms_.right = term_norms(context_, sources_.right());
    return norms_.right;
  }

  const TermNorms& norms() {
    left_norms();
    right_norms();
    return norms_;
  }

  const SamplingOptions& options_;
  Context context_;
  SourcePair<T> sources_;
  TermNorms norms_;
};

}  // namespace

template <class T>
Matrix<T> sampled_product(const Operand<T>& c, const Operand<T>& r, std::span<const Index> indices,
                          std::optional<int> threads, const ProgressCallback& progress) {
  Context context(threads, progress);
  const SourcePair<T> factors(c, r, "C", "R");
  if (std::ssize(indices) != r.rows()) {
    throw ShapeError(fmt::format("R has {} rows but {} indices", r.rows(), indices.size()));
  }
  const Selection distinct = merge_repeats(indices);
  const OwnedMatrix<T> right = take_terms(context, factors.right(), distinct);
  if (factors.symmetric()) return multiply_sources(context, as_operand(right), as_operand(right));
  const OwnedMatrix<T> left = take_terms(context, factors.left(), distinct);
  return multiply_sources(context, as_operand(left), as_operand(right));
}

template <class T>
SparseMatrix<T> SampledFactors<T>::s() const {
  std::vector<Index> offsets(indices.size() + 1);
  for (Index t = 0; t < std::ssize(offsets); ++t) offsets[t] = t;
  const std::vector<T> values(scales.begin(), scales.end());
  return compress_rows<T>(
      {SparseFormat::csc, terms, std::ssize(indices), indices, offsets, values});
}

SampledFactors<float> sample_factors(const Operand<float>& a, const Operand<float>& b,
                                     const SamplingOptions& options) {
  return Sampler(a, b, options).factors();
}
SampledFactors<double> sample_factors(const Operand<double>& a, const Operand<double>& b,
                                      const SamplingOptions& options) {
  return Sampler(a, b, options).factors();
}

double expected_squared_error(const Operand<float>& a, const Operand<float>& b,
                              const SamplingOptions& options) {
  return Sampler(a, b, options).squared_error();
}
double expected_squared_error(const Operand<double>& a, const Operand<double>& b,
                              const SamplingOptions& options) {
  return Sampler(a, b, options).squared_error();
}

Matrix<float> entry_variance(const Operand<float>& a, const Operand<float>& b,
                             const SamplingOptions& options) {
  return Sampler(a, b, options).variance();
}
Matrix<double> entry_variance(const Operand<double>& a, const Operand<double>& b,
                              const SamplingOptions& options) {
  return Sampler(a, b, options).variance();
}

template struct SampledFactors<float>;
template struct SampledFactors<double>;
template Matrix<float> sampled_product(const Operand<float>&, const Operand<float>&,
                                       std::span<const Index>, std::optional<int>,
                                       const ProgressCallback&);
template Matrix<double> sampled_product(const Operand<double>&, const Operand<double>&,
                                        std::span<const Index>, std::optional<int>,
                                        const ProgressCallback&);

}  // namespace sketchmul
