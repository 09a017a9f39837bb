#pragma once

// The names that Python and the command give to the fields of the public structs.

#include "sketchmul/product.hpp"

namespace sketchmul {

/// Calls visit(name, field) for each option that is a value.
template <class Visit>
void for_each_field(Options& options, Visit visit) {
  visit("rtol", options.rtol);
  visit("atol", options.atol);
  visit("delta", options.delta);
  visit("norm", options.norm);
  visit("method", options.method);
  visit("rng", options.rng);
  visit("threads", options.threads);
  visit("ddof", options.ddof);
  visit("missing", options.missing);
  visit("kind", options.kind);
  visit("min_periods", options.min_periods);
  visit("weights", options.weights);
  visit("fweights", options.fweights);
  visit("aweights", options.aweights);
}

/// Enumerations are given by their names.
template <class Visit>
void for_each_field(const Report& report, Visit visit) {
  visit("method", to_string(report.method));
  visit("precision", to_string(report.precision));
  visit("norm", to_string(report.norm));
  visit("error_bound", report.error_bound);
  visit("relative_error_bound", report.relative_error_bound);
  visit("entry_bound", report.entry_bound);
  visit("direction_bound", report.direction_bound);
  visit("delta", report.delta);
  visit("converged", report.converged);
  visit("samples", report.samples);
  visit("directions", report.directions);
  visit("passes", report.passes);
  visit("seed", report.seed);
  visit("seconds", report.seconds);
  visit("speedup_limit", report.speedup_limit);
  visit("constant_columns_x", report.constant_columns_x);
  visit("constant_columns_y", report.constant_columns_y);
}

}  // namespace sketchmul
