#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <span>

#include "sketchmul/matrix.hpp"

namespace sketchmul::io {

/// Finds out whether a table's last row is the sum of the others. Counted as an observation, a row
/// of totals would spoil every result without a sign.
class Totals {
 public:
  /// Takes the next rows.
  void add(std::span<const double> values, Index cols) {
    const Index watched = std::min(cols, std::ssize(columns_));
    for (Index first = 0; first < std::ssize(values); first += cols) {
      for (Index j = 0; j < watched; ++j) {
        Column& column = columns_[j];
        column.sum += column.last;
        column.size += std::abs(column.last);
        column.terms += column.last != 0 ? 1 : 0;
        column.last = std::isnan(values[first + j]) ? 0 : values[first + j];
      }
    }
  }

  /// In most columns, since some may hold means or shares. A few will do if they cannot be chance.
  bool is_last_the_sum() const {
    constexpr double rounding = 1e-3;
    Index filled = 0;
    Index sums = 0;
    Index long_sums = 0;
    for (const Column& column : columns_) {
      const bool is_sum = column.terms > 1 && column.last != 0 &&
                          std::abs(column.last - column.sum) <= rounding * std::abs(column.last);
      filled += column.last != 0 && (column.terms > 1 || column.last != column.sum) ? 1 : 0;
      sums += is_sum ? 1 : 0;
      long_sums += is_sum && column.terms > 3 && column.size == std::abs(column.sum) ? 1 : 0;
    }
    return 2 * sums > filled || (long_sums > 0 && 4 * long_sums >= filled);
  }

 private:
  struct Column {
    double last = 0;
    // Of the rows before the last:
    double sum = 0;
    double size = 0;
    Index terms = 0;
  };

  std::array<Column, 16> columns_;
};

}  // namespace sketchmul::io
