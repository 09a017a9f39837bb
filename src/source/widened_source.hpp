#pragma once

#include <functional>
#include <optional>

#include "source/source.hpp"

namespace sketchmul {

/// Another source, read as float64. It stays sparse if the other is.
template <class T>
class WidenedSource final : public Source<double> {
 public:
  /// Changes some values of a term in place. It must leave zeros as they are.
  using Map = std::function<void(Index term, std::span<double> values)>;

  explicit WidenedSource(const Source<T>& source, Map map = {})
      : Source<double>(source.terms(), source.width(), source.name()),
        source_(source),
        map_(std::move(map)) {
    const SparseMatrix<T>* from = source.sparse();
    if (from == nullptr) return;
    SparseMatrix<double>& to = sparse_.emplace(
        SparseMatrix<double>{from->rows, from->cols, from->offsets, from->columns,
                             std::vector<double>(from->values.begin(), from->values.end())});
    for (Index i = 0; map_ && i < to.rows; ++i) {
      map_(i, std::span(to.values).subspan(to.offsets[i], to.offsets[i + 1] - to.offsets[i]));
    }
  }

  MatrixView<const double> read(Range terms, Tile<double>& scratch) const override {
    if constexpr (std::is_same_v<T, double>) {
      if (!map_) return source_.read(terms, scratch);
    }
    Tile<T> original;
    scratch.reserve(terms.count, width());
    copy(source_.read(terms, original), scratch.top(terms.count));
    for (Index i = 0; i < terms.count; ++i) apply_map(terms.first + i, scratch.row(i));
    return scratch.top(terms.count);
  }

  void gather(std::span<const Index> terms, MatrixView<double> to) const override {
    Matrix<T> original(std::ssize(terms), width());
    source_.gather(terms, original.view());
    copy(original.view(), to);
    for (Index i = 0; i < std::ssize(terms); ++i) apply_map(terms[i], to.row(i));
  }

  const SparseMatrix<double>* sparse() const override { return sparse_ ? &*sparse_ : nullptr; }

 private:
  void apply_map(Index term, double* row) const {
    if (map_) map_(term, std::span(row, width()));
  }

  const Source<T>& source_;
  Map map_;
  std::optional<SparseMatrix<double>> sparse_;
};

}  // namespace sketchmul
