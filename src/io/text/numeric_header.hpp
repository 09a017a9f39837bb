#pragma once

#include "io/text/row_shape.hpp"

// Telling a header whose names are numbers, such as years or wavelengths, from a row.
namespace sketchmul::io {

enum class Verdict {
  row,
  likely_row,     ///< Read as a row, with a warning.
  likely_header,  ///< Read as a header, with a warning.
  header,         ///< It is marked as one, by quotes or by an empty corner.
};

/// Throws if both readings are as likely.
Verdict judge_first_line(const SampleLine& line, SampleLines rows, const RowShape& shape,
                         char delimiter);

/// Whether the numbers in a line are years, or count the columns as pandas does.
bool has_label_numbers(const SampleLine& line);
/// Whether the line has whole numbers in every column in which the rows have fractions.
bool is_whole_above_fractions(const SampleLine& line, SampleLines rows, const RowShape& shape);

}  // namespace sketchmul::io
