#include "products.hpp"

namespace sketchmul::cli {
namespace {

class Correlation final : public ProductCommand {
 public:
  Correlation() : ProductCommand(Operation::correlation) {}

 private:
  void declare_own(Flags& flags) override {
    flags.input("X", first_, "The matrix, with an observation in each row");
    flags.input("Y", second_, "A second matrix, whose columns are set against those of X");
    flags.flag("--transpose", transpose_first_, "The observations are columns");
    flags.custom("--kind", "NAME", "pearson, or spearman to correlate the ranks (pearson)",
                 [this](const std::string& name) { options_.kind = parse_correlation_kind(name); });
    declare_gaps(flags);
    weights_.declare(flags, "--weights", "The relative importance of each observation");
  }
};

const Registration<Correlation> correlation_registration({
    "correlation",
    "Find the correlation of the columns",
    "sketchmul correlation table.csv -o correlation.csv\n"
    "sketchmul correlation survey.csv --kind spearman --missing pairwise\n"
    "sketchmul correlation cells.h5ad -o R.npy --seed 0",
});

}  // namespace
}  // namespace sketchmul::cli
