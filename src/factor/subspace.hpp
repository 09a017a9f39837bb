#pragma once

#include <cmath>

#include "engine/algebra.hpp"
#include "factor/data_matrix.hpp"
#include "factor/triangular.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {

/// Subspace iteration on XᵀX, with Chebyshev momentum. Each step is one pass: it takes an
/// orthonormal basis Q of X·Vᵀ and factors QᵀX, so no singular value is ever squared.
template <class T>
class SubspaceIteration {
 public:
  /// The context and the data must outlive this object.
  SubspaceIteration(Context& context, const DataMatrix<T>& data, std::uint64_t seed)
      : context_(context), data_(data), seed_(seed) {}

  /// Starts again from the given orthonormal rows, and as many random ones as make up `size`.
  void restart(MatrixView<const double> directions, Index size) {
    Matrix<double> start(size, data_.cols);
    copy(directions, start.view());
    random_ = directions.rows < size;
    if (random_) {
      const RandomStream stream(seed_, Purpose::spectrum, ++restarts_);
      context_.for_each(size - directions.rows, [&](Index i, int /*worker*/) {
        stream.fill_normal(i * start.cols(), start.view().row_range(directions.rows + i, 1));
      });
      orthonormalize_rows(start.view());
    }
    directions_ = std::move(start);
    previous_ = {};
    stepped_ = false;
  }

  /// The first step from random directions may be rough, and then cannot be the `last`.
  void step(bool last) {
    if (stepped_) advance();
    coordinates_ = {};
    Sweep<T> sweep = data_.matrix().sweep(context_, Matrix<T>(directions_.view()).view());
    const Matrix<double> moments = orthonormal_moments(sweep, random_ && !last && !complete());
    coordinates_ = std::move(sweep.coordinates);
    found_ = wide_singular_system(context_, moments.view());
    mix_ = reflected_ ? found_.left : times(context_, mix_.view(), found_.left.view());
    const Matrix<double> before = times(context_, moments.view(), directions_.view().transposed());
    if (!complete()) start_values_ = singular_system(before.view()).values;
    stepped_ = true;
    random_ = false;
  }

  Index size() const { return directions_.rows(); }
  /// The singular values of QᵀX, which approach those of X from below.
  const std::vector<double>& values() const { return found_.values; }
  /// The leading right singular vectors, as rows.
  MatrixView<const double> right(Index count) const {
    return found_.right.view().row_range(0, count);
  }
  /// The leading left singular vectors, as columns.
  Matrix<T> left(Index count) const {
    const Matrix<T> mix(mix_.view().block(0, 0, size(), count));
    return times<T>(context_, coordinates_.view(), mix.view());
  }

  /// Changes the sign of a pair of vectors.
  void flip(Index i) {
    for (Index j = 0; j < size(); ++j) mix_(j, i) = -mix_(j, i);
    scale_row(&found_.right(i, 0), found_.right.cols(), -1.0, &found_.right(i, 0));
  }

  /// Whether each of the first `rank` values, and the sum of their squares, is estimated to be
  /// within a fraction `accuracy` of its limit, and the squared error within the root of that.
  bool converged(Index rank, double accuracy) const {
    if (complete()) return true;
    if (rough_) return false;
    const double largest = std::sqrt(values().front() * values().front() + data_.squared_offset);
    const double norm = std::sqrt(data_.squared_norm + data_.squared_offset);
    const double edge = values().back() * values().back();
    const std::vector<double> shares = rounding_shares(rank);
    double missing = 0;
    for (Index i = 0; i < rank; ++i) {
      const double square = values()[i] * values()[i];
      const double unit = 4 * epsilon * shares[i];
      const double rounding = 4 * unit * largest * values()[i] + std::pow(unit * norm, 2);
      const double gain =
          remaining_gain(square, start_values_[i] * start_values_[i], edge, rounding);
      if (gain > 2 * accuracy * square) return false;
      missing += gain;
    }
    double captured = 0;
    double left_out = std::max(subtracted_residual() - subtraction_rounding(), 0.0);
    for (Index i = 0; i < size(); ++i)
      (i < rank ? captured : left_out) += values()[i] * values()[i];
    return missing <= std::min(accuracy * captured, std::sqrt(accuracy) * left_out);
  }

  /// How far the last step took the first `rank` right vectors out of the subspace, as the largest
  /// distance times its σ over its share of the rounding. It falls to ε·σ₁ in twice the steps that
  /// the values take.
  double movement(Index rank) const {
    Matrix<double> outside(right(rank));
    project_out(context_, directions_.view(), outside.view());
    const std::vector<double> shares = rounding_shares(rank);
    double most = 0;
    for (Index i = 0; i < rank; ++i) {
      most = std::max(most, values()[i] * norm_of(outside.view().row_range(i, 1)) / shares[i]);
    }
    return most;
  }

  /// ‖X − QQᵀX‖², by subtraction, or by `measured_residual` if rounding could spoil that.
  double squared_residual() const {
    return can_subtract() ? std::max(subtracted_residual(), 0.0) : measured_residual();
  }

  /// The same from a further pass.
  double measured_residual() const {
    Matrix<double> scaled = found_.right;
    scale_rows(scaled.view(), values());
    const Matrix<double> rows = times(context_, mix_.view(), scaled.view());
    const std::optional<double> exact =
        data_.squared_distance(context_, coordinates_.view(), Matrix<T>(rows.view()).view());
    if (exact) return *exact;
    // X·Ω − U·Σ·V·Ω
    const Matrix<double> omega =
        normal_matrix({seed_, Purpose::probe, restarts_}, error_probes, data_.cols);
    const Matrix<T> mixed(times(context_, rows.view(), omega.view().transposed()).view());
    std::vector<double> squares(data_.rows);
    data_.matrix().for_each_product(
        context_, Matrix<T>(omega.view()).view(), [&](Range some, MatrixView<T> error) {
          gemm<T>(error, coordinates_.view().row_range(some.first, some.count), mixed.view(), -1,
                  1);
          squares[some.first] = sum_of_squares<T>(error);
        });
    return accurate_sum(squares) / error_probes;
  }

