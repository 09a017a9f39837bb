#pragma once

#include "io/columns.hpp"
#include "io/text/table_sample.hpp"

namespace sketchmul::io {

/// What becomes of a column. The first rows only suggest the last three, so their cells are
/// counted.
enum class Role : char {
  value,
  unread,     ///< Not wanted, or known to name the rows.
  text,       ///< Left out, unless it turns out to be mostly numbers.
  blank,      ///< Only gaps so far, where gaps are errors. Left out in the same way.
  undecided,  ///< Only gaps so far, where gaps are allowed. Read, unless it turns out to be text.
};

/// Where the numbers of a table are.
struct TableLayout {
  Dialect dialect;
  Index first_line = 0;  ///< After the titles and the header.
  // These two have an item for each of the file's columns, but there may be no names at all.
  std::vector<Role> roles = {};
  Names names = {};
  std::vector<Index> kept = {};  ///< The file's column for each of the matrix's.
  Range labels = {};             ///< The columns that name the rows.
  bool rows_have_names = false;  ///< Not if those columns only hold categories.
  /// The lines that come again where parts were joined, and cannot be rows.
  std::vector<std::string> headers = {};
  std::string first_row = {};  ///< Its start, if it is long.
  Index first_row_line = 0;
  Index shape_line = 0;  ///< Of the title that states the number of rows, if one does.
  double stated_rows = 0;
  /// All but the number of rows and the names of the columns.
  FileInfo info = {};
};

/// Finds the title, the header and each column's role. Throws, naming the option that settles it,
/// rather than choose between two likely readings.
TableLayout find_layout(const TableSample& sample, const Request& request);

}  // namespace sketchmul::io
