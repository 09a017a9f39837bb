#pragma once

#include "io/text/table_sample.hpp"

namespace sketchmul::io {

/// Where the numbers of a table are.
struct TableLayout {
  Dialect dialect;
  Index margin = 0;
  Index first_line = 0;  ///< Of the rows.
  /// The names, the header's line, whether rows have names, the number of columns, and notes.
  FileInfo info;
};

/// Finds the title, header and row names. Throws, naming the option that settles it, rather than
/// choose between two likely readings.
TableLayout find_layout(const TableSample& sample, const ReadOptions& options);

}  // namespace sketchmul::io
