#include "bounds/direction.hpp"

#include "bounds/certificate.hpp"
#include "bounds/rounding.hpp"
#include "engine/algebra.hpp"
#include "kernels/lapack.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/wide_product.hpp"

namespace sketchmul {
namespace {

constexpr int most_powers = 4;

/// The least η ≤ 1 that is too large to be ‖M‖₂. With R = MᵏΩ as computed, and rounding errors of
/// at most (1 + η)·errors[j] in step j, the top eigenvector shows ηᵏ·seen ≤ ‖R‖₂ + Σ ηᵏ⁻¹⁻ʲ·those.
double least_excluded(double norm, std::span<const double> errors, double seen) {
  const auto excluded = [&](double eta) {
    double level = seen;
    for (const double error : errors) level = level * eta - (1 + eta) * error;
    return level > norm;
  };
  if (!excluded(1)) return unbounded;
  double high = 1;
  for (double low = 1e-18; high > 1.001 * low;) {
    const double middle = std::sqrt(low * high);
    (excluded(middle) ? high : low) = middle;
  }
  return high;
}

void scale_probes(MatrixView<double> rows, std::span<const double> scales) {
  for (Index i = 0; i < rows.rows; ++i) {
    for (Index j = 0; j < rows.cols; ++j) rows(i, j) *= scales[j];
  }
}

/// The most roundings in a sum of `times_in_blocks`.
constexpr Index blocked_depth(Index width) {
  return 64 + width / 64 + 4;
}

/// vectors·matrix, for a square matrix.
template <class T>
Matrix<double> times_in_blocks(const Tile<double>& vectors, ConstView<T> matrix) {
  auto product = Matrix<double>::zeros(vectors.rows(), matrix.cols);
  const Range all{0, matrix.rows};
  for (Index i = 0; i < all.pieces(64); ++i) {
    const Range block = all.piece(i, 64);
    auto part = Matrix<double>::zeros(vectors.rows(), matrix.cols);
    const Tile<double> some(vectors.view().block(0, block.first, vectors.rows(), block.count));
    add_wide_product<T>(part.view(), some.view(), matrix.row_range(block.first, block.count));
    add_to<double>(product.view(), part.view());
  }
  return product;
}

}  // namespace

TrueGram gram_at_hand(MatrixView<const double> gram, double entry_error) {
  return {[gram](const Tile<double>& vectors) { return times_in_blocks<double>(vectors, gram); }, 0,
          entry_error + rounding_error<double>(blocked_depth(gram.rows))};
}

template <class T>
double direction_bound(Context& context, ConstView<T> result, const Tolerance& tolerance,
                       const TrueGram& truth, const StreamFor<Purpose::probe>& stream, Risk risk) {
  const Index width = result.rows;
  if (width == 0) return 0;
  context.stage("measuring directions");

  // UᵀU = D·(result + ridge)·D, for powers of two D that bring the diagonal near one.
  std::vector<double> scales(width);
  double trace = 0;
  for (Index i = 0; i < width; ++i) {
    const double diagonal = result(i, i) + tolerance.ridge();
    if (!(diagonal > 0x1p-900 && diagonal < 0x1p900)) return unbounded;
    scales[i] = std::ldexp(1.0, -std::ilogb(std::sqrt(diagonal)));
    trace += diagonal * scales[i] * scales[i];
  }
  auto u = Matrix<double>::zeros(width, width);
  for_each_row(context, width, width, [&](Index i) {
    for (Index j = i; j < width; ++j) u(i, j) = result(i, j) * scales[i] * scales[j];
    u(i, i) += tolerance.ridge() * scales[i] * scales[i];
  });
  if (!cholesky(context, u.view())) return unbounded;

  const double seen = std::sqrt(chi_squared_floor(direction_probes, risk.split(0.9).spend()));
  const double seen_by_inverse =
      std::sqrt(chi_squared_floor(direction_probes, std::move(risk).spend()));
  const double solving = rounding_error<double>(width + 8) * std::sqrt(trace);
  const double by_columns = truth.column_error * std::sqrt(trace);
  const double by_entries =
      (truth.entry_error + rounding_error<double>(blocked_depth(width))) * trace;

  // Powers of M = U⁻ᵀ·D·(result − G)·D·U⁻¹, on normal vectors.
  Tile<double> probes(direction_probes, width);
  stream.fill_normal(0, probes.view());
  std::vector<double> errors;
  double inverse = 0;    // At least ‖U⁻¹‖₂.
  double factoring = 0;  // How far UᵀU is from what it stands for, relative, in any direction.
  for (;;) {
    const double before = norm_of(probes.view());
    solve_triangle(u.view(), probes.view().transposed(), false);
    const double solved = norm_of(probes.view());
    if (errors.empty()) {
      inverse = spectral_norm(probes.view()) / (seen_by_inverse - solving * solved);
      factoring = inverse * inverse * solving * std::sqrt(trace);
      if (!(inverse > 0 && factoring < 0.5)) return unbounded;
    }
    scale_probes(probes.view(), scales);
    Matrix<double> gap = times_in_blocks<T>(probes, result);
    add_to<double>(gap.view(), truth.times(probes).view(), -1);
    scale_probes(gap.view(), scales);
    copy(gap.view(), probes.view());
    solve_triangle(u.view(), probes.view().transposed(), true);
    const double after = norm_of(probes.view());
    errors.push_back(1.5 * (inverse * by_columns * (2 + inverse * by_columns) * before +
                            (inverse * by_entries + solving) * solved + inverse * solving * after));

    const double eta = least_excluded(spectral_norm(probes.view()), errors, seen);
    const double bound = eta + factoring < 1 ? eta / (1 - eta - factoring) : unbounded;
    // The growth of the probes is at most ‖M‖₂, and more powers do not reduce their rounding.
    const bool hopeless = !(std::max(after / before, errors[0] / seen) < tolerance.rtol);
    if (bound <= tolerance.rtol || hopeless || errors.size() == most_powers) return bound;
  }
}

SKETCHMUL_INSTANTIATE(direction_bound);

}  // namespace sketchmul
