// The sampled product and its theory. It stands here because leverage is a distribution.
#include <fmt/format.h>

#include <array>
#include <cmath>

#include "core/compress.hpp"
#include "core/names.hpp"
#include "engine/multiply_sources.hpp"
#include "estimators/draw.hpp"
#include "kernels/sweeps.hpp"
#include "sketchmul/leverage.hpp"
#include "source/norms.hpp"
#include "source/view.hpp"

namespace sketchmul {
namespace {

bool is(const Probabilities& probabilities, Distribution distribution) {
  const Distribution* named = std::get_if<Distribution>(&probabilities);
  return named != nullptr && *named == distribution;
}

/// The caller's probabilities, with the rounding of their sum removed.
template <class T>
std::vector<double> validated(std::span<const T> probabilities, Index terms) {
  if (std::ssize(probabilities) != terms) {
    throw ArgumentError(fmt::format("probabilities has length {}, but the product has {} terms",
                                    probabilities.size(), terms));
  }
  for (Index k = 0; k < terms; ++k) {
    const T value = probabilities[k];
    if (std::isfinite(value) && value >= 0) continue;
    throw ArgumentError(
        fmt::format("probability {} is {}: {}", k, value < 0 ? "negative" : "not finite", value));
  }
  std::vector<double> widened(probabilities.begin(), probabilities.end());
  const double total = accurate_sum(widened);
  // What dividing by a sum that was itself rounded in T can leave.
  const double rounding = (4 + std::sqrt(terms)) * std::numeric_limits<T>::epsilon();
  if (!(std::abs(total - 1) <= rounding)) {
    throw ArgumentError(fmt::format("probabilities must sum to one, but sum to {}", total));
  }
  return normalized(std::move(widened));
}

/// The largest β with probabilities ≥ β·reference.
double least_ratio(std::span<const double> probabilities, const std::vector<double>& reference) {
  double beta = 1;
  for (std::size_t k = 0; k < reference.size(); ++k) {
    if (reference[k] > 0) beta = std::min(beta, probabilities[k] / reference[k]);
  }
  return beta;
}

/// (second moment − squared mean)/samples, which only rounding can make negative.
template <class T>
T variance_of_mean(double moment, double squared_mean, Index samples) {
  const double variance = (moment - squared_mean) / static_cast<double>(samples);
  if (!std::isfinite(variance) || variance > std::numeric_limits<T>::max()) {
    throw DataError("the variance of the sampled product overflows");
  }
  return static_cast<T>(std::max(variance, 0.0));
}

/// One call's operands. Each is weighed at most once, and only when something needs its norms.
template <class T>
class Sampler {
 public:
  Sampler(const Operand<T>& a, const Operand<T>& b, const SamplingOptions& options)
      : a_(a),
        b_(b),
        options_(options),
        context_(options.threads, options.progress),
        sources_(a, b) {
    require_count(options.samples, "samples");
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

  /// (Σ wₖ²/pₖ − ‖AB‖²)/s, over the terms that are not zero.
  double squared_error() {
    const std::vector<double> p = unbiased_probabilities();
    double moment = 0;
    for (Index k = 0; k < terms(); ++k) {
      const double weight = norms_.left[k] * norms_.right[k];
      if (weight > 0) moment += weight * (weight / p[k]);
    }
    const double squared_mean = sum_of_squares<double>(wide_product({}).view());
    return variance_of_mean<double>(moment, squared_mean, options_.samples);
  }

  /// (Σ Aᵢₖ²Bₖⱼ²/pₖ − (AB)ᵢⱼ²)/s
  Matrix<T> variance() {
    std::vector<double> roots = unbiased_probabilities();
    for (double& p : roots) p = p > 0 ? 1 / std::sqrt(std::sqrt(p)) : 0;
    const Matrix<double> mean = wide_product({});
    const Matrix<double> moment = wide_product({.roots = roots, .squared = true});
    Matrix<T> variance(mean.rows(), mean.cols());
    for (Index i = 0; i < mean.size(); ++i) {
      const double entry = mean.data()[i];
      variance.data()[i] = variance_of_mean<T>(moment.data()[i], entry * entry, options_.samples);
    }
    return variance;
  }

 private:
  Index terms() const { return sources_.left().terms(); }

  /// With `map` on both factors of each term. In float64, since the moments nearly cancel.
  Matrix<double> wide_product(const RowMap& map) {
    const auto left = view_of<double>(sources_.left(), map);
    if (sources_.symmetric()) return multiply_sources<double>(context_, *left, *left);
    return multiply_sources<double>(context_, *left, *view_of<double>(sources_.right(), map));
  }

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
      report.beta = report.optimal_beta = least_ratio(p, resolve(Distribution::optimal));
      for (const Distribution ideal : {Distribution::left, Distribution::right}) {
        if (*report.beta < 1) report.beta = std::max(*report.beta, least_ratio(p, resolve(ideal)));
      }
    } else if (!uniform) {
      p = probabilities();
      if (std::holds_alternative<Distribution>(wanted)) report.beta = 1;
    }
    if (uniform) return draw_uniformly(terms(), options_.samples, stream);
    return draw_terms(context_, p, options_.samples, stream);
  }

