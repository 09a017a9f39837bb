#include "sketchmul/sketch.hpp"

#include <fmt/format.h>

#include <array>
#include <limits>

#include "core/names.hpp"
#include "core/random.hpp"
#include "engine/multiply_sources.hpp"
#include "estimators/apply_sketch.hpp"

namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 5> kind_names = {"gaussian", "sign", "countsketch",
                                                        "sparse_sign", "hadamard"};

Index checked_size(Index size) {
  constexpr Index most = std::numeric_limits<std::int32_t>::max();
  if (size >= 1 && size <= most) return size;
  throw ArgumentError(fmt::format("size must be at least 1 and at most {}, not {}", most, size));
}

Index resolve_nonzeros(SketchKind kind, const SketchOptions& options) {
  if (kind != SketchKind::sparse_sign) {
    const Index fixed = kind == SketchKind::countsketch ? 1 : options.size;
    if (options.nonzeros.value_or(fixed) == fixed) return fixed;
    throw ArgumentError(
        fmt::format("nonzeros can be chosen for sparse_sign, not for {}", to_string(kind)));
  }
  const Index count = options.nonzeros.value_or(std::min<Index>(8, options.size));
  if (count >= 1 && count <= options.size) return count;
  throw ArgumentError(
      fmt::format("nonzeros must be from 1 to the size, {}, not {}", options.size, count));
}

template <class T>
Matrix<T> sketched(const Sketch& sketch, const Operand<T>& x, const ApplyOptions& options) {
  Context context(options.threads, options.progress);
  return apply_sketch(context, sketch, *make_source(x, {"X"}), options.first_row);
}

template <class T>
Matrix<T> sketched_product(const Sketch& sketch, const Operand<T>& a, const Operand<T>& b,
                           const ApplyOptions& options) {
  Context context(options.threads, options.progress);
  const SourcePair<T> sources(a, b);
  require_memory(a.rows(), b.cols(), sizeof(T));
  const Matrix<T> right = apply_sketch(context, sketch, sources.right(), options.first_row);
  if (sources.symmetric()) return multiply_sources<T>(context, right, right);
  const Matrix<T> left = apply_sketch(context, sketch, sources.left(), options.first_row);
  return multiply_sources<T>(context, left, right);
}

}  // namespace

std::string_view to_string(SketchKind kind) {
  return kind_names.at(static_cast<std::size_t>(kind));
}

SketchKind parse_sketch_kind(std::string_view name) {
  return parse_name<SketchKind>(kind_names, name, "kind");
}

Sketch::Sketch(SketchKind kind, const SketchOptions& options)
    : kind_(kind),
      size_(checked_size(options.size)),
      nonzeros_(resolve_nonzeros(kind, options)),
      seed_(resolve_seed(options.rng)) {}

Matrix<float> Sketch::apply(const Operand<float>& x, const ApplyOptions& options) const {
  return sketched(*this, x, options);
}
Matrix<double> Sketch::apply(const Operand<double>& x, const ApplyOptions& options) const {
  return sketched(*this, x, options);
}

Matrix<float> Sketch::matmul(const Operand<float>& a, const Operand<float>& b,
                             const ApplyOptions& options) const {
  return sketched_product(*this, a, b, options);
}
Matrix<double> Sketch::matmul(const Operand<double>& a, const Operand<double>& b,
                              const ApplyOptions& options) const {
  return sketched_product(*this, a, b, options);
}

}  // namespace sketchmul
