#include "engine/vector_multiply.hpp"

#include "engine/multiply.hpp"
#include "kernels/matrix_vector.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {

template <class T>
RoundingCeiling multiply_by_vector(Context& context, ConstView<T> a, ConstView<T> x,
                                   MatrixView<T> out) {
  const Matrix<T> copy = x.row_stride == 1 ? Matrix<T>() : Matrix<T>(x);
  const T* factors = x.row_stride == 1 ? x.data : copy.data();
  // A task follows memory for as long as its part of x, or of the sums, stays in cache.
  const bool by_rows = a.col_stride == 1;
  const Index along = std::min<Index>(by_rows ? a.cols : a.rows, by_rows ? 65536 : 8192);
  const Index across = std::max<Index>(2 * numbers_worth_sharing / along, by_rows ? 4 : 1024);
  const Index height = by_rows ? across : along;
  const Index depth = by_rows ? along : across;
  const Range rows{0, a.rows};
  const Range terms{0, a.cols};
  // For each part of the terms, a row of sums and a row of magnitudes.
  Matrix<double> totals(2 * terms.pieces(depth), a.rows);
  context.for_each(rows.pieces(height) * terms.pieces(depth), [&](Index task, int /*worker*/) {
    const Index part = task / rows.pieces(height);
    const Range down = rows.piece(task % rows.pieces(height), height);
    const Range some = terms.piece(part, depth);
    for (const Index row : {2 * part, 2 * part + 1})
      std::fill_n(&totals(row, down.first), down.count, 0.0);
    add_matrix_vector<T>(a.block(down.first, some.first, down.count, some.count),
                         factors + some.first, &totals(2 * part, down.first),
                         &totals(2 * part + 1, down.first));
  });
  for (Index part = 1; part < terms.pieces(depth); ++part)
    add_to<double>(totals.view().row_range(0, 2), totals.view().row_range(2 * part, 2));
  for (Index i = 0; i < a.rows; ++i) out(i, 0) = static_cast<T>(totals(0, i));
  const Index in_float64 = a.cols / least_vector_run + 3 * terms.pieces(depth) + 16;
  return {mirror_and_measure(context, totals.view().row_range(1, 1), false),
          vector_run_depth + (std::is_same_v<T, double> ? in_float64 : 2 + (in_float64 >> 29U))};
}

template RoundingCeiling multiply_by_vector(Context&, ConstView<float>, ConstView<float>,
                                            MatrixView<float>);
template RoundingCeiling multiply_by_vector(Context&, ConstView<double>, ConstView<double>,
                                            MatrixView<double>);

}  // namespace sketchmul
