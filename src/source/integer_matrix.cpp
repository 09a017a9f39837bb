#include "source/integer_matrix.hpp"

#include <cstdlib>

namespace sketchmul {
namespace {

class IntegerSource final : public Source<double> {
 public:
  IntegerSource(const IntegerView& terms, SourceName name)
      : Source<double>(terms.rows, terms.cols, std::move(name)), view_(terms) {}

  /// The block keeps the order of the array.
  MatrixView<const double> read(Range terms, Tile<double>& scratch) const override {
    if (!scattered()) {
      scratch.reserve(terms.count, width());
      for (Index i = 0; i < terms.count; ++i) widen_term(terms.first + i, scratch.row(i));
      return scratch.top(terms.count);
    }
    scratch.reserve(width(), terms.count);
    for (Index j = 0; j < width(); ++j) {
      widen_integers(view_.type, view_.data, terms.first * view_.row_stride + j * view_.col_stride,
                     view_.row_stride, terms.count, scratch.row(j));
    }
    return scratch.top(width()).transposed();
  }

  void gather(std::span<const Index> terms, MatrixView<double> to) const override {
    for (Index i = 0; i < std::ssize(terms); ++i) widen_term(terms[i], to.row(i));
  }

  bool scattered() const override {
    return terms() > 1 && (width() == 1 || std::abs(view_.col_stride) > std::abs(view_.row_stride));
  }

 private:
  void widen_term(Index term, double* to) const {
    widen_integers(view_.type, view_.data, term * view_.row_stride, view_.col_stride, width(), to);
  }

  IntegerView view_;
};

}  // namespace

std::unique_ptr<Source<double>> IntegerMatrix::source(bool by_columns, SourceName name) const {
  return std::make_unique<IntegerSource>(by_columns ? view_.transposed() : view_, std::move(name));
}

}  // namespace sketchmul
