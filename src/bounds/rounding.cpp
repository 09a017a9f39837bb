#include "bounds/rounding.hpp"

#include <numeric>

#include "kernels/load.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

double root_sum_of_squares(std::span<const double> norms) {
  const double squares = std::inner_product(norms.begin(), norms.end(), norms.begin(), 0.0);
  return safe_norm(row_major(norms.data(), 1, std::ssize(norms)), squares);
}

template <class T>
void find_norms(MatrixView<const T> rows, T* squares, double* norms) {
  squared_row_norms<T>(rows, squares);
  for (Index i = 0; i < rows.rows; ++i) norms[i] = safe_norm(rows.row_range(i, 1), squares[i]);
}

}  // namespace

template <class T>
TermSizes sizes_of(std::span<const double> left, std::span<const double> right, Index width) {
  double mass = 0;
  for (std::size_t k = 0; k < left.size(); ++k) {
    const double weight = left[k] * right[k];
    const bool vanished = weight == 0 && left[k] > 0 && right[k] > 0;
    mass += vanished ? std::numeric_limits<double>::min() : weight;
  }
  // Underflow costs a safe sum of squares at most two roundings for each part, and the totals of
  // 10¹² terms lose less than the last factor.
  const double slack = (1 + rounding_error<T>(3 * width + 4)) * 1.001;
  return {slack * mass, slack * root_sum_of_squares(left), slack * root_sum_of_squares(right)};
}

template <class T>
TermSizes sizes_of(Panel<const T> terms) {
  constexpr Index batch = 512;
  T squares[batch];
  double norms[2][batch];
  const MatrixView<const T> left = terms.left;
  const MatrixView<const T> right = terms.right;
  const bool same = left.data == right.data && left.cols == right.cols &&
                    left.row_stride == right.row_stride && left.col_stride == right.col_stride;
  TermSizes sizes;
  const Range all{0, left.rows};
  for (Index b = 0; b < all.pieces(batch); ++b) {
    const Panel<const T> part = terms.rows(all.piece(b, batch));
    find_norms(part.left, squares, norms[0]);
    if (!same) find_norms(part.right, squares, norms[1]);
    const auto count = static_cast<std::size_t>(part.left.rows);
    sizes.merge(sizes_of<T>({norms[0], count}, {norms[same ? 0 : 1], count},
                            std::max(left.cols, right.cols)));
  }
  return sizes;
}

template TermSizes sizes_of<float>(std::span<const double>, std::span<const double>, Index);
template TermSizes sizes_of<double>(std::span<const double>, std::span<const double>, Index);
template TermSizes sizes_of(Panel<const float>);
template TermSizes sizes_of(Panel<const double>);

}  // namespace sketchmul
