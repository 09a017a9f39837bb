#include "io/array.hpp"

#include <fmt/ranges.h>

#include <array>
#include <cstring>
#include <limits>

namespace sketchmul::io {
namespace {

// Leaves room to add offsets and to widen elements without overflow.
constexpr Index largest_array = Index{1} << 56U;
constexpr Index least_shared = Index{8} << 20U;

float from_half(std::uint16_t bits) {
  const std::uint32_t magnitude = bits & 0x7FFFU;
  // Moved into place, the exponent is short by the difference of the biases, subnormals included.
  const float value = magnitude < 0x7C00U    ? std::bit_cast<float>(magnitude << 13U) * 0x1p112F
                      : magnitude == 0x7C00U ? std::numeric_limits<float>::infinity()
                                             : std::numeric_limits<float>::quiet_NaN();
  return magnitude == bits ? value : -value;
}

float from_brain_float(std::uint16_t bits) {
  return std::bit_cast<float>(static_cast<std::uint32_t>(bits) << 16U);
}

template <class Raw, class T, class Convert>
void decode_as(const char* from, Index count, T* to, Convert convert) {
  for (Index i = 0; i < count; ++i) {
    Raw raw;
    std::memcpy(&raw, from + i * sizeof(Raw), sizeof(Raw));
    to[i] = static_cast<T>(convert(raw));  // NOLINT(bugprone-signed-char-misuse)
  }
}

/// Decodes as whichever of the types has that size.
template <class... Raw, class T>
void decode_by_size(const char* from, Index size, Index count, T* to) {
  const auto same = [](auto raw) { return raw; };
  std::ignore = ((size == sizeof(Raw) && (decode_as<Raw>(from, count, to, same), true)) || ...);
}

template <class T>
void decode_native(const char* from, Element element, Index count, T* to) {
  using std::int8_t, std::int16_t, std::int32_t, std::int64_t;
  using std::uint8_t, std::uint16_t, std::uint32_t, std::uint64_t;
  if (element.kind == Kind::signed_integer) {
    decode_by_size<int8_t, int16_t, int32_t, int64_t>(from, element.size, count, to);
  } else if (element.kind == Kind::unsigned_integer) {
    decode_by_size<uint8_t, uint16_t, uint32_t, uint64_t>(from, element.size, count, to);
  } else if constexpr (std::is_floating_point_v<T>) {
    if (element.kind == Kind::boolean) {
      decode_as<uint8_t>(from, count, to, [](uint8_t raw) { return raw != 0; });
    } else if (element.kind == Kind::brain_float) {
      decode_as<uint16_t>(from, count, to, from_brain_float);
    } else if (element.size == 2) {
      decode_as<uint16_t>(from, count, to, from_half);
    } else {
      decode_by_size<float, double, long double>(from, element.size, count, to);
    }
  }
}

}  // namespace

bool Element::is_supported() const {
  if (kind == Kind::boolean) return size == 1;
  if (kind == Kind::brain_float) return size == 2;
  if (size == 2 || size == 4 || size == 8) return true;
  return size == (kind == Kind::floating ? Index{sizeof(long double)} : 1);
}

template <class T>
void decode(const char* from, Element element, Index count, T* to) {
  if (count == 0) return;
  if (element == element_of<T>()) return void(std::memcpy(to, from, count * sizeof(T)));
  if (!element.big_endian) return decode_native(from, element, count, to);
  std::array<char, 4096> swapped;
  const Index step = std::ssize(swapped) / element.size;
  for (Index first = 0; first < count; first += step) {
    const Index length = std::min(step, count - first);
    for (Index i = 0; i < length; ++i) {
      const char* bytes = from + (first + i) * element.size;
      std::reverse_copy(bytes, bytes + element.size, swapped.data() + i * element.size);
    }
    decode_native(swapped.data(), element, length, to + first);
  }
}

Index Array::bytes() const {
  Index product = element.size;
  for (const Index extent : shape) {
    if (extent < 0 || __builtin_mul_overflow(product, std::max<Index>(extent, 1), &product) ||
        product > largest_array) {
      throw DataError(fmt::format("it claims the impossible shape {}", shape_text(shape)));
    }
  }
  return std::find(shape.begin(), shape.end(), 0) == shape.end() ? product : 0;
}

template <class T>
void Array::read(Range elements, T* to) const {
  const Range bytes = place_of(elements);
  if (element == element_of<T>()) return storage->read(bytes, reinterpret_cast<char*>(to));
  std::array<char, std::size_t{1} << 16U> raw;
  const Index step = std::ssize(raw) / element.size;
  for (Index i = 0; i < elements.pieces(step); ++i) {
    const Range piece = bytes.piece(i, step * element.size);
    storage->read(piece, raw.data());
    decode(raw.data(), element, piece.count / element.size, to + i * step);
  }
}

template <class T>
std::shared_ptr<T> Array::in_memory(Context& context) const {
  // A spool reserves far more addresses than it fills, so thousands of small ones cannot be kept.
  if (in_place<T>() != nullptr && bytes() >= least_shared) return {storage, in_place<T>()};
  const auto copy = std::make_shared<Matrix<T>>(rows(), cols());
  const Range all{0, copy->size()};
  constexpr Index step = Index{1} << 20U;
  context.stage("loading");
  context.for_each(all.pieces(step), [&](Index task, int /*worker*/) {
    const Range piece = all.piece(task, step);
    read(piece, copy->data() + piece.first);
  });
  storage->check_unchanged();
  return {copy, copy->data()};
}

std::string shape_text(const std::vector<Index>& shape) {
  return fmt::format("({}{})", fmt::join(shape, ", "), shape.size() == 1 ? "," : "");
}

void for_each_piece(Context& context, Range all, Index step,
                    const std::function<void(Range)>& visit) {
  for (Index i = 0; i < all.pieces(step); ++i) {
    visit(all.piece(i, step));
    context.poll(static_cast<double>(i + 1) / static_cast<double>(all.pieces(step)));
  }
}

template void decode(const char*, Element, Index, double*);
template void Array::read(Range, float*) const;
template void Array::read(Range, double*) const;
template void Array::read(Range, Index*) const;
template std::shared_ptr<float> Array::in_memory(Context&) const;
template std::shared_ptr<double> Array::in_memory(Context&) const;
template std::shared_ptr<std::int32_t> Array::in_memory(Context&) const;
template std::shared_ptr<Index> Array::in_memory(Context&) const;

}  // namespace sketchmul::io
