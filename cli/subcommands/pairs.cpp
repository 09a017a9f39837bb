#include "search_inputs.hpp"

namespace sketchmul::cli {
namespace {

void run_pairs(Job& job) {
  PairsOptions options;
  job.flags.add_option("--threshold", options.threshold, "Every pair with this score or a better");
  job.flags.add_option("--count", options.count, "Or so many of the best pairs");
  job.flags.add_flag("--absolute", options.absolute, "Judge a score by its magnitude");
  SearchInputs inputs(job, options);
  // Before a large file has been read for nothing.
  if (options.threshold.has_value() == options.count.has_value()) {
    throw ArgumentError(options.count ? "give either --threshold or --count, not both"
                                      : "give either --threshold or --count");
  }
  inputs.run([&](const auto&... matrices) { return pairs(matrices..., options); });
}

const Subcommand pairs_subcommand(
    "pairs", "Find the most similar pairs of rows, exactly",
    "sketchmul pairs genes.csv --threshold 0.9 --metric correlation -o edges.csv\n"
    "sketchmul pairs table.csv --transpose --count 20 --metric spearman --absolute",
    run_pairs);

}  // namespace
}  // namespace sketchmul::cli
