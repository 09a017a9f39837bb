#include "products.hpp"

namespace sketchmul::cli {
namespace {

class Matmul final : public ProductCommand {
 public:
  Matmul() : ProductCommand(Operation::matmul) {}

 private:
  void declare_own(Flags& flags) override {
    flags.input("A", first_, "The left factor");
    flags.option("B", "FILE", second_, "The right factor").required = true;
    flags.flag("--transpose-a", transpose_first_, "Use the transpose of A");
    flags.flag("--transpose-b", transpose_second_, "Use the transpose of B");
  }
};

const Registration<Matmul> matmul_registration({
    "matmul",
    "Multiply two matrices",
    "sketchmul matmul A.npy B.npy -o C.npy --rtol 1e-2\n"
    "sketchmul matmul data.h5:/features labels.csv --transpose-a -o C.csv --verify",
});

}  // namespace
}  // namespace sketchmul::cli
