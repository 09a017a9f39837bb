#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "core/context.hpp"
#include "source/source.hpp"

// Rows that carry weights. With each row centred and multiplied by the root of its weight, a
// weighted sum of products is a plain one.
namespace sketchmul {

/// Throws unless there is a weight for each row, none is negative, and their sum is finite and not
/// zero. `name` and `matrix` are for the message.
void check_weights(std::span<const double> weights, std::string_view name, Index rows,
                   std::string_view matrix);

std::vector<double> square_roots(std::span<const double> weights);

/// The weighted mean and standard deviation of each column. A constant column's are exact.
struct WeightedMoments {
  std::vector<double> means;
  std::vector<double> corrections;  ///< The digits of each mean that a double cannot hold.
  std::vector<double> deviations;
  /// No mean or deviation is off by more than this times its column's deviation.
  double error = 0;
  /// A column that varies so little that its deviation is only an upper bound.
  std::optional<Index> faint = {};
  /// Of a sparse matrix, the columns whose nonzeros have over half of the weight, in order. Any
  /// other column has a mean no larger than its deviation.
  std::vector<Index> full = {};
};

/// `roots` are those of the weights, or empty for equal weights. It takes one pass, or more for
/// data of extreme size. Throws DataError if a row that has any weight is not finite.
template <class T>
WeightedMoments weighted_moments(Context& context, const Source<T>& source,
                                 std::span<const double> roots);

/// What centring has left to subtract from a sparse matrix, to keep it sparse: roots·meansᵀ.
struct Remainder {
  std::span<const double> roots = {};  ///< Empty for ones.
  std::vector<double> means = {};      ///< Empty if nothing is left.
};

/// Row k of another source as rootₖ·(row − means)∘scales, computed in float64 and rounded once. A
/// sparse source stays sparse, so only its full columns are centred. A dense one is not copied.
template <class T, class From>
class WeightedSource final : public Source<T> {
 public:
  /// An empty `roots`, `centre` or `scales` changes nothing. The source and the roots are borrowed.
  WeightedSource(const Source<From>& source, std::span<const double> roots,
                 const WeightedMoments& centre = {}, std::vector<double> scales = {},
                 std::optional<SourceName> name = {});

  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override;
  void gather(std::span<const Index> terms, MatrixView<T> to) const override;
  const SparseMatrix<T>* sparse() const override { return sparse_ ? &*sparse_ : nullptr; }
  bool scattered() const override { return source_.scattered(); }

  const Remainder& remainder() const { return remainder_; }

 private:
  void weigh_sparse(const std::vector<Index>& full);
  void load_row(Index term, const From* from, T* to) const;

  const Source<From>& source_;
  std::vector<double> means_;
  std::vector<double> corrections_;
  std::vector<double> scales_;
  Remainder remainder_;
  std::optional<SparseMatrix<T>> sparse_;
};

}  // namespace sketchmul
