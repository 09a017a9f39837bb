#include "plan/directions.hpp"

#include "engine/algebra.hpp"
#include "source/projection.hpp"
#include "steps/deflation.hpp"

namespace sketchmul {
namespace {

template <class T>
Matrix<T> orthonormal_rows(MatrixView<const double> rows) {
  Matrix<T> result(rows);
  orthonormalize_rows(result.view());
  return result;
}

}  // namespace

std::vector<Index> one_from_each_stretch(const RandomStream& stream, Index all, Index count) {
  std::vector<double> uniforms(count);
  stream.fill_uniform(0, uniforms);
  std::vector<Index> rows;
  for (Index i = 0; i < count; ++i) {
    const double place = (static_cast<double>(i) + uniforms[i]) / static_cast<double>(count);
    rows.push_back(std::min(static_cast<Index>(place * static_cast<double>(all)), all - 1));
  }
  return rows;
}

// Two steps of subspace iteration, the second of which sorts the directions by importance.
template <class T>
Matrix<T> leading_directions(Context& context, ConstView<T> rows, Index count, ConstView<T> known) {
  Matrix<T> directions(count, rows.cols);
  for (Index j = 0; j < count; ++j) {
    const T* from = j < known.rows ? known.row(j) : rows.row(j * rows.rows / count);
    std::copy_n(from, rows.cols, directions.view().row(j));
  }
  orthonormalize_rows(directions.view());
  const Projection<T> first = project<T>(context, rows, directions.view());
  directions = orthonormal_rows<T>(first.sides[0].moments.view());
  const Projection<T> second = project<T>(context, rows, directions.view());
  std::vector<double> squares(count);
  for (Index j = 0; j < count; ++j) squares[j] = second.overlap(j, j);
  const Matrix<double> factor =
      regress(context, second.overlap.view(), second.sides[0].moments.view(), squares).factor;
  const Eigensystem order =
      symmetric_eigensystem(gram_of(context, factor.view().transposed()).view());
  return orthonormal_rows<T>(times(context, order.vectors.view(), factor.view()).view());
}

SKETCHMUL_INSTANTIATE(leading_directions);

}  // namespace sketchmul
