#include "source/norms.hpp"

#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "source/slabs.hpp"

namespace sketchmul {
namespace {

template <class T>
void sparse_norms(Context& context, const SparseMatrix<T>& matrix, std::vector<double>& norms) {
  constexpr Index block = 8192;
  const Range rows{0, matrix.rows};
  context.for_each(rows.pieces(block), [&](Index task, int /*worker*/) {
    const Range piece = rows.piece(task, block);
    for (Index i = piece.first; i < piece.end(); ++i) {
      const auto row = row_major(matrix.values.data() + matrix.offsets[i], 1,
                                 matrix.offsets[i + 1] - matrix.offsets[i]);
      T squares = 0;
      squared_row_norms<T>(row, &squares);
      norms[i] = safe_norm(row, squares);
    }
  });
}

template <class T>
void dense_norms(Context& context, const Source<T>& source, std::vector<double>& norms) {
  for_each_block(context, source, {0, source.terms()},
                 terms_per_block<T>(source.width(), Index{8} << 20U),
                 [&](Range piece, MatrixView<const T> rows, int /*worker*/) {
                   std::vector<T> squares(piece.count);
                   squared_row_norms<T>(rows, squares.data());
                   for (Index i = 0; i < piece.count; ++i) {
                     norms[piece.first + i] = safe_norm(rows.row_range(i, 1), squares[i]);
                   }
                 });
}

}  // namespace

template <class T>
std::vector<double> term_norms(Context& context, const Source<T>& source) {
  require_memory(source.terms(), 1, sizeof(double));
  std::vector<double> norms(source.terms());
  context.stage("weighing terms");
  if (source.sparse()) {
    sparse_norms(context, *source.sparse(), norms);
  } else {
    dense_norms(context, source, norms);
  }
  if (!std::all_of(norms.begin(), norms.end(), [](double norm) { return std::isfinite(norm); })) {
    require_finite(context, source);
    throw RangeError("the norm of a term of " + source.name().matrix + " overflows");
  }
  return norms;
}

template std::vector<double> term_norms(Context&, const Source<float>&);
template std::vector<double> term_norms(Context&, const Source<double>&);

}  // namespace sketchmul