  std::vector<double> unbiased_probabilities() {
    std::vector<double> p = probabilities();
    const std::vector<double>& left = left_norms();
    const std::vector<double>& right = right_norms();
    for (Index k = 0; k < terms(); ++k) {
      if (p[k] > 0 || left[k] == 0 || right[k] == 0) continue;
      throw ArgumentError(fmt::format(
          "probability {0} is zero but term {0} is not, which would bias the result", k));
    }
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
    std::vector<double> p = leverage_shares(b_, right_norms());
    if (sources_.symmetric()) return p;
    const std::vector<double> other = leverage_shares(a_.transposed(), left_norms());
    for (Index k = 0; k < terms(); ++k) p[k] = (p[k] + other[k]) / 2;
    return p;
  }

  std::vector<double> leverage_shares(const Operand<T>& x, const std::vector<double>& norms) {
    // No true score is below ‖xₖ‖²/‖X‖². Holding to that keeps a term within reach even if it lies
    // along a direction that the numerical rank left out.
    std::vector<double> shares = in_proportion(norms, norms);
    const std::vector<T> scores =
        leverage_scores(x, {.threads = options_.threads, .progress = options_.progress}).scores;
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

  const Operand<T>& a_;
  const Operand<T>& b_;
  const SamplingOptions& options_;
  Context context_;
  SourcePair<T> sources_;
  TermNorms norms_;
};

void require_range(bool valid, std::string_view name, std::string_view range, double value) {
  if (!valid) throw ArgumentError(fmt::format("{} must be {}, not {}", name, range, value));
}

/// What the bound asks for, as a multiple of base = 1/(βε²).
double bound_factor(const SampleGoal& goal, double base) {
  if (goal.bound == Bound::expectation) return 1;
  if (goal.bound == Bound::markov) return 1 / goal.delta;
  if (goal.bound == Bound::mcdiarmid) {
    return std::pow(1 + std::sqrt(-8 / goal.beta * std::log(goal.delta)), 2);
  }
  if (goal.bound != Bound::spectral) throw ArgumentError("unknown bound");
  require_range(goal.epsilon < 1, "epsilon", "below 1 for the spectral bound", goal.epsilon);
  if (!goal.stable_rank) throw ArgumentError("the spectral bound needs stable_rank");
  const double rank = *goal.stable_rank;
  require_range(rank >= 1 && std::isfinite(rank), "stable_rank", "finite and at least 1", rank);
  return 96 * rank * std::log(96 * rank * base / std::sqrt(goal.delta));
}

}  // namespace

Distribution parse_distribution(std::string_view name) {
  constexpr std::array<std::string_view, 5> names = {"uniform", "optimal", "left", "right",
                                                     "leverage"};
  return parse_name<Distribution>(names, name, "probabilities");
}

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

SKETCHMUL_INSTANTIATE_TYPE(struct SampledFactors);
SKETCHMUL_INSTANTIATE(sampled_product);

Bound parse_bound(std::string_view name) {
  constexpr std::array<std::string_view, 4> names = {"expectation", "markov", "mcdiarmid",
                                                     "spectral"};
  return parse_name<Bound>(names, name, "bound");
}

Index samples_needed(const SampleGoal& goal) {
  require_range(goal.epsilon > 0 && std::isfinite(goal.epsilon), "epsilon", "positive and finite",
                goal.epsilon);
  require_range(goal.delta > 0 && goal.delta < 1, "delta", "between 0 and 1", goal.delta);
  require_range(goal.beta > 0 && goal.beta <= 1, "beta", "above 0 and at most 1", goal.beta);
  const double base = 1 / (goal.beta * goal.epsilon * goal.epsilon);
  // Rounding must not turn a count that is a whole number, such as 1/0.1², into the next.
  const double count = std::ceil(base * bound_factor(goal, base) * (1 - 0x1p-50));
  if (!(count < 0x1p63)) {
    throw ArgumentError(fmt::format("the bound asks for {:.3g} samples, beyond 64 bits", count));
  }
  return std::max<Index>(static_cast<Index>(count), 1);
}

}  // namespace sketchmul
