#pragma once

#include <span>

#include "io/text/fields.hpp"
#include "io/text/text.hpp"
#include "sketchmul/file.hpp"

namespace sketchmul::io {

/// A line near the top of a table, split up. Empty fields at its end and in the margin are gone.
struct SampleLine {
  Index number = 0;
  std::vector<Field> fields;
  std::vector<Cell> cells;
  Index delimited = 0;    ///< How many fields there were with the empty ones at the end.
  Index last_number = 0;  ///< Later than `number` if a quoted field has line breaks.
  std::string_view text = {};

  Index size() const { return std::ssize(fields); }
  Cell cell(Index j) const { return j < size() ? cells[j] : Cell::empty; }
  std::string_view field(Index j) const { return j < size() ? fields[j].text : ""; }
  Index count(Cell cell, Index from = 0) const {
    return std::count(cells.begin() + std::min(from, size()), cells.end(), cell);
  }
};

using SampleLines = std::span<const SampleLine>;

/// The first lines that are neither blank nor comments. A line that starts as a comment does, but
/// has the form of a row, is among them. They last until the text moves on.
struct TableSample {
  Dialect dialect;
  Index margin = 0;  ///< Columns on the left that are empty throughout.
  std::vector<SampleLine> lines;
  /// The last comment above them, without its mark: NumPy and others put the names there.
  std::string comment;
  Index comment_line = 0;
  /// The lines of the comments among them that have numbers in them.
  std::vector<Index> commented_numbers;
};

/// Consumes only what comes before the first of the lines.
TableSample sample_table(Text& text, const ReadOptions& options);

/// The decimal mark that these columns show, if any. Throws if they are ambiguous.
std::optional<char> find_decimal(SampleLines rows, std::span<const Index> columns, char delimiter);
std::string ambiguous_number(std::string_view text);

}  // namespace sketchmul::io
