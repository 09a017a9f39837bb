#pragma once

#include <bit>
#include <type_traits>

#include "sketchmul/matrix.hpp"

namespace sketchmul::io {

static_assert(std::endian::native == std::endian::little, "the writers assume little-endian bytes");

enum class Kind { boolean, signed_integer, unsigned_integer, floating, brain_float };

/// How a file stores one number.
struct Element {
  Kind kind = Kind::floating;
  Index size = 8;
  bool big_endian = false;

  bool operator==(const Element&) const = default;
  bool is_integer() const { return kind == Kind::signed_integer || kind == Kind::unsigned_integer; }
  bool fits_float32() const {
    return (kind == Kind::floating || kind == Kind::brain_float) && size <= 4;
  }
  bool is_supported() const;
};

template <class T>
constexpr Element element_of() {
  return {std::is_integral_v<T> ? Kind::signed_integer : Kind::floating, sizeof(T)};
}

/// Decodes `count` elements, which need not be aligned. Only integers convert to an integer `T`.
template <class T>
void decode(const char* from, Element element, Index count, T* to);

}  // namespace sketchmul::io
