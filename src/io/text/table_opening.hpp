#pragma once

#include "io/text/row_shape.hpp"

namespace sketchmul::io {

/// What stands above the rows of a table.
struct Opening {
  SampleLines titles;
  /// The lines of names, from the top: groups, units, or the levels that pandas writes.
  SampleLines headers;
  /// The fullest of them, or null if there is none.
  const SampleLine* header = nullptr;
  /// The line on which pandas names the index, under a header of several levels.
  const SampleLine* index_names = nullptr;
  SampleLines rows;
  bool numeric = false;  ///< Whether the names are numbers.

  /// Whether it takes several lines to tell the columns apart.
  bool has_levels() const;
};

/// A line is a title only if it can be neither a row nor a header. Guesses go to `warnings`.
Opening find_opening(const TableSample& sample, const ReadOptions& options,
                     std::vector<std::string>& warnings);

/// "line 3" or "lines 3, 4 and 9 more".
std::string list_lines(const std::vector<Index>& numbers, Index count);

}  // namespace sketchmul::io
