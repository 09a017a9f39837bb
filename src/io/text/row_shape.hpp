#pragma once

#include "io/text/table_sample.hpp"

namespace sketchmul::io {

/// What most of a column's cells are, leaving aside the missing ones.
enum class Holds { nothing, numbers, text };

/// What the rows of a table have in common. Titles and headers are the lines that differ.
class RowShape {
 public:
  /// There must be at least one line.
  explicit RowShape(SampleLines lines);

  Index width() const { return std::ssize(columns_); }
  Holds column(Index j) const { return j < width() ? columns_[j] : Holds::nothing; }
  /// Whether the rows start with text.
  bool named() const { return width() > 1 && columns_[0] == Holds::text; }
  /// How many such cells the line has where the rows have numbers.
  Index among_numbers(const SampleLine& line, Cell cell) const;
  bool fits(const SampleLine& line) const;

 private:
  std::vector<Holds> columns_;
};

template <class Predicate>
bool all_of(SampleLines lines, Predicate predicate) {
  return std::all_of(lines.begin(), lines.end(), predicate);
}

std::optional<Index> plain_integer(std::string_view text);
/// The value of a field with either decimal mark, or NaN.
double rough_value(std::string_view text);
std::vector<double> column_values(SampleLines rows, Index column);
/// Whether the values are whole numbers, each larger than the last.
bool are_rising_integers(std::span<const double> values);
/// Whether the values are first, first + 1 and so on.
bool counts_from(std::span<const double> values, double first);

}  // namespace sketchmul::io
