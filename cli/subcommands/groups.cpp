#include "search_inputs.hpp"

namespace sketchmul::cli {
namespace {

void run_groups(Job& job) {
  GroupsOptions options;
  job.flags
      .add_option("--threshold", options.threshold, "Join two rows with this score or a better")
      ->required();
  job.flags.add_flag("--absolute", options.absolute, "Judge a score by its magnitude");
  SearchInputs inputs(job, options, "The number of each row's group");
  inputs.run([&](const auto& x, const auto&... /*y*/) { return groups(x, options); });
}

const Subcommand groups_subcommand(
    "groups", "Label the groups of rows that similar pairs join, exactly",
    "sketchmul groups embeddings.npy --threshold 0.95 -o groups.csv\n"
    "sketchmul groups part-*.parquet --usecols embedding --threshold 0.95 -o groups.csv",
    run_groups);

}  // namespace
}  // namespace sketchmul::cli
