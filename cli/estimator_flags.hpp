#pragma once

#include <optional>
#include <string>

#include "job.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::cli {

/// The operands of an estimator: A and B for their product, or A alone for its Gram matrix AᵀA.
class ProductInputs {
 public:
  void declare(Flags& flags) {
    flags.input("A", a_path_, "The left matrix; alone, the matrix whose rows are the terms");
    flags.input("B", b_path_, "The right matrix");
    flags.flag("--transpose-a", transpose_a_, "Use the transpose of A");
    flags.flag("--transpose-b", transpose_b_, "Use the transpose of B");
  }

  bool has_b() const { return b_path_.has_value(); }

  /// Whether the terms are the rows of one input that can be read only once.
  bool is_stream() const {
    return Job::is_pipe(a_path_) && !b_path_ && !transpose_a_ && !transpose_b_;
  }
  const std::string& a_path() const { return a_path_; }

  /// Opens the files and calls call(left, right), where left is rightᵀ if there is no B.
  template <class Call>
  void open(Job& job, Call call) const {
    if (transpose_b_ && !b_path_) throw ArgumentError("--transpose-b needs a matrix B");
    const MatrixFile a_file = job.open("A", a_path_);
    const MatrixFile b_file = b_path_ ? job.open("B", *b_path_) : a_file;
    with_precision(
        [&]<class T>(T) {
          const Operand<T> a = oriented(a_file.operand<T>(), transpose_a_);
          if (!b_path_) return call(a.transposed(), a);
          call(a, oriented(b_file.operand<T>(), transpose_b_));
        },
        a_file, b_file);
  }

 private:
  template <class T>
  static Operand<T> oriented(const Operand<T>& matrix, bool transpose) {
    return transpose ? matrix.transposed() : matrix;
  }

  std::string a_path_;
  std::optional<std::string> b_path_;
  bool transpose_a_ = false;
  bool transpose_b_ = false;
};

inline void declare_seed(Flags& flags, std::optional<std::uint64_t>& seed) {
  flags.option("--seed", "N", seed, "Default: a fresh one, which the report names");
}

inline void declare_output(Flags& flags, std::string& path, const std::string& what) {
  flags.option("-o,--output", "FILE", path, what + ". Default: CSV on standard output");
}

template <class T>
void save_vector(Job& job, const std::string& path, const std::vector<T>& values) {
  job.save(path, row_major(values.data(), std::ssize(values), 1), {.one_dimensional = true});
}

}  // namespace sketchmul::cli
