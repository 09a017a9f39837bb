#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "sketchmul/matrix.hpp"

namespace sketchmul {

/// A borrowed array of 32- or 64-bit indices.
class IndexView {
 public:
  IndexView() = default;
  IndexView(std::span<const std::int32_t> narrow) : narrow_(narrow) {}
  IndexView(std::span<const std::int64_t> wide) : wide_(wide) {}
  IndexView(const std::vector<std::int32_t>& narrow) : narrow_(narrow) {}
  IndexView(const std::vector<std::int64_t>& wide) : wide_(wide) {}

  Index size() const { return static_cast<Index>(narrow_.size() + wide_.size()); }
  Index operator[](Index i) const { return wide_.empty() ? narrow_[i] : wide_[i]; }

 private:
  std::span<const std::int32_t> narrow_;
  std::span<const std::int64_t> wide_;
};

/// In DIA, `col_index` has each diagonal's column minus its row, and `row_index` is empty. The
/// values are a line of equal length for each diagonal, numbered by column. Those outside are not
/// read.
enum class SparseFormat { csr, csc, coo, dia };

/// A window on someone else's sparse matrix. Indices may be unsorted; duplicates are summed.
template <class T>
struct SparseView {
  SparseFormat format = SparseFormat::csr;
  Index rows = 0;
  Index cols = 0;
  IndexView row_index;  ///< The row of each value; for CSR, the rows + 1 offsets.
  IndexView col_index;  ///< The column of each value; for CSC, the cols + 1 offsets.
  std::span<const T> values;

  SparseView transposed() const {
    const SparseFormat flipped = format == SparseFormat::csr   ? SparseFormat::csc
                                 : format == SparseFormat::csc ? SparseFormat::csr
                                                               : format;
    return {flipped, cols, rows, col_index, row_index, values};
  }
};

/// An owned matrix in compressed rows, with sorted columns and no duplicates.
template <class T>
struct SparseMatrix {
  Index rows = 0;
  Index cols = 0;
  std::vector<Index> offsets{0};
  std::vector<Index> columns;
  std::vector<T> values;

  SparseView<T> view() const { return {SparseFormat::csr, rows, cols, offsets, columns, values}; }
  bool operator==(const SparseMatrix&) const = default;
};

}  // namespace sketchmul
