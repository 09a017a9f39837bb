#pragma once

#include <cmath>
#include <random>

#include "core/range.hpp"

// Test data and truths that share no code with the library.
namespace sketchmul::testing {

template <class T>
Matrix<T> normal_matrix(Index rows, Index cols, unsigned seed) {
  std::mt19937 engine(seed);
  std::normal_distribution<double> normal;
  Matrix<T> result(rows, cols);
  for (Index i = 0; i < result.size(); ++i) result.data()[i] = static_cast<T>(normal(engine));
  return result;
}

template <class A, class B>
Matrix<double> plain_product(MatrixView<A> a, MatrixView<B> b) {
  Matrix<double> c = Matrix<double>::zeros(a.rows, b.cols);
  for (Index l = 0; l < a.cols; ++l) {
    for (Index i = 0; i < a.rows; ++i) {
      for (Index j = 0; j < b.cols; ++j) c(i, j) += static_cast<double>(a(i, l)) * b(l, j);
    }
  }
  return c;
}

template <class A, class B>
double distance(MatrixView<A> a, MatrixView<B> b) {
  double sum = 0;
  for (Index i = 0; i < a.rows; ++i) {
    for (Index j = 0; j < a.cols; ++j) sum += std::pow(static_cast<double>(a(i, j)) - b(i, j), 2);
  }
  return std::sqrt(sum);
}

template <class A>
double norm(MatrixView<A> a) {
  const double zero = 0;
  return distance(a, MatrixView<const double>{&zero, a.rows, a.cols, 0, 0});
}

}  // namespace sketchmul::testing
