#include "products.hpp"

namespace sketchmul::cli {
namespace {

class Covariance final : public ProductCommand {
 public:
  Covariance() : ProductCommand(Operation::covariance) {}

 private:
  void declare_own(Flags& flags) override {
    flags.input("X", first_, "The matrix, with an observation in each row");
    flags.input("Y", second_, "A second matrix, whose columns are set against those of X");
    flags.flag("--transpose", transpose_first_, "The observations are columns");
    flags.option("--ddof", "X", options_.ddof, "Divide by the number of rows minus this (1)");
    declare_gaps(flags);
    fweights_.declare(flags, "--fweights", "How many times each observation was made");
    aweights_.declare(flags, "--aweights", "The relative importance of each observation");
  }
};

const Registration<Covariance> covariance_registration({
    "covariance",
    "Find the covariance of the columns",
    "sketchmul covariance table.csv -o covariance.csv\n"
    "sketchmul covariance X.npy Y.npy -o C.npy --rtol 1e-3 --json",
});

}  // namespace
}  // namespace sketchmul::cli
