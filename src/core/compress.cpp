#include "core/compress.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>
#include <numeric>

#include "core/memory.hpp"
#include "core/platform.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

/// Returns how many values the offsets use; SciPy allows unused ones at the end.
Index check_offsets(const IndexView& offsets, Index lines, Index stored, std::string_view name) {
  if (offsets.size() != lines + 1) {
    throw DataError(fmt::format("sparse {} has {} offsets, but its shape needs {}", name,
                                offsets.size(), lines + 1));
  }
  if (offsets[0] != 0) throw DataError(fmt::format("the first offset of sparse {} is not 0", name));
  for (Index i = 1; i <= lines; ++i) {
    if (offsets[i] < offsets[i - 1] || offsets[i] > stored) {
      throw DataError(fmt::format("offset {} of sparse {} is {}, out of the range {} to {}", i,
                                  name, offsets[i], offsets[i - 1], stored));
    }
  }
  return offsets[lines];
}

void check_indices(const IndexView& indices, Index used, Index limit, std::string_view axis,
                   std::string_view name) {
  if (indices.size() < used) {
    throw DataError(
        fmt::format("sparse {} has {} values but {} {} indices", name, used, indices.size(), axis));
  }
  for (Index e = 0; e < used; ++e) {
    if (indices[e] < 0 || indices[e] >= limit) {
      throw DataError(fmt::format("entry {} of sparse {} has {} index {}, out of range for {} {}s",
                                  e, name, axis, indices[e], limit, axis));
    }
  }
}

/// Calls visit(row, column, value) in the order of storage, for all but CSR.
template <class T, class Visit>
void for_each_entry(const SparseView<T>& view, Visit visit) {
  const IndexView& rows = view.row_index;
  const IndexView& cols = view.col_index;
  if (view.format == SparseFormat::dia) return for_each_on_diagonals(view, {0, view.rows}, visit);
  if (view.format == SparseFormat::coo) {
    for (Index e = 0; e < std::ssize(view.values); ++e) visit(rows[e], cols[e], view.values[e]);
  } else {
    for (Index j = 0; j < view.cols; ++j) {
      for (Index e = cols[j]; e < cols[j + 1]; ++e) visit(rows[e], j, view.values[e]);
    }
  }
}

/// Products visit rows in no order, which ordinary pages make several times slower.
template <class T>
void resize_in_huge_pages(std::vector<T>& values, Index size) {
  values.reserve(size);
  advise_huge_pages(values.data(), size * sizeof(T));
  values.resize(size);
}

/// A counting sort of the entries that for_each(visit) lists, which keeps their order in each row.
template <class T, class ForEach>
SparseMatrix<T> group_by_row(Index rows, Index cols, ForEach for_each) {
  require_memory(rows, 2, sizeof(Index));
  SparseMatrix<T> m{rows, cols, std::vector<Index>(rows + 1), {}, {}};
  for_each([offsets = m.offsets.data()](Index i, Index, T) { ++offsets[i + 1]; });
  std::partial_sum(m.offsets.begin(), m.offsets.end(), m.offsets.begin());
  resize_in_huge_pages(m.columns, m.offsets.back());
  resize_in_huge_pages(m.values, m.offsets.back());
  std::vector<Index> places(m.offsets);
  for_each([next = places.data(), columns = m.columns.data(), values = m.values.data(),
            last = m.offsets.back() - 1](Index i, Index j, T value) {
    const Index place = next[i]++;
    __builtin_prefetch(columns + std::min(place + 8, last), 1, 2);
    __builtin_prefetch(values + std::min(place + 16, last), 1, 2);
    columns[place] = j;
    values[place] = value;
  });
  return m;
}

template <class T>
SparseMatrix<T> copy_of_csr(const SparseView<T>& view, Range rows) {
  SparseMatrix<T> m{rows.count, view.cols, std::vector<Index>(rows.count + 1), {}, {}};
  const Index first = view.row_index[rows.first];
  for (Index i = 1; i <= rows.count; ++i) m.offsets[i] = view.row_index[rows.first + i] - first;
  const Index count = m.offsets.back();
  resize_in_huge_pages(m.columns, count);
  resize_in_huge_pages(m.values, count);
  const IndexView columns = view.col_index;
  for (Index e = 0; e < count; ++e) m.columns[e] = columns[first + e];
  std::copy_n(view.values.begin() + first, count, m.values.begin());
  return m;
}

constexpr int short_row = 256;

