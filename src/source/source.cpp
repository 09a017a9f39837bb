#include "source/source.hpp"

#include <fmt/format.h>

#include <cstdlib>
#include <mutex>

#include "core/compress.hpp"
#include "kernels/weigh.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

template <class T>
class DenseSource final : public Source<T> {
 public:
  DenseSource(MatrixView<const T> view, SourceName name)
      : Source<T>(view.rows, view.cols, std::move(name)), view_(view) {}

  MatrixView<const T> read(Range terms, Tile<T>& /*scratch*/) const override {
    return view_.row_range(terms.first, terms.count);
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    if (view_.col_stride == 1) {
      for (Index i = 0; i < std::ssize(terms); ++i) {
        std::copy_n(view_.row(terms[i]), view_.cols, to.row(i));
      }
      return;
    }
    // A cache line of columns at a time: nearby terms share what is read, and writes fill lines.
    for (Index left = 0; left < view_.cols; left += Tile<T>::line) {
      const Index right = std::min(left + Tile<T>::line, view_.cols);
      for (Index i = 0; i < std::ssize(terms); ++i) {
        for (Index j = left; j < right; ++j) to.row(i)[j] = view_(terms[i], j);
      }
    }
  }

  const MatrixView<const T>* dense() const override { return &view_; }

 private:
  MatrixView<const T> view_;
};

/// An array of another type, which is converted a block at a time.
template <class T>
class ConvertedSource final : public Source<T> {
 public:
  ConvertedSource(const AnyView& view, SourceName name)
      : Source<T>(view.rows, view.cols, std::move(name)), view_(view) {}

  /// The block keeps the order of the array, unless its rows would be mostly padding.
  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override {
    const bool by_columns = terms.count > 1 && (scattered() || this->width() < 8);
    const AnyView lines = by_columns ? rows(terms).transposed() : rows(terms);
    scratch.reserve(lines.rows, lines.cols);
    convert(lines, scratch.top(lines.rows));
    return by_columns ? scratch.top(lines.rows).transposed() : scratch.top(lines.rows);
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    for (Index i = 0; i < std::ssize(terms); ++i) convert(rows({terms[i], 1}), to.row_range(i, 1));
  }

  std::optional<AnyView> array() const override { return view_; }
  bool scattered() const override {
    return view_.rows > 1 && view_.cols > 1 &&
           std::abs(view_.col_stride) > std::abs(view_.row_stride);
  }

 private:
  AnyView rows(Range terms) const {
    AnyView part = view_;
    part.data =
        static_cast<const char*>(view_.data) + terms.first * view_.row_stride * size_of(view_.type);
    part.rows = terms.count;
    return part;
  }

  AnyView view_;
};

template <class T>
class SparseSource final : public Source<T> {
 public:
  SparseSource(const SparseView<T>& view, SourceName name)
      : Source<T>(view.rows, view.cols, std::move(name)), given_(view) {}

  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override {
    scratch.reserve(terms.count, given_.cols);
    for (Index i = 0; i < terms.count; ++i) expand(terms.first + i, scratch.row(i));
    return scratch.top(terms.count);
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    for (Index i = 0; i < std::ssize(terms); ++i) expand(terms[i], to.row(i));
  }

  const SparseMatrix<T>* sparse() const override {
    std::call_once(compressed_, [&] { matrix_ = compress_rows(given_); });
    return &matrix_;
  }
  std::optional<SparseView<T>> sparse_rows() const override {
    return given_.format == SparseFormat::csr ? given_ : sparse()->view();
  }

 private:
  void expand(Index term, T* row) const {
    sparse();
    std::fill_n(row, matrix_.cols, T{0});
    for (Index e = matrix_.offsets[term]; e < matrix_.offsets[term + 1]; ++e) {
      row[matrix_.columns[e]] = matrix_.values[e];
    }
  }

  SparseView<T> given_;
  mutable std::once_flag compressed_;
  mutable SparseMatrix<T> matrix_;
};

}  // namespace

template <class T>
std::unique_ptr<Source<T>> make_source(const Operand<T>& operand, SourceName name) {
  if (operand.rows() < 0 || operand.cols() < 0) {
    throw ShapeError(fmt::format("{} cannot have the shape {} x {}", name.matrix, operand.rows(),
                                 operand.cols()));
  }
  if (operand.sparse()) check_structure(*operand.sparse(), name.matrix);
  const Operand<T> terms = name.transposed ? operand.transposed() : operand;
  if (const StoredView<T>* stored = terms.stored()) {
    return stored->matrix->source(stored->is_transposed, std::move(name));
  }
  if (terms.sparse()) return std::make_unique<SparseSource<T>>(*terms.sparse(), std::move(name));
  const AnyView array = terms.dense() ? AnyView::of(*terms.dense()) : *terms.converted();
  if (array.data == nullptr && array.rows > 0 && array.cols > 0) {
    throw ArgumentError(fmt::format("the data of {} is a null pointer", name.matrix));
  }
  if (array.type != element_type<T>)
    return std::make_unique<ConvertedSource<T>>(array, std::move(name));
  return std::make_unique<DenseSource<T>>(
      MatrixView<const T>{static_cast<const T*>(array.data), array.rows, array.cols,
                          array.row_stride, array.col_stride},
      std::move(name));
}

SKETCHMUL_INSTANTIATE(make_source);

}  // namespace sketchmul
