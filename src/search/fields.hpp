#pragma once

// The names that Python and the command give to the fields of the public structs.

#include "sketchmul/search.hpp"

namespace sketchmul {

template <class Options, class... Known>
concept OneOf = (std::is_same_v<Options, Known> || ...);

/// Calls visit(name, field) for each of these options that the struct has.
template <OneOf<NeighborsOptions, PairsOptions, GroupsOptions, DistancesOptions, CorpusOptions,
                CorpusNeighborsOptions, CorpusPairsOptions>
              Options,
          class Visit>
void for_each_field(Options& options, Visit visit) {
#define SKETCHMUL_OPTION(name) \
  if constexpr (requires { options.name; }) visit(#name, options.name)
  SKETCHMUL_OPTION(k);
  SKETCHMUL_OPTION(threshold);
  SKETCHMUL_OPTION(count);
  SKETCHMUL_OPTION(metric);
  SKETCHMUL_OPTION(absolute);
  SKETCHMUL_OPTION(rtol);
  SKETCHMUL_OPTION(allowed);
  SKETCHMUL_OPTION(rng);
  SKETCHMUL_OPTION(threads);
  SKETCHMUL_OPTION(memory);
#undef SKETCHMUL_OPTION
}

template <class Visit>
void for_each_field(const SearchReport& report, Visit visit) {
  visit("pairs", report.pairs);
  visit("screened", report.screened);
  visit("skipped", report.skipped);
  visit("multiplied", report.multiplied);
  visit("screen", report.screen);
  visit("directions", report.directions);
  visit("unmatched_x", report.unmatched_x);
  visit("unmatched_y", report.unmatched_y);
  visit("seed", report.seed);
  visit("seconds", report.seconds);
}

}  // namespace sketchmul
