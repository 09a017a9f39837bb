#include "products.hpp"

namespace sketchmul::cli {
namespace {

class Gram final : public ProductCommand {
 public:
  Gram() : ProductCommand(Operation::gram) {}

 private:
  void declare_own(Flags& flags) override {
    flags.input("X", first_, "The matrix, with an observation in each row");
    flags.flag("--transpose", transpose_first_, "The observations are columns");
    weights_.declare(flags, "--weights", "A weight for each observation");
  }
};

const Registration<Gram> gram_registration({
    "gram",
    "Multiply the transpose of a matrix by the matrix",
    "sketchmul gram X.npy -o G.npy --memory 1G\n"
    "zcat part-*.csv.gz | sketchmul gram - -o G.npy",
});

}  // namespace
}  // namespace sketchmul::cli
