#include <fmt/format.h>

#include <numeric>

#include "core/loop_check.hpp"
#include "io/sources.hpp"

namespace sketchmul::io {
namespace {

constexpr Index entries_per_block = Index{1} << 16U;

/// Indices are checked each time that they are read, since their file may have changed.
std::vector<Index> read_indices(const Array& array, Range entries, Index limit, const char* axis) {
  std::vector<Index> indices = array.values<Index>(entries);
  for (Index e = 0; e < entries.count; ++e) {
    if (indices[e] >= 0 && indices[e] < limit) continue;
    array.storage->check_unchanged();
    throw DataError(fmt::format("entry {} has {} index {}, out of range for {} {}s",
                                entries.first + e, axis, indices[e], limit, axis));
  }
  return indices;
}

void check_unchanged(const SparseArrays& arrays) {
  const Storage* last = nullptr;
  for (const Array* part : {&arrays.row_index, &arrays.col_index, &arrays.values}) {
    if (std::exchange(last, part->storage.get()) != part->storage.get()) last->check_unchanged();
  }
}

std::vector<Index> read_offsets(const Array& array) {
  require_memory(array.count(), 1, sizeof(Index));
  return array.values<Index>({0, array.count()});
}

/// The row and column of each entry, a block at a time, whatever the format.
class Coordinates {
 public:
  Coordinates(Context& context, const SparseArrays& arrays) : context_(context), arrays_(arrays) {
    if (arrays.format == SparseFormat::csr) offsets_ = read_offsets(arrays.row_index);
    if (arrays.format == SparseFormat::csc) offsets_ = read_offsets(arrays.col_index);
    check_unchanged(arrays);
    check_lengths();
  }

  const std::vector<Index>& offsets() const { return offsets_; }
  Range entries() const { return {0, offsets_.empty() ? arrays_.values.count() : offsets_.back()}; }
  std::vector<Index> rows(Range entries) const {
    if (arrays_.format == SparseFormat::csr) return expand_offsets(entries);
    return read_indices(arrays_.row_index, entries, arrays_.rows, "row");
  }
  std::vector<Index> columns(Range entries) const {
    if (arrays_.format == SparseFormat::csc) return expand_offsets(entries);
    return read_indices(arrays_.col_index, entries, arrays_.cols, "column");
  }
  void for_each_block(const std::function<void(Range)>& visit) const {
    for_each_piece(context_, entries(), entries_per_block, visit);
  }

 private:
  void check_lengths() const {
    const bool by_rows = arrays_.format == SparseFormat::csr;
    const bool by_columns = arrays_.format == SparseFormat::csc;
    if ((by_rows || by_columns) &&
        (std::ssize(offsets_) - 1 != (by_rows ? arrays_.rows : arrays_.cols) || offsets_[0] != 0 ||
         !std::is_sorted(offsets_.begin(), offsets_.end()))) {
      throw DataError("the offsets of its sparse matrix are out of order or do not fit its shape");
    }
    const Index used = entries().count;
    if (arrays_.values.count() < used || (!by_rows && arrays_.row_index.count() < used) ||
        (!by_columns && arrays_.col_index.count() < used)) {
      throw DataError(fmt::format("its sparse matrix has fewer indices or values than {}", used));
    }
  }

  std::vector<Index> expand_offsets(Range entries) const {
    std::vector<Index> lines(entries.count);
    auto next = std::upper_bound(offsets_.begin(), offsets_.end(), entries.first);
    for (Index e = 0; e < entries.count; ++e) {
      while (*next <= entries.first + e) ++next;
      lines[e] = next - offsets_.begin() - 1;
    }
    return lines;
  }

  Context& context_;
  const SparseArrays& arrays_;
  std::vector<Index> offsets_;
};

/// Compressed rows, with only the offsets in memory.
struct StoredRows {
  std::vector<Index> offsets;
  Array columns;
  Array values;
};

/// A counting sort, which fills one window of the sorted entries in each pass over them.
StoredRows group_by_rows(Context& context, const SparseArrays& arrays, Index memory) {
  context.stage("sorting entries");
  const Coordinates from(context, arrays);
  if (arrays.format == SparseFormat::csr) return {from.offsets(), arrays.col_index, arrays.values};
  require_memory(arrays.rows, 2, sizeof(Index));
  std::vector<Index> offsets(arrays.rows + 1);
  from.for_each_block([&](Range block) {
    for (const Index row : from.rows(block)) ++offsets[row + 1];
  });
  std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());

