#pragma once

#include "core/context.hpp"
#include "engine/tiling.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {

/// Calls visit(i, columns) for the part of each row of a result that is defined.
template <class Visit>
void for_each_row(Context& context, const ProductShape& shape, Visit visit) {
  for_each_row(context, shape.rows, shape.cols,
               [&](Index i) { visit(i, shape.defined_columns(i)); });
}

/// total += part, where an empty matrix stands for zeros.
inline void add_or_take(Matrix<double>& total, Matrix<double> part) {
  if (total.size() == 0) std::swap(total, part);
  if (part.size() > 0) add_to<double>(total.view(), part.view());
}

/// A sum of partial results, in float64. Of a symmetric one it holds the upper triangle alone.
template <class T>
class Carry {
 public:
  explicit Carry(const ProductShape& shape) : shape_(shape) {}

  bool empty() const { return empty_; }

  void add(Context& context, MatrixView<const T> part, double factor = 1) {
    if (total_.size() == 0) total_ = Matrix<double>(1, shape_.start_of_row(shape_.rows));
    for_each_row(context, shape_, [&](Index i, Range cols) {
      const auto to = row_major(total_.data() + shape_.start_of_row(i), 1, cols.count);
      if (empty_) std::fill_n(to.data, cols.count, 0.0);
      add_to<T>(to, part.block(i, cols.first, 1, cols.count), factor);
    });
    empty_ = false;
  }

  void move_to(Context& context, MatrixView<T> out) {
    for_each_row(context, shape_, [&](Index i, Range cols) {
      std::copy_n(total_.data() + shape_.start_of_row(i), cols.count, &out(i, cols.first));
    });
    empty_ = true;
  }

 private:
  ProductShape shape_;
  Matrix<double> total_;
  bool empty_ = true;
};

}  // namespace sketchmul
