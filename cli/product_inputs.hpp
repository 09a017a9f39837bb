#pragma once

#include "job.hpp"

namespace sketchmul::cli {

/// The operands of an estimator: A and B for their product, or A alone for its Gram matrix AᵀA.
struct ProductInputs {
  explicit ProductInputs(Job& job)
      : a(job.input("A", "The left matrix; alone, the matrix whose rows are the terms")),
        b(job.input("B", "The right matrix", Job::Count::optional)) {
    job.flags.add_flag("--transpose-a", transpose_a, "Use the transpose of A");
    job.flags.add_flag("--transpose-b", transpose_b, "Use the transpose of B");
  }

  /// The two factors. The left is the transpose of the right if there is no B.
  std::pair<Input, Input> open(Job& job) const {
    if (transpose_b && !b) throw ArgumentError("--transpose-b needs a matrix B");
    const Input first = job.open(a).transposed(transpose_a);
    if (!b) return {first.transposed(), first};
    Input right = job.open(b).transposed(transpose_b);
    job.match_rows(first.transposed(), right);
    return {first, right};
  }

  const File& a;
  const File& b;
  bool transpose_a = false;
  bool transpose_b = false;
};

}  // namespace sketchmul::cli
