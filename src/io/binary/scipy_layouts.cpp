#include "io/binary/scipy_layouts.hpp"

#include "io/sources.hpp"

namespace sketchmul::io {
namespace {

/// All the numbers of an array of any shape, in the order of storage.
std::shared_ptr<double> flattened(Array data, Context& context) {
  data.shape = {data.count()};
  return data.in_memory<double>(context);
}

void require_layout(bool sound) {
  if (!sound) throw DataError("the parts of its sparse matrix do not fit together");
}

bool is_index_vector(const Array& array) {
  return array.shape.size() == 1 && array.element.is_integer();
}

}  // namespace

SparseArrays expand_blocks(const SparseArrays& blocks, const Request& request) {
  const Array& data = blocks.values;
  require_layout(data.shape.size() == 3 && data.shape[1] > 0 && data.shape[2] > 0 &&
                 is_index_vector(blocks.row_index) && is_index_vector(blocks.col_index) &&
                 blocks.rows >= 0);
  const Index count = data.shape[0];
  const Index height = data.shape[1];
  const Index width = data.shape[2];
  const SparseArrays outline{SparseFormat::csr,   blocks.rows / height,
                             blocks.cols / width, blocks.row_index,
                             blocks.col_index,    {data.element, {count}, false, data.storage}};
  check_stored_structure(request.context, outline);
  const std::shared_ptr<Index> offsets = blocks.row_index.in_memory<Index>(request.context);
  const std::shared_ptr<Index> columns = blocks.col_index.in_memory<Index>(request.context);
  const std::shared_ptr<double> values = flattened(data, request.context);
  Triplets triplets(request, data.element.fits_float32());
  for (Index line = 0; line < outline.rows; ++line) {
    for (Index b = offsets.get()[line]; b < offsets.get()[line + 1]; ++b) {
      for (Index e = 0; e < height * width; ++e) {
        const Index i = e / width;
        const Index j = e % width;
        const double value =
            values.get()[data.column_major ? b + count * (i + height * j) : b * height * width + e];
        if (value != 0) triplets.add(line * height + i, columns.get()[b] * width + j, value);
      }
    }
    request.context.poll();
  }
  return triplets.finish(blocks.rows, blocks.cols);
}

SparseArrays expand_diagonals(Index rows, Index cols, const Array& offsets, const Array& data,
                              const Request& request) {
  require_layout(is_index_vector(offsets) && data.shape.size() == 2 &&
                 data.rows() == offsets.rows());
  const std::shared_ptr<Index> diagonals = offsets.in_memory<Index>(request.context);
  const std::shared_ptr<double> values = flattened(data, request.context);
  Triplets triplets(request, data.element.fits_float32());
  for (Index d = 0; d < data.rows(); ++d) {
    for (Index j = 0; j < std::min(data.cols(), cols); ++j) {
      Index i = 0;
      if (__builtin_sub_overflow(j, diagonals.get()[d], &i) || i < 0 || i >= rows) continue;
      if (const double value = data.view_of(values.get())(d, j); value != 0)
        triplets.add(i, j, value);
    }
    request.context.poll();
  }
  return triplets.finish(rows, cols);
}

}  // namespace sketchmul::io
