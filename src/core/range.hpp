#pragma once

#include <algorithm>
#include <type_traits>

#include "sketchmul/matrix.hpp"

namespace sketchmul {

/// A read-only view that takes no part in template deduction, so that mutable views convert to it.
template <class T>
using ConstView = std::type_identity_t<MatrixView<const T>>;

constexpr Index ceil_div(Index a, Index b) {
  return (a + b - 1) / b;
}

constexpr Index round_up(Index a, Index multiple) {
  return ceil_div(a, multiple) * multiple;
}

struct Range {
  Index first = 0;
  Index count = 0;

  Index end() const { return first + count; }
  /// How many pieces of `size` cover the range.
  Index pieces(Index size) const { return ceil_div(count, size); }
  /// Piece number `i`; the last may be short.
  Range piece(Index i, Index size) const {
    return {first + i * size, std::min(size, count - i * size)};
  }
};

}  // namespace sketchmul

// Compiles a template for float and for double: a function that has no overloads, or a type.
// NOLINTBEGIN(bugprone-macro-parentheses): these are names.
#define SKETCHMUL_INSTANTIATE(function)               \
  template decltype(function<float>) function<float>; \
  template decltype(function<double>) function<double>
#define SKETCHMUL_INSTANTIATE_TYPE(type) \
  template type<float>;                  \
  template type<double>
// NOLINTEND(bugprone-macro-parentheses)
