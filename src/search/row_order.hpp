#pragma once

#include "core/context.hpp"
#include "core/memory.hpp"

namespace sketchmul {

/// Gives similar rows nearby keys. Rows that meet their likes first have high floors from the
/// start, and find the rows that they must multiply in cache. It affects nothing but the time.
///
/// It is a tree that halves a sample again and again, across the direction of greatest spread.
class RowOrder {
 public:
  RowOrder() = default;
  RowOrder(Context& context, MatrixView<const float> sample, Index depth);

  /// A key for each row.
  void find_keys(MatrixView<const float> rows, double* keys) const;

 private:
  void split(Index node, Index width, std::span<const float*> members);

  Index depth_ = 0;
  /// Node 1 is the root, and node n has the children 2n and 2n + 1.
  Matrix<float> normals_;
  std::vector<float> medians_;
};

}  // namespace sketchmul
