#include "source/finite.hpp"

#include <fmt/format.h>

#include <cmath>

#include "kernels/load.hpp"
#include "source/slabs.hpp"

namespace sketchmul {
namespace {

void check_value(double value, Index term, Index column, const SourceName& name, bool gaps) {
  if (gaps ? !std::isinf(value) : std::isfinite(value)) return;
  term += name.first_term;
  throw DataError(fmt::format("{} has {} at row {}, column {} (counting from 0)", name.matrix,
                              std::isnan(value) ? "NaN" : "an infinity",
                              name.transposed ? column : term, name.transposed ? term : column));
}

template <class T>
void check_sparse(const SparseMatrix<T>& matrix, const SourceName& name, bool gaps) {
  for (Index i = 0; i < matrix.rows; ++i) {
    for (Index e = matrix.offsets[i]; e < matrix.offsets[i + 1]; ++e) {
      check_value(matrix.values[e], i, matrix.columns[e], name, gaps);
    }
  }
}

}  // namespace

template <class T>
void require_finite(Context& context, const Source<T>& source, bool gaps) {
  if (source.sparse()) return check_sparse(*source.sparse(), source.name(), gaps);
  if (source.width() == 0) return;
  context.stage("checking values");
  for_each_block(context, source, {0, source.terms()},
                 terms_per_block<T>(source.width(), Index{4} << 20U),
                 [&](Range piece, MatrixView<const T> rows, int /*worker*/) {
                   std::vector<T> squares(piece.count);
                   squared_row_norms<T>(rows, squares.data());
                   for (Index i = 0; i < piece.count; ++i) {
                     if (std::isfinite(squares[i])) continue;
                     for (Index j = 0; j < rows.cols; ++j) {
                       check_value(rows(i, j), piece.first + i, j, source.name(), gaps);
                     }
                   }
                 });
}

void refuse_overflow(std::size_t bytes) {
  throw RangeError(fmt::format("the product overflows float{}; scale the input down{}", 8 * bytes,
                               bytes == 4 ? ", or use float64" : ""));
}

void refuse_spread(const SourceName& name, Index column, std::string_view size) {
  throw RangeError(fmt::format("the spread of column {} of {} is too {} for its type; rescale it",
                               column, name.matrix, size));
}

template void require_finite(Context&, const Source<float>&, bool);
template void require_finite(Context&, const Source<double>&, bool);

}  // namespace sketchmul
