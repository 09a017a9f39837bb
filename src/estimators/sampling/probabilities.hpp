#pragma once

#include <span>
#include <vector>

#include "sketchmul/sampling.hpp"
#include "source/norms.hpp"

namespace sketchmul {

/// Divides weights by their sum. If all are zero any term is as good as another.
std::vector<double> normalized(std::vector<double> weights);

/// Probabilities in proportion to left[k]·right[k], positive wherever both factors are.
std::vector<double> in_proportion(std::span<const double> left, std::span<const double> right);

/// The caller's probabilities, with the rounding of their sum removed. Throws ArgumentError unless
/// they are a distribution over `terms` terms.
template <class T>
std::vector<double> validated(std::span<const T> probabilities, Index terms);

/// Throws ArgumentError if a term that is not zero can never be drawn.
void require_unbiased(std::span<const double> probabilities, const TermNorms& norms);

/// Fills in the two values of β.
void measure_beta(std::span<const double> probabilities, const TermNorms& norms,
                  SamplingReport& report);

}  // namespace sketchmul
