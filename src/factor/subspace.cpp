#include "factor/subspace.hpp"

#include <cmath>

#include "engine/algebra.hpp"
#include "factor/triangular.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

template <class T>
constexpr double epsilon = std::numeric_limits<T>::epsilon();

/// How far a squared singular value still is from its limit, if the last step raised it from
/// `before` and the largest that the subspace leaves out is `edge`. It is exact if the error
/// lies at the edge, and too large if it lies below.
double remaining_gain(double square, double before, double edge, double rounding) {
  const double gain = square - before - rounding;
  if (gain <= 0) return 0;
  return before > edge ? gain * edge / (before - edge) : std::numeric_limits<double>::infinity();
}

}  // namespace

template <class T>
void SubspaceIteration<T>::restart(MatrixView<const double> directions, Index size) {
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

template <class T>
void SubspaceIteration<T>::step(bool last) {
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

/// QᵀX. It follows from the sweep alone if the columns of Y are far from dependent, as they are
/// once V is near the singular vectors. Otherwise reflections replace Y by Q, for a second pass.
template <class T>
Matrix<double> SubspaceIteration<T>::orthonormal_moments(Sweep<T>& sweep, bool may_be_rough) {
  InverseCholesky inverse =
      inverse_cholesky(sweep.overlap.view(), std::numeric_limits<T>::min() / epsilon<T>);
  rough_ = may_be_rough && !inverse.accurate() && inverse.growth * epsilon<T> < 0.01;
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
  return data_.matrix().moments(context_, y);
}

/// V ← V·(XᵀX − e/2) − (e/4)²·(the V before), made orthonormal: the recurrence of the Chebyshev
/// polynomials that stay small up to e, the least squared singular value in the subspace.
template <class T>
void SubspaceIteration<T>::advance() {
  const double edge = values().back() * values().back();
  Matrix<double> plain = std::move(found_.right);
  if (!reflected_ && values().back() > std::sqrt(epsilon<T>) * values().front()) {
    // The combinations that turn V·XᵀX into the right singular vectors.
    Matrix<double> turn(mix_.view().transposed());
    for (Index i = 0; i < size(); ++i) scale_row(&turn(i, 0), size(), 1 / values()[i], &turn(i, 0));
    const Matrix<double> turned = times(context_, turn.view(), directions_.view());
    Matrix<double> next(plain.rows(), plain.cols());
    load<double>(plain.view(), next.view());
    add_to<double>(next.view(), turned.view(), -edge / 2);
    if (previous_.size() > 0) {
      multiply<double>(context_, turn.view(), previous_.view(), next.view(), -edge * edge / 16, 1);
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

template <class T>
bool SubspaceIteration<T>::complete() const {
  return size() == std::min(data_.rows, data_.cols);
}

/// Rounding along a vector is in proportion to the columns that it is made of. Beside a column in
/// large units, it is far less than the largest singular value would suggest.
template <class T>
std::vector<double> SubspaceIteration<T>::rounding_shares(Index rank) const {
  std::vector<double> shares(rank, 1);
  for (Index i = 0; i < rank && values().front() > 0; ++i) {
    const double share = magnitude_along(&found_.right(i, 0), data_.lengths) / values().front();
    // The small matrices are factored in float64, which rounds them as a whole.
    shares[i] = std::min(share + 16 * epsilon<double> / epsilon<T>, 1.0);
  }
  return shares;
}

template <class T>
bool SubspaceIteration<T>::converged(Index rank, double accuracy) const {
  if (complete()) return true;
  if (rough_) return false;
  const double largest = std::sqrt(values().front() * values().front() + data_.squared_offset);
  const double norm = std::sqrt(data_.squared_norm + data_.squared_offset);
  const double edge = values().back() * values().back();
  const std::vector<double> shares = rounding_shares(rank);
  double missing = 0;
  for (Index i = 0; i < rank; ++i) {
    const double square = values()[i] * values()[i];
    const double unit = 4 * epsilon<T> * shares[i];
    const double rounding = 4 * unit * largest * values()[i] + std::pow(unit * norm, 2);
    const double gain = remaining_gain(square, start_values_[i] * start_values_[i], edge, rounding);
    if (gain > 2 * accuracy * square) return false;
    missing += gain;
  }
  double captured = 0;
  double left_out = std::max(subtracted_residual() - subtraction_rounding(), 0.0);
  for (Index i = 0; i < size(); ++i) (i < rank ? captured : left_out) += values()[i] * values()[i];
  return missing <= std::min(accuracy * captured, std::sqrt(accuracy) * left_out);
}

template <class T>
double SubspaceIteration<T>::movement(Index rank) const {
  Matrix<double> outside(right(rank));
  // Twice, since V is not quite orthonormal.
  for (int repeat = 0; repeat < 2; ++repeat) {
    const Matrix<double> inside = times(context_, outside.view(), directions_.view().transposed());
    multiply<double>(context_, inside.view(), directions_.view(), outside.view(), -1, 1);
  }
  const std::vector<double> shares = rounding_shares(rank);
  double most = 0;
  for (Index i = 0; i < rank; ++i) {
    most = std::max(most, values()[i] * norm_of(outside.view().row_range(i, 1)) / shares[i]);
  }
  return most;
}

template <class T>
Matrix<T> SubspaceIteration<T>::left(Index count) const {
  const Matrix<T> mix(mix_.view().block(0, 0, size(), count));
  return times<T>(context_, coordinates_.view(), mix.view());
}

template <class T>
void SubspaceIteration<T>::flip(Index i) {
  for (Index j = 0; j < size(); ++j) mix_(j, i) = -mix_(j, i);
  scale_row(&found_.right(i, 0), found_.right.cols(), -1.0, &found_.right(i, 0));
}

template <class T>
double SubspaceIteration<T>::subtracted_residual() const {
  double rest = data_.squared_norm;
  for (const double value : values()) rest -= value * value;
  return rest;
}

/// The sums behind ‖X‖² run along a row, and those behind the values over a block of rows. On
/// repeated values their errors share a sign, so the allowance grows with their whole length.
template <class T>
double SubspaceIteration<T>::subtraction_rounding() const {
  constexpr Index longest_block = 4096;
  const Index additions = data_.cols + 2 * std::min(data_.rows, longest_block) + 256;
  return epsilon<T> / 2 * static_cast<double>(additions) *
         (data_.squared_norm + data_.squared_offset);
}

template <class T>
bool SubspaceIteration<T>::can_subtract() const {
  return rough_ || subtracted_residual() > 8 * subtraction_rounding();
}

template <class T>
double SubspaceIteration<T>::squared_residual() const {
  return can_subtract() ? std::max(subtracted_residual(), 0.0) : measured_residual();
}

template <class T>
double SubspaceIteration<T>::residual_rounding() const {
  return can_subtract() ? subtraction_rounding() : 0;
}

template <class T>
double SubspaceIteration<T>::measured_residual() const {
  constexpr Index probes = 32;
  Matrix<double> scaled = found_.right;
  scale_rows(scaled.view(), values());
  const Matrix<double> rows = times(context_, mix_.view(), scaled.view());
  const std::optional<double> exact =
      data_.squared_distance(context_, coordinates_.view(), Matrix<T>(rows.view()).view());
  if (exact) return *exact;
  // X·Ω − U·Σ·V·Ω
  const Matrix<double> omega =
      normal_matrix({seed_, Purpose::probe, restarts_}, probes, data_.cols);
  Matrix<T> error = data_.matrix().coordinates(context_, Matrix<T>(omega.view()).view());
  const Matrix<T> mixed(times(context_, rows.view(), omega.view().transposed()).view());
  multiply<T>(context_, coordinates_.view(), mixed.view(), error.view(), -1, 1);
  return sum_of_squares<T>(error.view()) / probes;
}

template class SubspaceIteration<float>;
template class SubspaceIteration<double>;

}  // namespace sketchmul
