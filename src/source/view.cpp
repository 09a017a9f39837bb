#include "source/view.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "kernels/load.hpp"
#include "kernels/weigh.hpp"
#include "sketchmul/error.hpp"
#include "source/cluster.hpp"

namespace sketchmul {
namespace {

template <class T, class From>
class View final : public Source<T> {
 public:
  View(const Source<From>& source, RowMap map, SourceName name)
      : Source<T>(source.terms(), source.width(), std::move(name)),
        source_(source),
        map_(std::move(map)),
        only_converts_(map_.roots.empty() && map_.means.empty() && map_.scales.empty()) {
    map_.means.resize(source.width());
    map_.corrections.resize(source.width());
    map_.scales.resize(source.width(), 1);
    this->limit_workspace(source.workspace());
    if (source.sparse()) map_sparse(*source.sparse());
  }

  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override {
    if constexpr (std::is_same_v<T, From>) {
      if (only_converts_) return source_.read(terms, scratch);
    }
    scratch.reserve(terms.count, this->width());
    const Index block = terms_per_block<From>(this->width(), Index{512} << 10U);
    Tile<From> original;
    Tile<From> turned;
    for (Index number = 0; number < terms.pieces(block); ++number) {
      const Range piece = terms.piece(number, block);
      write(with_contiguous_rows(source_.read(piece, original), turned),
            map_.roots.empty() ? nullptr : &map_.roots[piece.first],
            scratch.view().row_range(number * block, piece.count));
    }
    return scratch.top(terms.count);
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    Matrix<From> original(std::ssize(terms), this->width());
    source_.gather(terms, original.view());
    std::vector<double> roots;
    for (const Index term : terms) roots.push_back(root(term));
    write(original.view(), roots.data(), to);
  }

  const SparseMatrix<T>* sparse() const override { return source_.sparse() ? &sparse_ : nullptr; }
  Remainder remainder() const override {
    return only_converts_ ? source_.remainder() : Remainder{map_.roots, remaining_};
  }
  bool scattered() const override { return source_.scattered(); }

  std::unique_ptr<Source<double>> unrounded() const override {
    return view_of<double>(source_, only_converts_ ? RowMap() : map_, this->name());
  }

 private:
  double root(Index term) const { return map_.roots.empty() ? 1 : map_.roots[term]; }

  void write(MatrixView<const From> rows, const double* roots, MatrixView<T> to) const {
    if (only_converts_) return convert(AnyView::of(rows), to);
    weigh_rows(rows, {map_.means.data(), map_.corrections.data(), map_.scales.data()}, roots, to);
    for (Index i = 0; map_.squared && i < rows.rows; ++i) {
      for (Index j = 0; j < rows.cols; ++j) to(i, j) *= to(i, j);
    }
  }

  void map_sparse(const SparseMatrix<From>& matrix) {
    remaining_.resize(matrix.cols);
    for (Index j = 0; j < matrix.cols; ++j)
      remaining_[j] = (map_.means[j] + map_.corrections[j]) * map_.scales[j];
    for (const Index j : map_.full) remaining_[j] = 0;
    if (std::count(remaining_.begin(), remaining_.end(), 0.0) == matrix.cols) remaining_.clear();

    sparse_ = {matrix.rows, matrix.cols};
    const Index most = std::ssize(matrix.values) + std::ssize(map_.full) * matrix.rows;
    require_memory(most, 1, sizeof(Index) + sizeof(T));
    sparse_.columns.reserve(most);
    sparse_.values.reserve(most);
    for (Index i = 0; i < matrix.rows; ++i) {
      const auto put = [&, factor = root(i)](Index j, double x, bool centred) {
        const double z = centred ? (x - map_.means[j]) - map_.corrections[j] : x;
        const auto value = static_cast<T>(factor * (factor == 0 ? x : z * map_.scales[j]));
        sparse_.columns.push_back(j);
        sparse_.values.push_back(map_.squared ? value * value : value);
      };
      Index e = matrix.offsets[i];
      const Index end = matrix.offsets[i + 1];
      for (const Index j : map_.full) {
        for (; e < end && matrix.columns[e] < j; ++e)
          put(matrix.columns[e], matrix.values[e], false);
        put(j, e < end && matrix.columns[e] == j ? matrix.values[e++] : 0, true);
      }
      for (; e < end; ++e) put(matrix.columns[e], matrix.values[e], false);
      sparse_.offsets.push_back(std::ssize(sparse_.values));
    }
  }

  const Source<From>& source_;
  RowMap map_;
  bool only_converts_;
  SparseMatrix<T> sparse_;
  std::vector<double> remaining_;
};

}  // namespace

template <class T, class From>
std::unique_ptr<Source<T>> view_of(const Source<From>& source, RowMap map,
                                   std::optional<SourceName> name) {
  if (source.cluster() != nullptr) {
    // Workers convert their own chunks, and take no map.
    return std::make_unique<DistantSource<T>>(source.terms(), source.width(), source.name(),
                                              source.cluster());
  }
  return std::make_unique<View<T, From>>(source, std::move(map), name.value_or(source.name()));
}

template <class T>
std::unique_ptr<Source<double>> Source<T>::unrounded() const {
  if (const std::optional<AnyView> numbers = array()) {
    return make_source(Operand<double>(name_.transposed ? numbers->transposed() : *numbers), name_);
  }
  return view_of<double>(*this);
}

void check_weights(std::span<const double> weights, std::string_view name, Index rows,
                   std::string_view matrix) {
  if (std::ssize(weights) != rows) {
    throw ShapeError(
        fmt::format("{} has {} rows, but there are {} {}", matrix, rows, weights.size(), name));
  }
  for (Index k = 0; k < rows; ++k) {
    if (weights[k] >= 0 && std::isfinite(weights[k])) continue;
    throw ArgumentError(fmt::format("each weight must be finite and at least 0, but {}[{}] is {}",
                                    name, k, weights[k]));
  }
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  if (total == 0) throw ArgumentError(fmt::format("the {} are all zero", name));
  if (!std::isfinite(total)) throw ArgumentError(fmt::format("the sum of the {} overflows", name));
}

std::vector<double> square_roots(std::span<const double> weights) {
  std::vector<double> roots(weights.begin(), weights.end());
  for (double& root : roots) root = std::sqrt(root);
  return roots;
}

template std::unique_ptr<Source<float>> view_of(const Source<float>&, RowMap,
                                                std::optional<SourceName>);
template std::unique_ptr<Source<double>> view_of(const Source<float>&, RowMap,
                                                 std::optional<SourceName>);
template std::unique_ptr<Source<double>> view_of(const Source<double>&, RowMap,
                                                 std::optional<SourceName>);
template std::unique_ptr<Source<double>> Source<float>::unrounded() const;
template std::unique_ptr<Source<double>> Source<double>::unrounded() const;

}  // namespace sketchmul
