#pragma once

#include <bit>
#include <vector>

#include "core/context.hpp"
#include "io/storage.hpp"
#include "sketchmul/sparse.hpp"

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

/// A dense array as it lies in storage. One dimension stands for a column.
struct Array {
  Element element;
  std::vector<Index> shape;
  bool column_major = false;
  std::shared_ptr<const Storage> storage = {};
  Index offset = 0;

  Index rows() const { return shape.empty() ? 1 : shape[0]; }
  Index cols() const { return shape.size() < 2 ? 1 : shape[1]; }
  /// Throws DataError for a shape that is negative or that overflows.
  Index bytes() const;
  Index count() const { return bytes() / element.size; }

  /// The same bytes, as a matrix with rows and columns exchanged.
  Array transposed() const { return {element, {cols(), rows()}, !column_major, storage, offset}; }

  /// Where some elements are in the storage.
  Range place_of(Range elements) const {
    return {offset + elements.first * element.size, elements.count * element.size};
  }
  /// Where the elements lie, if they are in memory as values of type T.
  template <class T>
  T* in_place() const {
    return element == element_of<T>() ? reinterpret_cast<T*>(storage->data()) : nullptr;
  }
  template <class T>
  MatrixView<T> view_of(T* data) const {
    return column_major ? sketchmul::column_major(data, rows(), cols())
                        : row_major(data, rows(), cols());
  }

  /// Decodes a run of elements, in the order of storage.
  template <class T>
  void read(Range elements, T* to) const;
  template <class T>
  std::vector<T> values(Range elements) const {
    std::vector<T> decoded(elements.count);
    read(elements, decoded.data());
    return decoded;
  }
  void read_ahead(Range elements) const { storage->read_ahead(place_of(elements)); }
  /// All the elements, in writable memory that no file stands behind. A large spool is not copied.
  template <class T>
  std::shared_ptr<T> in_memory(Context& context) const;
};

/// A vector of double or Index that grows in a spool. If `narrow`, each takes 32 bits there.
template <class T>
class Growing {
 public:
  explicit Growing(std::shared_ptr<Storage> spool, bool narrow = false)
      : spool_(std::move(spool)), element_(narrow ? element_of<Narrow>() : element_of<T>()) {}

  void append(const std::vector<T>& values) {
    if (element_ == element_of<T>()) return spool_->append(bytes_of<T>(values));
    spool_->append(bytes_of<Narrow>(std::vector<Narrow>(values.begin(), values.end())));
  }
  Array array() const { return {element_, {spool_->size() / element_.size}, false, spool_}; }

 private:
  using Narrow = std::conditional_t<std::is_integral_v<T>, std::int32_t, float>;

  std::shared_ptr<Storage> spool_;
  Element element_;
};

/// The three vectors of a SparseView.
struct SparseArrays {
  SparseFormat format = SparseFormat::csr;
  Index rows = 0;
  Index cols = 0;
  Array row_index;
  Array col_index;
  Array values;

  SparseArrays transposed() const {
    return {
        SparseView<float>{format}.transposed().format, cols, rows, col_index, row_index, values};
  }
};

/// As NumPy prints it.
std::string shape_text(const std::vector<Index>& shape);

/// Visits the pieces of a range in order, on this thread, and reports the progress.
void for_each_piece(Context& context, Range all, Index step,
                    const std::function<void(Range)>& visit);

}  // namespace sketchmul::io
