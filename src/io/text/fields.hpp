#pragma once

#include "io/text/number.hpp"

namespace sketchmul::io {

/// Infinite and complex numbers count as numbers: they mark a row, and are refused later.
enum class Cell : char { empty, number, missing, word };

Cell classify(std::string_view text);

struct Field {
  std::string_view text;  ///< Without its quotes, and without blanks around it.
  std::string_view raw;   ///< With its quotes.

  bool empty() const { return text.empty(); }
  bool quoted() const { return raw.size() > text.size(); }
  /// As a name, in UTF-8.
  std::string name() const;
};

/// Whether a name is written behind an apostrophe, which `Field::name` removes.
bool needs_apostrophe(std::string_view name);

/// Whether a line starts as comments, code fences and ARFF's declarations do. It may yet be a row.
bool has_comment_mark(std::string_view line);

/// How a table separates its fields and writes its numbers.
struct Dialect {
  char delimiter = ',';  ///< A space stands for any run of spaces and tabs.
  /// Unset if the first rows do not show it. Then only a number that cannot be mistaken may have a
  /// comma.
  std::optional<char> decimal = {};
  Index width = 0;  ///< The fields in a row, once that is known.

  bool is_delimiter(char c) const { return c == delimiter || (c == '\t' && delimiter == ' '); }
  /// Removes the first field of a line, and says whether a delimiter followed it.
  bool take_field(std::string_view& line, Field& field) const;
  std::vector<Field> split(std::string_view line) const;
  std::optional<double> number(std::string_view text) const;
  /// Without a remark that follows the last number, as NumPy allows.
  std::string_view without_remark(std::string_view line) const;
  /// A Text::EndOfRecord, for the line breaks that a quoted field may hold.
  const char* end_of_record(const char* line, const char* end) const;
};

/// The usual delimiter that most of these lines are best split by.
char find_delimiter(std::span<const std::string_view> lines, std::optional<char> decimal);

}  // namespace sketchmul::io
