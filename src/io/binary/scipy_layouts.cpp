#include "io/binary/scipy_layouts.hpp"

#include "io/sources.hpp"

namespace sketchmul::io {
namespace {

/// Collects the nonzero entries of `data`, keeping its precision.
class Triplets {
 public:
  Triplets(const Array& data, const Request& request)
      : single_(data.element.fits_float32()),
        data_(
            Array{data.element, {data.count()}, false, data.storage, data.offset}.in_memory<double>(
                request.context)),
        rows_(request.spool(3)),
        columns_(request.spool(3)),
        values_(request.spool(3)) {}

  void add(Index row, Index column, Index place) {
    const double value = data_.get()[place];
    if (value == 0) return;
    rows_->append_values<Index>({&row, 1});
    columns_->append_values<Index>({&column, 1});
    const auto narrow = static_cast<float>(value);
    single_ ? values_->append_values<float>({&narrow, 1})
            : values_->append_values<double>({&value, 1});
  }

  SparseArrays arrays(Index rows, Index cols) const {
    return {SparseFormat::coo,
            rows,
            cols,
            Array::vector(rows_, element_of<Index>()),
            Array::vector(columns_, element_of<Index>()),
            Array::vector(values_, single_ ? element_of<float>() : element_of<double>())};
  }

 private:
  bool single_;
  std::shared_ptr<double> data_;
  std::shared_ptr<Storage> rows_;
  std::shared_ptr<Storage> columns_;
  std::shared_ptr<Storage> values_;
};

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
  Triplets triplets(data, request);
  for (Index line = 0; line < outline.rows; ++line) {
    for (Index b = offsets.get()[line]; b < offsets.get()[line + 1]; ++b) {
      for (Index e = 0; e < height * width; ++e) {
        const Index i = e / width;
        const Index j = e % width;
        triplets.add(line * height + i, columns.get()[b] * width + j,
                     data.column_major ? b + count * (i + height * j) : b * height * width + e);
      }
    }
    request.context.poll();
  }
  return triplets.arrays(blocks.rows, blocks.cols);
}

SparseArrays expand_diagonals(Index rows, Index cols, const Array& offsets, const Array& data,
                              const Request& request) {
  require_layout(is_index_vector(offsets) && data.shape.size() == 2 &&
                 data.rows() == offsets.rows());
  const std::shared_ptr<Index> diagonals = offsets.in_memory<Index>(request.context);
  Triplets triplets(data, request);
  for (Index d = 0; d < data.rows(); ++d) {
    for (Index j = 0; j < std::min(data.cols(), cols); ++j) {
      Index i = 0;
      if (__builtin_sub_overflow(j, diagonals.get()[d], &i) || i < 0 || i >= rows) continue;
      triplets.add(i, j, data.column_major ? d + j * data.rows() : d * data.cols() + j);
    }
    request.context.poll();
  }
  return triplets.arrays(rows, cols);
}

}  // namespace sketchmul::io
