#pragma once

#include <atomic>

#include "io/text/table_layout.hpp"

namespace sketchmul::io {

/// Parses the rows of a table, on any thread.
class RowParser {
 public:
  RowParser(const TableLayout& layout, const ReadOptions& options);

  /// A Text::ParseLine.
  const char* parse(const char* at, const char* end, Piece& piece) const;

  /// What an undecided column has turned out to hold.
  bool saw_numbers(Index column) const { return seen_[column].numbers; }
  bool saw_text(Index column) const { return seen_[column].text; }

 private:
  struct Seen {
    std::atomic<bool> numbers = false;
    std::atomic<bool> text = false;
  };

  const char* skip_padding(const char* at) const;
  const char* next_field(const char* at) const;
  const char* end_of_text(const char* at) const;
  const char* parse_field(const char* at, const char* end, double& value) const;
  const char* end_of_row(const char* at) const;

  // From the fastest to the most general. The first two return null for a line that is not theirs.
  const char* parse_numbers(const char* at, const char* end, Piece& piece) const;
  const char* parse_mixed(const char* at, const char* end, Piece& piece) const;
  void parse_any(std::string_view line, Piece& piece) const;

  std::vector<Field> split_row(std::string_view line) const;
  bool is_comment(std::string_view line, const std::vector<Field>& fields) const;
  double value_of(const std::vector<Field>& fields, Index column) const;
  std::string label_of(std::string_view line) const;
  std::string in_column(Index column) const;
  std::string complaint(const std::vector<Field>& fields, Index column) const;

  const TableLayout& layout_;
  const std::vector<Role>& roles_;
  bool missing_as_nan_;
  bool keep_labels_;
  char delimiter_;
  char decimal_;
  Index width_;
  Index cols_;
  std::vector<Index> slots_;  ///< Where each of the file's columns goes in a row of the matrix.
  bool only_numbers_;         ///< Whether a row is all values, in order, after at most a label.
  mutable std::vector<Seen> seen_;
};

}  // namespace sketchmul::io