  Growing<Index> columns(std::make_shared<Storage>(0));
  Growing<double> values(std::make_shared<Storage>(0));
  const Index step = std::max<Index>(memory / Index{sizeof(Index) + sizeof(double)}, 1024);
  for (Index i = 0; i < from.entries().pieces(step); ++i) {
    const Range window = from.entries().piece(i, step);
    std::vector<Index> next = offsets;
    std::vector<Index> sorted_columns(window.count);
    std::vector<double> sorted_values(window.count);
    for_each_entry(context, arrays, [&](Index row, Index column, double value) {
      const Index place = next[row]++ - window.first;
      if (place < 0 || place >= window.count) return;
      sorted_columns[place] = column;
      sorted_values[place] = value;
    });
    columns.append(sorted_columns);
    values.append(sorted_values);
  }
  return {std::move(offsets), columns.array(), values.array()};
}

template <class T>
class StoredSparseSource final : public Source<T> {
 public:
  StoredSparseSource(Context& context, const SparseArrays& arrays, Index memory, SourceName name)
      : Source<T>(arrays.rows, arrays.cols, std::move(name)),
        rows_(group_by_rows(context, arrays, memory)),
        watch_([arrays] { check_unchanged(arrays); }) {}

  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override {
    scratch.reserve(terms.count, this->width());
    expand(terms, scratch.top(terms.count));
    return scratch.top(terms.count);
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    for (Index i = 0; i < std::ssize(terms); ++i) expand({terms[i], 1}, to.row_range(i, 1));
  }

 private:
  void expand(Range terms, MatrixView<T> to) const {
    const Index* offsets = rows_.offsets.data() + terms.first;
    const Range entries{offsets[0], offsets[terms.count] - offsets[0]};
    const std::vector<Index> columns =
        read_indices(rows_.columns, entries, this->width(), "column");
    const std::vector<T> values = rows_.values.template values<T>(entries);
    for (Index i = 0, e = 0; i < terms.count; ++i) {
      std::fill_n(to.row(i), this->width(), T{0});
      for (; entries.first + e < offsets[i + 1]; ++e) to(i, columns[e]) += values[e];
    }
  }

  StoredRows rows_;
  LoopCheck watch_;
};

}  // namespace

void check_stored_structure(Context& context, const SparseArrays& arrays) {
  const Coordinates coordinates(context, arrays);
  context.stage("checking indices");
  coordinates.for_each_block([&](Range block) {
    coordinates.rows(block);
    coordinates.columns(block);
  });
}

void for_each_entry(Context& context, const SparseArrays& arrays,
                    const std::function<void(Index, Index, double)>& visit) {
  const Coordinates coordinates(context, arrays);
  coordinates.for_each_block([&](Range block) {
    const std::vector<Index> rows = coordinates.rows(block);
    const std::vector<Index> columns = coordinates.columns(block);
    const std::vector<double> values = arrays.values.values<double>(block);
    for (Index e = 0; e < block.count; ++e) visit(rows[e], columns[e], values[e]);
  });
  check_unchanged(arrays);
}

SparseArrays without_repeats(const SparseArrays& arrays, const Request& request) {
  using Place = std::pair<Index, Index>;
  const SparseArrays lines = arrays.format == SparseFormat::csc ? arrays.transposed() : arrays;
  Place last{-1, -1};
  bool ascending = true;
  for_each_entry(request.context, lines, [&](Index row, Index column, double /*value*/) {
    ascending &= std::exchange(last, {row, column}) < Place(row, column);
  });
  if (ascending) return arrays;
  require_memory(arrays.values.count(), 2, sizeof(Place));
  std::vector<Place> places;
  for_each_entry(request.context, arrays, [&](Index row, Index column, double value) {
    if (value != 0) places.emplace_back(row, column);
  });
  std::sort(places.begin(), places.end());
  places.erase(std::unique(places.begin(), places.end()), places.end());
  Triplets entries(request, false);
  for (const auto& [row, column] : places) entries.add(row, column, 1);
  return entries.finish(arrays.rows, arrays.cols);
}

void Triplets::add(Index row, Index column, double value) {
  auto& [rows, columns, values] = waiting_;
  rows.push_back(row);
  columns.push_back(column);
  values.push_back(value);
  if (std::ssize(values) < entries_per_block) return;
  add_all(rows, columns, values);
  waiting_ = {};
}

void Triplets::add_all(const std::vector<Index>& rows, const std::vector<Index>& columns,
                       const std::vector<double>& values) {
  rows_.append(rows);
  columns_.append(columns);
  values_.append(values);
}

SparseArrays Triplets::finish(Index rows, Index cols) {
  std::apply(std::bind_front(&Triplets::add_all, this), waiting_);
  return {SparseFormat::coo, rows, cols, rows_.array(), columns_.array(), values_.array()};
}

template <class T>
std::unique_ptr<Source<T>> stream_sparse(Context& context, const SparseArrays& arrays,
                                         bool by_columns, Index memory, SourceName name) {
  return std::make_unique<StoredSparseSource<T>>(context, by_columns ? arrays.transposed() : arrays,
                                                 memory, std::move(name));
}

SKETCHMUL_INSTANTIATE(stream_sparse);

}  // namespace sketchmul::io
