#pragma once

#include <cstring>
#include <memory>
#include <span>
#include <string>
#include <tuple>
#include <variant>
#include <vector>

#include "core/memory.hpp"
#include "sketchmul/error.hpp"
#include "sketchmul/sparse.hpp"

// Values as bytes, between processes that run the same release. Nothing is ever stored this way. A
// class takes part by tying its members together in `fields()`.
namespace sketchmul {

using Bytes = Matrix<std::uint8_t>;
using ByteSpan = std::span<const std::uint8_t>;

inline ByteSpan span_of(const Bytes& bytes) {
  return {bytes.data(), static_cast<std::size_t>(bytes.size())};
}

/// Copies values to bytes or, if `Reads`, back. A writer with no bytes only measures.
template <bool Reads>
class Wire {
 public:
  using Byte = std::conditional_t<Reads, const std::uint8_t, std::uint8_t>;

  explicit Wire(std::span<Byte> bytes = {}) : bytes_(bytes) {}

  Index position() const { return position_; }

  template <class... Values>
  void operator()(Values&... values) {
    (transfer(values), ...);
  }

 private:
  template <class V>
  void raw(V* values, Index count) {
    static_assert(std::is_trivially_copyable_v<V>);
    const Index size = count * static_cast<Index>(sizeof(V));
    if constexpr (Reads) {
      if (size > std::ssize(bytes_) - position_) throw Error("a worker's message is cut short");
      if (size > 0) std::memcpy(values, bytes_.data() + position_, size);
    } else if (size > 0 && !bytes_.empty()) {
      std::memcpy(bytes_.data() + position_, values, size);
    }
    position_ += size;
  }

  Index length(Index value) {
    raw(&value, 1);
    return value;
  }

  template <class V>
  void transfer(V& value) {
    if constexpr (requires { value.fields(); }) {
      std::apply([&](auto&... members) { (*this)(members...); }, value.fields());
    } else {
      raw(&value, 1);
    }
  }

  template <class V>
  void transfer(std::vector<V>& values) {
    values.resize(length(std::ssize(values)));
    if constexpr (std::is_arithmetic_v<V>) {
      raw(values.data(), std::ssize(values));
    } else {
      for (V& value : values) transfer(value);
    }
  }

  void transfer(std::string& text) {
    text.resize(length(std::ssize(text)));
    raw(text.data(), std::ssize(text));
  }

  template <class Rows>
  void transfer_rows(Rows& matrix) {
    const Index rows = length(matrix.rows());
    const Index cols = length(matrix.cols());
    if constexpr (Reads) matrix = Rows(rows, cols);
    for (Index i = 0; i < rows; ++i) raw(matrix.view().row(i), cols);
  }
  template <class V>
  void transfer(Matrix<V>& matrix) {
    transfer_rows(matrix);
  }
  template <class V>
  void transfer(Tile<V>& tile) {
    transfer_rows(tile);
  }

  template <class V>
  void transfer(SparseMatrix<V>& matrix) {
    (*this)(matrix.rows, matrix.cols, matrix.offsets, matrix.columns, matrix.values);
  }

  template <class First, class Second>
  void transfer(std::variant<First, Second>& value) {
    const bool is_second = length(static_cast<Index>(value.index())) == 1;
    if (Reads && is_second) value.template emplace<1>();
    std::visit([&](auto& held) { transfer(held); }, value);
  }

  template <class V>
  void transfer(std::shared_ptr<V>& pointer) {
    if constexpr (Reads) pointer = std::make_shared<V>();
    transfer(*pointer);
  }

  std::span<Byte> bytes_;
  Index position_ = 0;
};

template <class... Values>
Bytes encode(const Values&... values) {
  // Writing changes nothing; one function serves both directions.
  Wire<false> measure;
  measure(const_cast<Values&>(values)...);
  Bytes bytes(1, measure.position());
  Wire<false>({bytes.data(), static_cast<std::size_t>(bytes.size())})(
      const_cast<Values&>(values)...);
  return bytes;
}

template <class V>
V decode(ByteSpan bytes) {
  V value{};
  Wire<true>{bytes}(value);
  return value;
}

}  // namespace sketchmul
