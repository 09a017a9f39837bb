#pragma once

#include "product/request.hpp"
#include "subcommand.hpp"
#include "weight_flag.hpp"

namespace sketchmul::cli {

/// What matmul, gram, covariance and correlation share.
class ProductCommand : public Subcommand {
 public:
  explicit ProductCommand(Operation operation) : operation_(operation) {}

  void declare(Flags& flags) final;
  void run(Job& job) final;

 protected:
  /// The inputs, and the flags that the other products do not have.
  virtual void declare_own(Flags& flags) = 0;
  void declare_gaps(Flags& flags);

  std::string first_;
  std::optional<std::string> second_;
  bool transpose_first_ = false;
  bool transpose_second_ = false;
  WeightFlag weights_;
  WeightFlag fweights_;
  WeightFlag aweights_;
  Options options_;

 private:
  template <class T>
  void compute(Job& job, const MatrixFile& first, const MatrixFile* second) const;
  /// Returns the input if it turns out not to be a table, and so has not been accumulated.
  std::optional<MatrixFile> accumulate(Job& job) const;
  void check_shapes(Index first_rows, Index first_cols, Index second_rows, Index second_cols) const;

  Operation operation_;
  std::string output_ = "-";
  bool verify_ = false;
};

}  // namespace sketchmul::cli
