#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace sketchmul::io {

struct Field {
  std::string_view text;  ///< Without its quotes, and without blanks around it.
  bool quoted = false;
  bool unclosed = false;

  bool empty() const { return text.empty(); }
  /// As a name, in UTF-8.
  std::string name() const;
};

/// How a table separates its fields and writes its numbers.
struct Dialect {
  char delimiter = ',';  ///< A space stands for any run of spaces and tabs.
  /// Unset if the start of the file does not show it. Then only a number that cannot be mistaken
  /// may have a comma.
  std::optional<char> decimal = {};

  /// Removes the first field of a line, and says whether a delimiter followed it.
  bool take_field(std::string_view& line, Field& field) const;
  std::vector<Field> split(std::string_view line) const;
  std::optional<double> number(std::string_view text) const;
  /// Whether a line starts as comments do; it may yet be a row. A spreadsheet's #N/A does not.
  bool has_comment_mark(std::string_view line) const;
  /// Whether the line's comment mark cannot be part of a name, since a delimiter follows it.
  bool has_lone_mark(std::string_view line) const;
  /// Whether a comment holds what would be values without its mark.
  bool hides_numbers(std::string_view comment) const;
  /// Without a remark that follows the last number, as NumPy allows.
  std::string_view without_remark(std::string_view line) const;
};

enum class Cell { empty, number, missing, word };

/// Infinite and complex numbers count as numbers: they mark a row, and are refused later.
Cell classify(std::string_view text);

/// Whether any usual delimiter would give the line a field that is a number.
bool may_hold_numbers(std::string_view line);

/// The delimiter under which these lines look most like rows of numbers.
char find_delimiter(const std::vector<std::string_view>& lines, std::optional<char> decimal);

}  // namespace sketchmul::io
