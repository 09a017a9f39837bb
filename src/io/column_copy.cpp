#include "io/columns.hpp"

namespace sketchmul::io {
namespace {

constexpr Index bytes_per_copy = Index{1} << 20U;

std::string bytes_at(const Array& array, Range elements) {
  std::string bytes(elements.count * array.element.size, 0);
  array.storage->read(array.place_of(elements), bytes.data());
  return bytes;
}

Array dense_columns(const Array& array, const std::vector<Index>& columns, const Request& request) {
  const std::shared_ptr<Storage> spool = request.spool();
  Array kept{array.element, {array.rows(), std::ssize(columns)}, array.column_major, spool};
  if (array.shape.size() == 1) return array;
  spool->expect(kept.bytes());
  const Index size = array.element.size;
  const Range rows{0, kept.bytes() == 0 ? 0 : array.rows()};
  if (array.column_major) {
    for (const Index j : columns) {
      const Range column{j * rows.count, rows.count};
      for (Index i = 0; i < column.pieces(bytes_per_copy); ++i) {
        spool->append(bytes_at(array, column.piece(i, bytes_per_copy)));
        request.context.poll();
      }
    }
    return kept;
  }
  const Index step = ceil_div(bytes_per_copy, std::max<Index>(array.cols() * size, 1));
  for (Index p = 0; p < rows.pieces(step); ++p) {
    const Range piece = rows.piece(p, step);
    const std::string all =
        bytes_at(array, {piece.first * array.cols(), piece.count * array.cols()});
    std::string some;
    for (Index i = 0; i < piece.count; ++i) {
      for (const Index j : columns) some.append(all, (i * array.cols() + j) * size, size);
    }
    spool->append(some);
    request.context.poll();
  }
  return kept;
}

/// Reads a vector of indices from start to end, a block at a time.
class IndexCursor {
 public:
  explicit IndexCursor(const Array& array) : array_(array) {}

  Index at(Index place) {
    if (place >= held_.end()) {
      held_ = {place, std::min(std::ssize(block_), array_.count() - place)};
      array_.read(held_, block_.data());
    }
    return block_[place - held_.first];
  }
  /// For offsets: the row or column whose entries include this one.
  Index line_of(Index entry) {
    while (at(line_ + 1) <= entry) ++line_;
    return line_;
  }

 private:
  const Array& array_;
  std::vector<Index> block_ = std::vector<Index>(4096);
  Range held_;
  Index line_ = 0;
};

Index stored_entries(const SparseArrays& arrays) {
  if (arrays.format == SparseFormat::coo) return arrays.values.count();
  const Array& offsets = arrays.format == SparseFormat::csr ? arrays.row_index : arrays.col_index;
  return IndexCursor(offsets).at(offsets.count() - 1);
}

SparseArrays sparse_columns(const SparseArrays& arrays, const std::vector<Index>& columns,
                            const Request& request) {
  std::vector<std::pair<Index, Index>> new_places;
  new_places.reserve(columns.size());
  for (const Index j : columns) new_places.emplace_back(j, std::ssize(new_places));
  std::sort(new_places.begin(), new_places.end());
  const auto rows = request.spool(3);
  const auto cols = request.spool(3);
  const auto values = request.spool(3);
  IndexCursor row(arrays.row_index);
  IndexCursor col(arrays.col_index);
  const Index size = arrays.values.element.size;
  const Range entries{0, stored_entries(arrays)};
  for (Index p = 0; p < entries.pieces(bytes_per_copy); ++p) {
    const Range piece = entries.piece(p, bytes_per_copy);
    const std::string all = bytes_at(arrays.values, piece);
    std::vector<Index> kept_rows;
    std::vector<Index> kept_cols;
    std::string kept_values;
    for (Index e = piece.first; e < piece.end(); ++e) {
      const Index j = arrays.format == SparseFormat::csc ? col.line_of(e) : col.at(e);
      const auto found =
          std::lower_bound(new_places.begin(), new_places.end(), std::pair(j, Index{0}));
      if (found == new_places.end() || found->first != j) continue;
      kept_rows.push_back(arrays.format == SparseFormat::csr ? row.line_of(e) : row.at(e));
      kept_cols.push_back(found->second);
      kept_values.append(all, (e - piece.first) * size, size);
    }
    rows->append_values<Index>(kept_rows);
    cols->append_values<Index>(kept_cols);
    values->append(kept_values);
    request.context.poll();
  }
  return {SparseFormat::coo,
          arrays.rows,
          std::ssize(columns),
          Array::vector(rows, element_of<Index>()),
          Array::vector(cols, element_of<Index>()),
          Array::vector(values, arrays.values.element)};
}

}  // namespace

void keep_columns(Contents& contents, const std::vector<Index>& columns, const Request& request) {
  request.context.stage("choosing columns");
  if (const auto* array = std::get_if<Array>(&contents.matrix)) {
    contents.matrix = dense_columns(*array, columns, request);
  } else {
    contents.matrix = sparse_columns(std::get<SparseArrays>(contents.matrix), columns, request);
  }
  FileInfo& info = contents.info;
  info.cols = std::ssize(columns);
  if (info.column_names.empty()) return;
  const Names all = std::exchange(info.column_names, {});
  for (const Index j : columns) info.column_names.push_back(all[j]);
}

}  // namespace sketchmul::io
