#include "search_inputs.hpp"

namespace sketchmul::cli {
namespace {

/// Row by row, without the places that found no match.
template <class T>
Pairs<T> as_pairs(const Neighbors<T>& found) {
  Pairs<T> listed{{}, {}, {}, found.report};
  listed.rows.reserve(found.scores.size());
  listed.neighbors.reserve(found.scores.size());
  listed.scores.reserve(found.scores.size());
  for (Index i = 0; i < found.indices.rows(); ++i) {
    for (Index j = 0; j < found.indices.cols() && found.indices(i, j) >= 0; ++j) {
      listed.rows.push_back(i);
      listed.neighbors.push_back(found.indices(i, j));
      listed.scores.push_back(found.scores(i, j));
    }
  }
  return listed;
}

void run_neighbors(Job& job) {
  NeighborsOptions options;
  job.flags.add_option("-k", options.k, "How many neighbours each row gets")->capture_default_str();
  SearchInputs inputs(job, options);
  inputs.run([&](const auto&... matrices) { return as_pairs(neighbors(matrices..., options)); });
}

const Subcommand neighbors_subcommand(
    "neighbors", "Find each row's nearest rows, exactly",
    "sketchmul neighbors embeddings.npy -k 10 --metric cosine -o neighbors.csv\n"
    "sketchmul neighbors queries.npy library.npy -k 3 --metric euclidean",
    run_neighbors);

}  // namespace
}  // namespace sketchmul::cli
