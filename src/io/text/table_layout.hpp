#pragma once

#include "io/columns.hpp"
#include "io/text/table_sample.hpp"

namespace sketchmul::io {

/// What becomes of a column.
enum class Role : char {
  value,
  undecided,  ///< It has only gaps in the sample, and is read until it shows what it holds.
  label,      ///< It names the rows.
  unread,     ///< Text, or not wanted.
  blank,      ///< It has only gaps in the sample, where gaps are errors. It must hold no number.
  margin,     ///< Empty throughout, and left of the table.
};

/// Where the numbers of a table are.
struct TableLayout {
  Dialect dialect;
  Index first_line = 0;  ///< Of the rows.
  // These two have an item for each of the file's columns, but there may be no names at all.
  std::vector<Role> roles = {};
  Names names = {};
  std::vector<Index> kept = {};  ///< The file's column for each of the matrix's.
  /// Whether a quoted field may go on in the next line.
  bool has_free_text = false;
  /// The lines above the rows that are comments with numbers in them.
  std::vector<Index> commented_numbers = {};
  /// All but the number of rows.
  FileInfo info = {};
};

/// Finds the title, the header and each column's role. Throws, naming the option that settles it,
/// rather than choose between two likely readings.
TableLayout find_layout(const TableSample& sample, const Request& request);

}  // namespace sketchmul::io
