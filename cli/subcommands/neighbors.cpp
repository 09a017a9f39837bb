#include "search_inputs.hpp"
#include "subcommand.hpp"

namespace sketchmul::cli {
namespace {

class NeighborsCommand final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    inputs_.declare_matrices(flags);
    flags.option("-k", "N", options_.k, "How many neighbours each row gets. Default: 10");
    inputs_.declare_options(flags);
  }

  void run(Job& job) override {
    inputs_.open(job, options_, [&](const auto&... arguments) {
      inputs_.write(job, as_pairs(neighbors(arguments...)));
    });
  }

 private:
  /// Row by row, without the places that found no match.
  template <class T>
  static Pairs<T> as_pairs(const Neighbors<T>& found) {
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

  NeighborsOptions options_;
  SearchInputs inputs_{options_.metric};
};

const Registration<NeighborsCommand> neighbors_registration({
    "neighbors",
    "Find each row's nearest rows, exactly",
    "sketchmul neighbors embeddings.npy -k 10 --metric cosine -o neighbors.csv\n"
    "sketchmul neighbors queries.npy library.npy -k 3 --metric euclidean",
});

}  // namespace
}  // namespace sketchmul::cli
