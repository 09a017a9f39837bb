#pragma once

#include <cmath>
#include <limits>

#include "engine/arithmetic.hpp"
#include "engine/panel_loader.hpp"

// The worst case of rounding. docs/proofs.md derives these bounds and uses the same letters.
namespace sketchmul {

template <class T>
constexpr double unit_roundoff = std::numeric_limits<T>::epsilon() / 2;

/// γ: the most that so many roundings can change a number, relative to it before or after.
template <class T>
double rounding_error(Index depth) {
  constexpr double u = unit_roundoff<T>;
  return std::expm1(static_cast<double>(depth) * u * (1 + 2 * u));
}

/// What underflow may take from a sum of so many products. It counts the smallest normal number for
/// each, so it holds where smaller ones are flushed to zero.
template <class T>
double underflow(Index count) {
  return static_cast<double>(count) * std::numeric_limits<T>::min();
}

/// Those two for float32 or float64, as a value.
inline double rounding_error(Precision precision, Index depth) {
  return precision == Precision::float32 ? rounding_error<float>(depth)
                                         : rounding_error<double>(depth);
}
inline double underflow(Precision precision, Index count) {
  return precision == Precision::float32 ? underflow<float>(count) : underflow<double>(count);
}

/// What underflow may take from all entries of a product.
template <class T>
double underflow(const ProductShape& shape) {
  return underflow<T>(shape.terms + 1) *
         std::sqrt(static_cast<double>(shape.rows) * static_cast<double>(shape.cols));
}

/// Upper bounds on the sizes of some terms.
struct TermSizes {
  double mass = 0;   ///< W = Σ ‖aₖ‖‖bₖ‖, which is zero only if every term is.
  double left = 0;   ///< √Σ ‖aₖ‖²
  double right = 0;  ///< √Σ ‖bₖ‖²

  void merge(const TermSizes& other) {
    *this = {mass + other.mass, std::hypot(left, other.left), std::hypot(right, other.right)};
  }
};

/// The sizes of the terms with these norms, each of which may be short by `width` roundings.
template <class T>
TermSizes sizes_of(std::span<const double> left, std::span<const double> right, Index width);

template <class T>
TermSizes sizes_of(Panel<const T> terms);

/// The error of factor·Σ terms, if no part of any term is rounded more than `depth` times.
template <class T>
double product_rounding(const ProductShape& shape, Index depth, double mass, double factor = 1) {
  mass = std::min(mass, std::numeric_limits<double>::max());
  const double lost = std::min(2 * factor * mass, underflow<T>(shape) * std::max(factor, 1.0));
  return rounding_error<T>(depth) * mass * factor + lost;
}

/// The error of n·ā·b̄ᵀ, if each mean errs by at most `relative` times the root mean square of its
/// side. `left` and `right` are √n times the norms of the means.
inline double mean_term_rounding(double relative, const TermSizes& sizes, double left,
                                 double right) {
  if (sizes.left == 0 || sizes.right == 0) return 0;
  return relative * sizes.left * (right + relative * sizes.right) + relative * sizes.right * left;
}

}  // namespace sketchmul
