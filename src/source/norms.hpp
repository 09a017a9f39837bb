#pragma once

#include <cmath>
#include <limits>
#include <vector>

#include "core/context.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// The Frobenius norm, slowly, whatever the scale of the entries. Not finite if one of them is not.
template <class T>
double norm_by_scaling(MatrixView<const T> rows) {
  double largest = 0;
  for (Index i = 0; i < rows.rows; ++i) {
    for (Index j = 0; j < rows.cols; ++j) {
      if (std::isnan(rows(i, j))) return rows(i, j);
      largest = std::max<double>(largest, std::abs(rows(i, j)));
    }
  }
  if (largest == 0) return 0;
  double sum = 0;
  for (Index i = 0; i < rows.rows; ++i) {
    for (Index j = 0; j < rows.cols; ++j) sum += (rows(i, j) / largest) * (rows(i, j) / largest);
  }
  return largest * std::sqrt(sum);
}

/// Whether a sum of squares has neither overflowed nor lost digits to underflow.
template <class T>
bool is_safe(T squares) {
  using Limits = std::numeric_limits<T>;
  return squares > Limits::min() / Limits::epsilon() && squares < Limits::max();
}

/// The root of `squares`, which is the sum over `row`, if that is safe.
template <class T>
double safe_norm(MatrixView<const T> row, T squares) {
  return is_safe(squares) || std::isnan(squares) ? std::sqrt(static_cast<double>(squares))
                                                 : norm_by_scaling(row);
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
