#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

namespace sketchmul {

enum class SketchKind { gaussian, sign, countsketch, sparse_sign, hadamard };

/// The name of the enumerator.
std::string_view to_string(SketchKind kind);
/// The inverse of to_string. Throws ArgumentError.
SketchKind parse_sketch_kind(std::string_view name);

struct SketchOptions {
  Index size = 0;
  /// Entries in each row of a sparse sign matrix. By default 8, or `size` if that is less.
  std::optional<Index> nonzeros = {};
  std::optional<std::uint64_t> rng = {};  ///< The seed. A fresh one when absent.
};

struct ApplyOptions {
  /// The row of S that meets the first term. Results for the blocks of a matrix add up to that for
  /// the whole when each is given its position.
  Index first_row = 0;
  std::optional<int> threads = {};
  ProgressCallback progress = {};
};

/// A random matrix S with `size` columns, as many rows as are asked of it, and E[SSᵀ] = I. Each row
/// is a function of the seed and its number, and is made when it is needed.
class Sketch {
 public:
  Sketch(SketchKind kind, const SketchOptions& options);

  SketchKind kind() const { return kind_; }
  Index size() const { return size_; }
  /// The entries of a row of S that are not zero.
  Index nonzeros() const { return nonzeros_; }
  std::uint64_t seed() const { return seed_; }

  /// SᵀX, which has `size` rows.
  Matrix<float> apply(const Operand<float>& x, const ApplyOptions& = {}) const;
  Matrix<double> apply(const Operand<double>& x, const ApplyOptions& = {}) const;

  /// (AS)(SᵀB), an unbiased estimate of A·B.
  Matrix<float> matmul(const Operand<float>& a, const Operand<float>& b,
                       const ApplyOptions& = {}) const;
  Matrix<double> matmul(const Operand<double>& a, const Operand<double>& b,
                        const ApplyOptions& = {}) const;

 private:
  SketchKind kind_;
  Index size_;
  Index nonzeros_;
  std::uint64_t seed_;
};

}  // namespace sketchmul
