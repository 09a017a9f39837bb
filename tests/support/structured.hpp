#pragma once

#include <array>

#include "support/matrices.hpp"

// Matrices whose rounding errors share a sign instead of cancelling.
namespace sketchmul::testing {

enum class Family { constant, bumps, sorted, tiled, few_values, low_rank };
inline constexpr std::array families = {Family::constant, Family::bumps,      Family::sorted,
                                        Family::tiled,    Family::few_values, Family::low_rank};

template <class T>
Matrix<T> structured(Family family, Index rows, Index cols) {
  const Matrix<double> noise = normal_matrix<double>(rows, 16, 1);
  const auto entry = [&](Index i, Index j) -> double {
    switch (family) {
      case Family::constant:
        return 0.7931501767953921;
      case Family::bumps:
        return j == i % 16 ? 0.45 : 0.3;
      case Family::sorted:
        return 3 * i < rows ? 0.67 : -0.33;
      case Family::tiled:
        return noise(i % 7, j % 5);
      case Family::few_values:
        return 0.1 + 0.3 * static_cast<double>((i + j / 97) % 3);
      default:
        return 2 + noise(i, j % 2) + 0.1 * noise(i, j % 13 + 2);
    }
  };
  Matrix<T> result(rows, cols);
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < cols; ++j) result(i, j) = static_cast<T>(entry(i, j));
  }
  return result;
}

/// leftᵀ·right, about the means if `centred`, in the widest type there is.
template <class A, class B>
Matrix<double> wide_product(MatrixView<A> left, MatrixView<B> right, bool centred = false) {
  const auto means_of = [&](auto side) {
    std::vector<long double> means(side.cols);
    for (Index j = 0; j < side.cols && centred; ++j) {
      for (Index k = 0; k < side.rows; ++k) means[j] += side(k, j);
      means[j] /= side.rows;
    }
    return means;
  };
  const std::vector<long double> a = means_of(left);
  const std::vector<long double> b = means_of(right);
  Matrix<double> product(left.cols, right.cols);
  for (Index i = 0; i < left.cols; ++i) {
    for (Index j = 0; j < right.cols; ++j) {
      long double sum = 0;
      for (Index k = 0; k < left.rows; ++k) sum += (left(k, i) - a[i]) * (right(k, j) - b[j]);
      product(i, j) = static_cast<double>(sum);
    }
  }
  return product;
}

}  // namespace sketchmul::testing
