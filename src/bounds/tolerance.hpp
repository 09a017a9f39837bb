#pragma once

// What is asked for, what has been shown, and the one rule that compares them.

#include <algorithm>
#include <cmath>
#include <limits>

#include "sketchmul/product.hpp"

namespace sketchmul {

constexpr double unbounded = std::numeric_limits<double>::infinity();

/// On the error E of a result C. What has not been shown is unbounded.
struct ErrorBound {
  ErrorBound(double frobenius = 0, double entry = unbounded) : frobenius(frobenius), entry(entry) {}

  double frobenius;              ///< On ‖E‖.
  double entry;                  ///< On |Eᵢⱼ| / ‖aᵢ‖‖bⱼ‖, underflow apart.
  double direction = unbounded;  ///< On |vᵀEv| / (vᵀCv + ridge).

  /// For the sum of two errors.
  ErrorBound& operator+=(const ErrorBound& other) {
    return *this = {frobenius + other.frobenius, entry + other.entry};
  }
  friend ErrorBound operator+(ErrorBound a, const ErrorBound& b) { return a += b; }
  /// For a multiple of the error.
  friend ErrorBound operator*(double factor, const ErrorBound& b) {
    return {factor * b.frobenius, factor * b.entry};
  }
  /// For the same error where the whole product has a factor.
  ErrorBound with_factor(double factor) const { return {factor * frobenius, entry}; }
};

struct Tolerance {
  double rtol = 0;
  double atol = 0;
  Norm norm = Norm::frobenius;
  /// For one part of a longer sum: its share of rtol in the Frobenius norm, and what the parts
  /// before it have left unspent there.
  double share = 1;
  double unspent = 0;

  /// An atol alone bounds the Frobenius norm, and so every entry and every direction.
  static Tolerance of(const Options& options) {
    return {options.rtol, options.atol, options.rtol > 0 ? options.norm : Norm::frobenius};
  }

  bool asks_for_exact() const { return rtol == 0 && atol == 0 && unspent == 0; }
  /// The largest bound b on the error with b ≤ atol + rtol·(size − b), for a result of that size.
  double allowed(double size) const {
    return std::max({atol, unspent, (atol + share * rtol * size) / (1 + share * rtol)});
  }
  /// |vᵀEv| ≤ atol + rtol·vᵀCv says that C plus this is right to within rtol.
  double ridge() const { return atol / rtol; }
  /// For the same sum without its factor.
  Tolerance without(double factor) const {
    return {rtol, atol / factor, norm, share, unspent / factor};
  }

  /// `size` is the Frobenius norm of the result.
  bool accepts(const ErrorBound& bound, double size) const {
    if (bound.frobenius <= atol) return true;
    if (norm == Norm::direction) return bound.direction <= rtol;
    return std::isfinite(bound.frobenius) && bound.frobenius <= allowed(size) &&
           (norm == Norm::frobenius || bound.entry <= rtol);
  }
};

}  // namespace sketchmul
