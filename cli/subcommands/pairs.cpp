#include "search_inputs.hpp"
#include "subcommand.hpp"

namespace sketchmul::cli {
namespace {

class PairsCommand final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    inputs_.declare_matrices(flags);
    flags.option("--threshold", "SCORE", options_.threshold,
                 "Every pair with this score or a better");
    flags.option("--count", "N", options_.count, "Or so many of the best pairs");
    flags.flag("--absolute", options_.absolute, "Judge a score by its magnitude");
    inputs_.declare_options(flags);
  }

  void run(Job& job) override {
    // Before a large file has been read for nothing.
    if (options_.threshold.has_value() == options_.count.has_value()) {
      throw ArgumentError(options_.count ? "give either --threshold or --count, not both"
                                         : "give either --threshold or --count");
    }
    inputs_.open(job, options_,
                 [&](const auto&... arguments) { inputs_.write(job, pairs(arguments...)); });
  }

 private:
  PairsOptions options_;
  SearchInputs inputs_{options_.metric};
};

const Registration<PairsCommand> pairs_registration({
    "pairs",
    "Find the most similar pairs of rows, exactly",
    "sketchmul pairs genes.csv --threshold 0.9 --metric correlation -o edges.csv\n"
    "sketchmul pairs table.csv --transpose --count 20 --metric spearman --absolute",
});

}  // namespace
}  // namespace sketchmul::cli
