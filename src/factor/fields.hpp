#pragma once

#include "sketchmul/cur.hpp"
#include "sketchmul/diagnose.hpp"
#include "sketchmul/leverage.hpp"
#include "sketchmul/lstsq.hpp"
#include "sketchmul/svd.hpp"

// The names that Python and the command give to options and report fields, as product/fields.hpp
// does for the products.
namespace sketchmul {

void for_each_field(SvdOptions& options, auto visit) {
  visit("rank", options.rank);
  visit("rtol", options.rtol);
  visit("center", options.center);
  visit("accuracy", options.accuracy);
  visit("max_iterations", options.max_iterations);
  visit("method", options.method);
  visit("compute_u", options.compute_u);
  visit("rng", options.rng);
  visit("threads", options.threads);
}

void for_each_field(const SvdReport& report, auto visit) {
  visit("method", to_string(report.method));
  visit("error", report.error);
  visit("relative_error", report.relative_error);
  visit("norm", report.norm);
  visit("converged", report.converged);
  visit("iterations", report.iterations);
  visit("seed", report.seed);
  visit("seconds", report.seconds);
}

void for_each_field(CurOptions& options, auto visit) {
  visit("columns", options.columns);
  visit("rows", options.rows);
  visit("method", options.method);
  visit("rank", options.rank);
  visit("rng", options.rng);
  visit("threads", options.threads);
}

void for_each_field(const CurReport& report, auto visit) {
  visit("error", report.error);
  visit("relative_error", report.relative_error);
  visit("seed", report.seed);
  visit("seconds", report.seconds);
}

void for_each_field(LstsqOptions& options, auto visit) {
  visit("ridge", options.ridge);
  visit("rtol", options.rtol);
  visit("center", options.center);
  visit("weights", options.weights);
  visit("method", options.method);
  visit("max_iterations", options.max_iterations);
  visit("rng", options.rng);
  visit("threads", options.threads);
}

void for_each_field(const LstsqReport& report, auto visit) {
  visit("method", to_string(report.method));
  visit("converged", report.converged);
  visit("iterations", report.iterations);
  visit("rank", report.rank);
  visit("residual_norm", report.residual_norms);
  visit("seed", report.seed);
  visit("seconds", report.seconds);
}

void for_each_field(LeverageOptions& options, auto visit) {
  visit("exact", options.exact);
  visit("rng", options.rng);
  visit("threads", options.threads);
}

void for_each_field(SamplingOptions& options, auto visit) {
  visit("samples", options.samples);
  visit("probabilities", options.probabilities);
  visit("check", options.check);
  visit("rng", options.rng);
  visit("threads", options.threads);
}

void for_each_field(const SamplingReport& report, auto visit) {
  visit("beta", report.beta);
  visit("optimal_beta", report.optimal_beta);
  visit("seed", report.seed);
  visit("seconds", report.seconds);
}

void for_each_field(DiagnoseOptions& options, auto visit) {
  visit("rtols", options.rtols);
  visit("norm", options.norm);
  visit("delta", options.delta);
  visit("weights", options.weights);
  visit("rng", options.rng);
  visit("threads", options.threads);
}

void for_each_field(const ExpectedPlan& plan, auto visit) {
  visit("rtol", plan.rtol);
  visit("method", to_string(plan.method));
  visit("directions", plan.directions);
  visit("samples", plan.samples);
  visit("speedup", plan.speedup);
}

/// All but the plans and the curves.
void for_each_field(const Diagnosis& diagnosis, auto visit) {
  visit("terms", diagnosis.terms);
  visit("effective_terms", diagnosis.effective_terms);
  visit("top_share", diagnosis.top_share);
  visit("stable_rank", diagnosis.stable_rank);
  visit("stable_rank_b", diagnosis.stable_rank_b);
  visit("break_even_samples", diagnosis.break_even_samples);
  visit("optimal_gain", diagnosis.optimal_gain);
  visit("seed", diagnosis.seed);
  visit("seconds", diagnosis.seconds);
  visit("norm", to_string(diagnosis.norm));
  visit("verdict", diagnosis.verdict);
}

}  // namespace sketchmul
