#include <fmt/format.h>

#include "io/formats.hpp"
#include "io/text/fields.hpp"
#include "io/text/totals.hpp"

namespace sketchmul::io {
namespace {

/// A name as a field that spreadsheets, and this library, take for text.
std::string as_field(const std::string& name, char delimiter) {
  std::string field = needs_apostrophe(name) ? "'" : "";
  for (const char c : name) field += c == '"' ? "\"\"" : std::string(1, c);
  // A file that starts with a bracket or a byte-order mark would be taken for something else.
  const bool plain = classify(name) == Cell::word && !has_comment_mark(field) &&
                     name.find_first_of("'[{<\xEF") != 0 && trimmed(name) == name &&
                     name.find_first_of(",;|:\t\"\r\n") == name.npos &&
                     name.find(delimiter) == name.npos;
  return plain ? field : '"' + field + '"';
}

/// Rows with names need a header, whose empty corner says that they have them.
std::string header_line(const Outgoing& matrix, char delimiter) {
  if (matrix.edges != nullptr) return fmt::format("row{0}neighbor{0}score\n", delimiter);
  const Names& names = matrix.options.column_names;
  const bool corner = !matrix.options.row_names.empty();
  if (names.empty() && !corner) return "";
  std::string line = corner && delimiter == ' ' ? "\"\"" : "";
  for (Index j = 0; j < matrix.cols; ++j) {
    if (j > 0 || corner) line += delimiter;
    line += as_field(names.empty() ? std::to_string(j) : names[j], delimiter);
  }
  return line + '\n';
}

/// Whether a reader would doubt that the last row is one of the observations.
bool ends_in_totals(const Outgoing& matrix) {
  Totals totals;
  matrix.for_each_block([&](Range rows) {
    const std::string bytes = matrix.read(rows);
    std::vector<double> values(rows.count * matrix.cols);
    decode(bytes.data(), matrix.element, std::ssize(values), values.data());
    totals.add(values, matrix.cols);
  });
  return totals.is_last_the_sum();
}

/// The fields before a row's numbers.
std::string row_start(const Outgoing& matrix, Index row, char delimiter) {
  const auto field = [&](std::span<const std::string> names, Index i) {
    return (names.empty() ? std::to_string(i) : as_field(names[i], delimiter)) + delimiter;
  };
  if (const Edges* edges = matrix.edges) {
    return field(edges->row_names, edges->rows[row]) +
           field(edges->neighbor_names, edges->neighbors[row]);
  }
  return matrix.options.row_names.empty() ? "" : field(matrix.options.row_names, row);
}

bool has_only_ascii(const Outgoing& matrix) {
  const auto plain = [](const auto& names) {
    return std::all_of(names.begin(), names.end(), is_ascii);
  };
  if (const Edges* edges = matrix.edges)
    return plain(edges->row_names) && plain(edges->neighbor_names);
  return plain(matrix.options.row_names) && plain(matrix.options.column_names);
}

}  // namespace

void write_table(const Outgoing& matrix, Output& output) {
  const std::string extension = extension_of(matrix.path);
  const char delimiter = extension == ".tsv"                          ? '\t'
                         : extension == ".txt" || extension == ".dat" ? ' '
                                                                      : ',';
  // Without the mark, Excel reads UTF-8 as a legacy code page.
  if (extension == ".csv" && !has_only_ascii(matrix)) output.write("\xEF\xBB\xBF");
  output.write(header_line(matrix, delimiter));
  const Index size = matrix.element.size;
  // Quotes around its last number tell the reader that the last row is data.
  const Index marked =
      !matrix.options.row_names.empty() && ends_in_totals(matrix) ? matrix.rows - 1 : -1;
  matrix.write_pieces(output, matrix.rows, matrix.rows_per_block(), [&](Range rows) {
    const std::string values = matrix.read(rows);
    std::string text;
    for (Index i = 0; i < rows.count; ++i) {
      const Index row = rows.first + i;
      text += row_start(matrix, row, delimiter);
      for (Index j = 0; j < matrix.cols; ++j) {
        if (j > 0) text += delimiter;
        const bool quoted = row == marked && j + 1 == matrix.cols;
        if (quoted) text += '"';
        append_number(text, &values[(i * matrix.cols + j) * size], size);
        if (matrix.options.whole_numbers && text.ends_with(".0")) text.resize(text.size() - 2);
        if (quoted) text += '"';
      }
      text += '\n';
    }
    return text;
  });
}

}  // namespace sketchmul::io
