#pragma once

#include "plan/plan_inputs.hpp"

namespace sketchmul {

/// The pilot of a short sum: a few columns of each side, drawn at random. A column has one number
/// for each term, so its directions mix the terms. Nothing here is trusted.
template <class T>
class MixingPilot {
 public:
  /// The terms must outlive this.
  MixingPilot(Context& context, Panel<const T> terms, bool symmetric, std::uint64_t seed);

  /// False if the columns are not finite, or far from one in size.
  bool usable() const { return usable_; }
  /// How well the terms would round to integers.
  RoundingForecast rounding() const;

  /// Finds so many directions, and returns false if the columns drawn for it overflow.
  bool train(Index directions);
  /// For several numbers of directions, up to all that were found.
  Forecast forecast() const;
  /// The leading ones, each in a row.
  MatrixView<const T> directions(Index count) const {
    return directions_.view().row_range(0, count);
  }
  Index size() const { return directions_.rows(); }

 private:
  /// Writes columns of a side to the rows of `to`.
  void draw(std::size_t side, MatrixView<T> to);
  ResidualForecast forecast_from(std::span<const Matrix<T>> columns, Index directions) const;

  Context& context_;
  Panel<const T> terms_;
  bool symmetric_;
  std::uint64_t seed_;
  std::uint64_t draws_ = 0;
  bool usable_ = true;
  std::vector<Matrix<T>> holdout_;  // Of each side, even if the two are the same.
  std::vector<double> sizes_;       // The root mean square of each.
  Matrix<T> directions_;
};

}  // namespace sketchmul
