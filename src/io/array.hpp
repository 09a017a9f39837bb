#pragma once

#include <vector>

#include "core/context.hpp"
#include "io/element.hpp"
#include "io/storage.hpp"
#include "sketchmul/sparse.hpp"

namespace sketchmul::io {

/// A dense array as it lies in storage. One dimension stands for a column.
struct Array {
  Element element;
  std::vector<Index> shape;
  bool column_major = false;
  std::shared_ptr<const Storage> storage = {};
  Index offset = 0;

  /// The whole of a spool, as a vector.
  static Array vector(std::shared_ptr<const Storage> spool, Element element) {
    const Index count = spool->size() / element.size;
    return {element, {count}, false, std::move(spool)};
  }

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
  void read_ahead(Range elements) const { storage->read_ahead(place_of(elements)); }
  /// All the elements, in writable memory that no file stands behind. A large spool is not copied.
  template <class T>
  std::shared_ptr<T> in_memory(Context& context) const;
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

}  // namespace sketchmul::io
