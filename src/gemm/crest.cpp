#include "gemm/crest.hpp"

#include <cmath>
#include <numeric>
#include <vector>

#include "gemm/int8_kernels.hpp"
#include "kernels/load.hpp"
#include "kernels/packed_int8.hpp"

namespace sketchmul {
namespace {

constexpr Index most_columns = 256;
constexpr Index groups = 4;

/// The magnitudes in some evenly spaced columns, one column to a row.
template <class T>
Matrix<float> magnitudes(MatrixView<const T> rows, const std::vector<double>& factors) {
  Matrix<float> result(std::min(rows.cols, most_columns), rows.rows);
  const Index stride = rows.cols / result.rows();
  for (Index i = 0; i < rows.rows; ++i) {
    for (Index j = 0; j < result.rows(); ++j) {
      result(j, i) = static_cast<float>(std::abs(rows(i, j * stride)) * factors[i]);
    }
  }
  return result;
}

/// The squared error of an entry, in units of a level's share of `top` over √6. An entry far below
/// one step mostly rounds to zero, and errs less.
double squared_noise(double entry, double top) {
  return top * std::min(top, 6.0 * 100 * entry);
}

/// With a step for each slice, of which the terms at hand are as good an example as any.
double squared_crest_by_slices(const Matrix<float>& columns, const std::vector<double>& weights) {
  const Range terms{0, columns.cols()};
  double noise = 0;
  double signal = 0;
  for (Index j = 0; j < columns.rows(); ++j) {
    for (Index s = 0; s < terms.pieces(slice_terms); ++s) {
      const Range slice = terms.piece(s, slice_terms);
      const float* first = &columns(j, slice.first);
      // The longer half of a column has about three fifths of its squares.
      const double length =
          std::sqrt(0.6 * std::inner_product(first, first + slice.count, first, 0.0) * slice_terms /
                    static_cast<double>(slice.count));
      const double top = std::max<double>(*std::max_element(first, first + slice.count),
                                          length * paired_levels / longest_half_column);
      for (Index i = slice.first; i < slice.end(); ++i) {
        noise += weights[i] * squared_noise(columns(j, i), top);
        signal += weights[i] * columns(j, i) * columns(j, i);
      }
    }
  }
  return signal > 0 ? noise / signal : 1;
}

double squared_crest_by_panels(const Matrix<float>& columns) {
  const Index group = columns.cols() / groups;
  std::vector<double> largest(columns.rows());
  double within_groups = 0;
  for (Index j = 0; j < columns.rows(); ++j) {
    for (Index g = 0; g < groups; ++g) {
      const double local =
          *std::max_element(&columns(j, g * group), &columns(j, g * group) + group);
      within_groups += local * local / groups;
      largest[j] = std::max(largest[j], local);
    }
  }
  if (within_groups == 0) return 1;
  // The largest entries grew so much from a quarter of the terms to all, and grow on to a panel.
  const double growth =
      std::inner_product(largest.begin(), largest.end(), largest.begin(), 0.0) / within_groups;
  const double stretch = std::pow(growth, 0.75);
  double noise = 0;
  double signal = 0;
  for (Index j = 0; j < columns.rows(); ++j) {
    const double top = stretch * largest[j];
    for (Index i = 0; i < columns.cols(); ++i) {
      noise += squared_noise(columns(j, i), top);
      signal += columns(j, i) * columns(j, i);
    }
  }
  return noise / signal;
}

}  // namespace

template <class T>
double forecast_crest(std::span<const MatrixView<const T>> sides) {
  const Index terms = sides.front().rows;
  Matrix<T> squares(2, terms);
  squared_row_norms<T>(sides.front(), &squares(0, 0));
  squared_row_norms<T>(sides.back(), &squares(1, 0));
  std::vector<double> weights(terms);
  for (Index i = 0; i < terms; ++i) weights[i] = std::sqrt(double{squares(0, i)} * squares(1, i));
  std::vector<double> sorted = weights;
  std::sort(sorted.rbegin(), sorted.rend());
  // As in the kernels, the factors of a term are balanced, and one sets the heaviest terms aside.
  const double heavy = packs_int8() ? sorted.front() : 2 * sorted[terms / 32];
  double sum = 0;
  for (Index s = 0; s < std::ssize(sides); ++s) {
    std::vector<double> factors(terms);
    for (Index i = 0; i < terms; ++i) {
      if (weights[i] > 0 && weights[i] <= heavy) factors[i] = std::sqrt(weights[i] / squares(s, i));
    }
    const Matrix<float> columns = magnitudes(sides[s], factors);
    sum +=
        packs_int8() ? squared_crest_by_slices(columns, weights) : squared_crest_by_panels(columns);
  }
  return std::sqrt(sum / static_cast<double>(sides.size()));
}

template double forecast_crest(std::span<const MatrixView<const float>>);
template double forecast_crest(std::span<const MatrixView<const double>>);

}  // namespace sketchmul
