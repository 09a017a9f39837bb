#pragma once

#include <cmath>
#include <limits>
#include <vector>

#include "core/context.hpp"
#include "pass/source.hpp"

namespace sketchmul {

/// The root of `squares`, unless that sum over `row` has overflowed or lost digits to underflow.
template <class T>
double safe_norm(MatrixView<const T> row, T squares) {
  using Limits = std::numeric_limits<T>;
  if (std::isnan(squares) ||
      (squares > Limits::min() / Limits::epsilon() && squares < Limits::max())) {
    return std::sqrt(static_cast<double>(squares));
  }
  double largest = 0;
  for (Index j = 0; j < row.cols; ++j) largest = std::max<double>(largest, std::abs(row(0, j)));
  if (largest == 0) return 0;
  double sum = 0;
  for (Index j = 0; j < row.cols; ++j) sum += (row(0, j) / largest) * (row(0, j) / largest);
  return largest * std::sqrt(sum);
}

/// The norm of each term, from one pass. It is zero only for a term of zeros, however small or
/// large the entries. Throws DataError at a NaN or an infinity.
template <class T>
std::vector<double> term_norms(Context& context, const Source<T>& source);

/// The norms of the two factors of each term of a product.
struct TermNorms {
  std::vector<double> left;
  std::vector<double> right;
};

/// Reads once if the two sources are one.
template <class T>
TermNorms term_norms(Context& context, const Source<T>& left, const Source<T>& right) {
  TermNorms norms{term_norms(context, left), {}};
  norms.right = &left == &right ? norms.left : term_norms(context, right);
  return norms;
}

}  // namespace sketchmul
