#pragma once

#include "kernels/whole_numbers.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// Someone else's array of integers. Strides count numbers.
struct IntegerView {
  IntegerType type;
  const void* data;
  Index rows;
  Index cols;
  Index row_stride;
  Index col_stride;

  IntegerView transposed() const { return {type, data, cols, rows, col_stride, row_stride}; }
  bool operator==(const IntegerView&) const = default;
};

/// Lets such an array be read as float64 a block at a time, so that it is never copied whole.
class IntegerMatrix final : public Stored<double> {
 public:
  explicit IntegerMatrix(const IntegerView& view) : view_(view) {}

  const IntegerView& view() const { return view_; }
  /// This must outlive it.
  Operand<double> operand() const { return StoredView<double>{this, view_.rows, view_.cols}; }
  std::unique_ptr<Source<double>> source(bool by_columns, SourceName name) const override;

 private:
  IntegerView view_;
};

}  // namespace sketchmul