/// Puts each entry after as many as are smaller. On a short row these comparisons, in vectors and
/// without branches, take a fraction of the time of a true sort.
template <class T>
void sort_by_counting(Index* columns, T* values, int count) {
  constexpr int group = 16;
  std::int32_t keys[short_row];
  T original[short_row];
  const int padded = static_cast<int>(round_up(count, group));
  std::fill(keys + count, keys + padded, std::numeric_limits<std::int32_t>::max());
  for (int e = 0; e < count; ++e) keys[e] = static_cast<std::int32_t>(columns[e]) * short_row + e;
  std::copy_n(values, count, original);
  for (int first = 0; first < count; first += group) {
    int places[group] = {};
    for (int other = 0; other < count; ++other) {
#pragma GCC unroll 4
      for (int e = 0; e < group; ++e) places[e] += keys[other] < keys[first + e] ? 1 : 0;
    }
    for (int e = first; e < std::min(first + group, count); ++e) {
      columns[places[e - first]] = keys[e] / short_row;
      values[places[e - first]] = original[e];
    }
  }
}

template <class T>
void sort_row(SparseMatrix<T>& m, Range row, std::vector<std::pair<Index, T>>& scratch) {
  Index* const columns = m.columns.data() + row.first;
  T* const values = m.values.data() + row.first;
  if (std::is_sorted(columns, columns + row.count)) return;
  if (row.count <= short_row && m.cols <= std::numeric_limits<std::int32_t>::max() / short_row) {
    return sort_by_counting(columns, values, static_cast<int>(row.count));
  }
  scratch.clear();
  for (Index e = 0; e < row.count; ++e) scratch.emplace_back(columns[e], values[e]);
  std::sort(scratch.begin(), scratch.end(),
            [](const auto& a, const auto& b) { return a.first < b.first; });
  for (Index e = 0; e < row.count; ++e) std::tie(columns[e], values[e]) = scratch[e];
}

template <class T>
void make_canonical(SparseMatrix<T>& m) {
  std::vector<std::pair<Index, T>> scratch;
  Index kept = 0;
  for (Index i = 0, e = 0; i < m.rows; ++i) {
    const Index end = m.offsets[i + 1];
    sort_row(m, {e, end - e}, scratch);
    while (e < end) {
      const Index column = m.columns[e];
      double sum = 0;
      for (; e < end && m.columns[e] == column; ++e) sum += m.values[e];
      if (sum == 0) continue;
      m.columns[kept] = column;
      m.values[kept++] = static_cast<T>(sum);
    }
    m.offsets[i + 1] = kept;
  }
  m.columns.resize(kept);
  m.values.resize(kept);
}

}  // namespace

template <class T>
void check_structure(const SparseView<T>& view, std::string_view name) {
  if (view.rows < 0 || view.cols < 0) {
    throw ShapeError(fmt::format("{} cannot have the shape {} x {}", name, view.rows, view.cols));
  }
  const bool by_rows = view.format == SparseFormat::csr;
  const bool by_cols = view.format == SparseFormat::csc;
  Index used = std::ssize(view.values);
  if (view.format == SparseFormat::dia) {
    const auto [unused, count] = std::minmax({view.row_index.size(), view.col_index.size()});
    if (unused == 0 && used % std::max<Index>(count, 1) == 0) return;
    throw DataError(
        fmt::format("sparse {} needs one list of diagonals, and as many values for each", name));
  }
  if (by_rows) used = check_offsets(view.row_index, view.rows, used, name);
  if (by_cols) used = check_offsets(view.col_index, view.cols, used, name);
  if (!by_rows) check_indices(view.row_index, used, view.rows, "row", name);
  if (!by_cols) check_indices(view.col_index, used, view.cols, "column", name);
}

template <class T>
SparseMatrix<T> compress_rows(const SparseView<T>& view) {
  if (view.format == SparseFormat::csr) return compress_rows(view, {0, view.rows});
  SparseMatrix<T> m =
      group_by_row<T>(view.rows, view.cols, [&](auto visit) { for_each_entry(view, visit); });
  make_canonical(m);
  return m;
}

template <class T>
SparseMatrix<T> compress_rows(const SparseView<T>& view, Range rows) {
  SparseMatrix<T> m = copy_of_csr(view, rows);
  make_canonical(m);
  return m;
}

template <class T>
SparseMatrix<T> transpose_rows(const SparseView<T>& view, Range rows) {
  return group_by_row<T>(view.cols, rows.count, [view, rows](auto visit) {
    for (Index i = rows.first; i < rows.end(); ++i) {
      for (Index e = view.row_index[i], end = view.row_index[i + 1]; e < end; ++e) {
        visit(view.col_index[e], i - rows.first, view.values[e]);
      }
    }
  });
}

SKETCHMUL_INSTANTIATE(check_structure);
template SparseMatrix<float> compress_rows(const SparseView<float>&);
template SparseMatrix<double> compress_rows(const SparseView<double>&);
template SparseMatrix<float> compress_rows(const SparseView<float>&, Range);
template SparseMatrix<double> compress_rows(const SparseView<double>&, Range);
SKETCHMUL_INSTANTIATE(transpose_rows);

}  // namespace sketchmul
