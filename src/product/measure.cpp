#include "product/measure.hpp"

#include "product/correlation.hpp"
#include "product/mean_term.hpp"

namespace sketchmul {

template <class T>
void learn_product(Probes& probes, const Problem<T>& problem, const TermTotals& totals) {
  probes.add(totals.terms, problem.factor);
  // The probes see the terms only after they have been mapped.
  probes.allow(product_rounding<T>(problem.shape(), problem.map_roundings, totals.terms.sizes.mass,
                                   problem.factor));
  MeanTerm<T>(problem, totals).subtract_from(probes);
}

template <class T>
Probes probe_product(Call& call, const Problem<T>& problem, ProbeChoice choice) {
  call.context.stage("probing");
  Probes probes(problem.shape(), choice);
  learn_product(probes, problem, run_step<T>(call.context, {problem}, ProbeTerms<T>{choice}));
  ++call.passes;
  return probes;
}

template <class T>
Estimate measured(Call& call, const Problem<T>& problem, ConstView<T> value, Estimate estimate,
                  ProbeChoice choice, Risk risk) {
  const double before = estimate.error_bound;
  const Probes probes = probe_product(call, problem, choice);
  estimate.error_bound = probes.judge<T>(call.context, value, std::move(risk)).bound;
  estimate.error_bound =
      std::min(finished(call.context, problem, value, estimate).error_bound, before);
  return estimate;
}

template void learn_product(Probes&, const Problem<float>&, const TermTotals&);
template void learn_product(Probes&, const Problem<double>&, const TermTotals&);
template Probes probe_product(Call&, const Problem<float>&, ProbeChoice);
template Probes probe_product(Call&, const Problem<double>&, ProbeChoice);
template Estimate measured(Call&, const Problem<float>&, ConstView<float>, Estimate, ProbeChoice,
                           Risk);
template Estimate measured(Call&, const Problem<double>&, ConstView<double>, Estimate, ProbeChoice,
                           Risk);

}  // namespace sketchmul
