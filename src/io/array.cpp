#include "io/array.hpp"

#include <fmt/format.h>

#include <array>

#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

// Leaves room to add offsets and to widen elements without overflow.
constexpr Index largest_array = Index{1} << 56U;
constexpr Index least_shared = Index{8} << 20U;

}  // namespace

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
  std::string text;
  for (const Index extent : shape) text += fmt::format("{}{}", text.empty() ? "" : ", ", extent);
  return fmt::format("({}{})", text, shape.size() == 1 ? "," : "");
}

template void Array::read(Range, float*) const;
template void Array::read(Range, double*) const;
template void Array::read(Range, Index*) const;
template std::shared_ptr<float> Array::in_memory(Context&) const;
template std::shared_ptr<double> Array::in_memory(Context&) const;
template std::shared_ptr<std::int32_t> Array::in_memory(Context&) const;
template std::shared_ptr<Index> Array::in_memory(Context&) const;

}  // namespace sketchmul::io