  /// How far rounding can take `squared_residual` from it: nothing, if it was measured.
  double residual_rounding() const { return can_subtract() ? subtraction_rounding() : 0; }

  /// Whether the subspace is the whole space, so that one step finishes.
  bool complete() const { return size() == std::min(data_.rows, data_.cols); }

 private:
  static constexpr double epsilon = std::numeric_limits<T>::epsilon();

  /// How far a squared singular value still is from its limit, if the last step raised it from
  /// `before` and the largest that the subspace leaves out is `edge`. It is exact if the error
  /// lies at the edge, and too large if it lies below.
  static double remaining_gain(double square, double before, double edge, double rounding) {
    const double gain = square - before - rounding;
    if (gain <= 0) return 0;
    return before > edge ? gain * edge / (before - edge) : std::numeric_limits<double>::infinity();
  }

  /// Rounding along a vector is in proportion to the columns that it is made of. Beside a column in
  /// large units, it is far less than the largest singular value would suggest.
  std::vector<double> rounding_shares(Index rank) const {
    std::vector<double> shares(rank, 1);
    for (Index i = 0; i < rank && values().front() > 0; ++i) {
      const double share = magnitude_along(&found_.right(i, 0), data_.lengths) / values().front();
      // The small matrices are factored in float64, which rounds them as a whole.
      shares[i] = std::min(share + 16 * std::numeric_limits<double>::epsilon() / epsilon, 1.0);
    }
    return shares;
  }

  double subtracted_residual() const {
    double rest = data_.squared_norm;
    for (const double value : values()) rest -= value * value;
    return rest;
  }

  /// The sums behind ‖X‖² run along a row, and those behind the values over a block of rows. On
  /// repeated values their errors share a sign, so the allowance grows with their whole length.
  double subtraction_rounding() const {
    constexpr Index longest_block = 4096;
    const Index additions = data_.cols + 2 * std::min(data_.rows, longest_block) + 256;
    return epsilon / 2 * static_cast<double>(additions) *
           (data_.squared_norm + data_.squared_offset);
  }

  bool can_subtract() const { return rough_ || subtracted_residual() > 8 * subtraction_rounding(); }

  /// V ← V·(XᵀX − e/2) − (e/4)²·(the V before), made orthonormal: the recurrence of the Chebyshev
  /// polynomials that stay small up to e, the least squared singular value in the subspace.
  void advance() {
    const double edge = values().back() * values().back();
    Matrix<double> plain = std::move(found_.right);
    if (!reflected_ && values().back() > std::sqrt(epsilon) * values().front()) {
      // The combinations that turn V·XᵀX into the right singular vectors.
      Matrix<double> turn(mix_.view().transposed());
      for (Index i = 0; i < size(); ++i)
        scale_row(&turn(i, 0), size(), 1 / values()[i], &turn(i, 0));
      const Matrix<double> turned = times(context_, turn.view(), directions_.view());
      Matrix<double> next = plain;
      add_to<double>(next.view(), turned.view(), -edge / 2);
      if (previous_.size() > 0) {
        multiply<double>(context_, turn.view(), previous_.view(), next.view(), -edge * edge / 16,
                         1);
      }
      const InverseCholesky inverse =
          inverse_cholesky(gram_of(context_, next.view().transposed()).view());
      if (inverse.accurate()) {
        directions_ = times(context_, inverse.w.view().transposed(), next.view());
        previous_ = times(context_, inverse.w.view().transposed(), turned.view());
        return;
      }
    }
    directions_ = std::move(plain);
    previous_ = {};
  }

  /// QᵀX. It follows from the sweep alone if the columns of Y are far from dependent, as they are
  /// once V is near the singular vectors. Otherwise reflections replace Y by Q, for a second pass.
  Matrix<double> orthonormal_moments(Sweep<T>& sweep, bool may_be_rough) {
    InverseCholesky inverse =
        inverse_cholesky(sweep.overlap.view(), std::numeric_limits<T>::min() / epsilon);
    rough_ = may_be_rough && !inverse.accurate() && inverse.growth * epsilon < 0.01;
    reflected_ = !rough_ && !inverse.accurate();
    if (!reflected_) {
      mix_ = std::move(inverse.w);
      return times(context_, mix_.view().transposed(), sweep.moments.view());
    }
    const MatrixView<T> y = sweep.coordinates.view();
    Matrix<T> columns(y.cols, y.rows);
    load<T>(y.transposed(), columns.view());
    orthonormalize_rows(columns.view());
    load<T>(columns.view().transposed(), y);
    sweep = data_.matrix().sweep(context_, {}, std::move(sweep.coordinates));
    return std::move(sweep.moments);
  }

  Context& context_;
  const DataMatrix<T>& data_;
  std::uint64_t seed_;
  std::uint64_t restarts_ = 0;
  Matrix<double> directions_;  // V
  Matrix<double> previous_;    // The V before, in the same combinations; empty without momentum.
  Matrix<T> coordinates_;      // Y, or Q if Y was too near to dependent.
  Matrix<double> mix_;         // The left singular vectors are coordinates_·mix_.
  SingularSystem found_;
  std::vector<double> start_values_;  // The singular values of X·Vᵀ.
  bool stepped_ = false;
  bool random_ = false;
  bool rough_ = false;
  bool reflected_ = false;
};

}  // namespace sketchmul
