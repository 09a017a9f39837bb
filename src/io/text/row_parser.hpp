#pragma once

#include <atomic>

#include "io/text/table_layout.hpp"

namespace sketchmul::io {

/// Parses the rows of a table, on any thread. What is not a row, or is at fault, becomes an Aside.
/// Where a column's role is not certain, `Piece::columns` gets its place for each number in it, and
/// the complement of its place for each gap.
class RowParser {
 public:
  RowParser(const TableLayout& layout, const ReadOptions& options);

  /// A Text::ParseLine.
  const char* parse(const char* at, const char* end, Piece& piece) const;

  /// Whether there is a column of text, which may have line breaks in it.
  bool has_text() const { return width_ > cols_ || !only_numbers_; }
  /// Whether a number has shown that its point is a decimal mark.
  bool saw_decimal_point() const { return decimal_ == '.'; }

 private:
  const char* skip_padding(const char* at) const;
  const char* next_field(const char* at) const;
  const char* parse_text(const char* at, const char* end, Index column, Piece& piece) const;
  const char* parse_field(const char* at, const char* end, char decimal, double& value) const;

  // From the fastest to the most general. The first two return null for a line that is not theirs.
  const char* parse_numbers(const char* at, const char* end, Piece& piece) const;
  const char* parse_mixed(const char* at, const char* end, Piece& piece) const;
  void parse_any(std::string_view line, Piece& piece, std::string_view& spaced_name) const;

  void set_aside(Aside::Kind kind, Piece& piece, LineError error = {},
                 std::string_view text = {}) const;
  double value_of(const std::vector<Field>& fields, Index column, Piece& piece) const;
  std::string complaint(const std::vector<Field>& fields, Index column) const;

  const TableLayout& layout_;
  const std::vector<Role>& roles_;
  bool missing_as_nan_;
  bool skip_empty_rows_;
  bool keep_labels_;
  char delimiter_;
  /// For the fast paths. Between semicolons it is a digit, which matches no mark, until it is
  /// known.
  mutable std::atomic<char> decimal_;
  Index width_;
  Index cols_;
  bool only_numbers_;         ///< Whether a row is all values, in order, after at most a name.
  std::vector<Index> slots_;  ///< Where each of the file's columns goes in a row of the matrix.
};

}  // namespace sketchmul::io
