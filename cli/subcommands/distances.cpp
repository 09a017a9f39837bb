#include "search_inputs.hpp"

namespace sketchmul::cli {
namespace {

void run_distances(Job& job) {
  DistancesOptions options;
  job.flags.add_option("--rtol", options.rtol,
                       "The share of itself by which a distance may be off. Default: exact");
  SearchInputs inputs(job, options, "A distance for each row of X and each of Y");
  inputs.run([&]<class T>(const Operand<T>& x, const auto&... y) {
    job.check_result(x.rows(), std::array{x, y...}.back().rows(), sizeof(T));
    return distances(x, y..., options);
  });
}

const Subcommand distances_subcommand(
    "distances", "Find the distance between every two rows",
    "sketchmul distances X.npy --metric euclidean -o D.npy\n"
    "sketchmul distances queries.npy library.npy --metric cosine --rtol 0.001 -o D.npy",
    run_distances);

}  // namespace
}  // namespace sketchmul::cli
