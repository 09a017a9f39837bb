#pragma once

#include "steps/summation.hpp"

// Measuring a result against the true product of a problem.
namespace sketchmul {

/// Tells the probes the true product, from the totals of a pass in which they saw every term.
template <class T>
void learn_product(Probes& probes, const Problem<T>& problem, const TermTotals& totals);

/// Probes that know the true product, from a pass of their own.
template <class T>
Probes probe_product(Call& call, const Problem<T>& problem, ProbeChoice choice);

/// The estimate in `value`, with the bound that such a pass finds if that is the smaller.
template <class T>
Estimate measured(Call& call, const Problem<T>& problem, ConstView<T> value, Estimate estimate,
                  ProbeChoice choice, Risk risk);

}  // namespace sketchmul
