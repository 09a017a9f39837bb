#include "io/edges.hpp"
#include "io/formats.hpp"
#include "io/text/fields.hpp"
#include "io/text/number.hpp"
#include "io/text/text.hpp"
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
  const std::vector<std::string>& names = matrix.options.column_names;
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
  const Range all{0, matrix.rows};
  for (Index p = 0; p < all.pieces(matrix.rows_per_block()); ++p) {
    const Range rows = all.piece(p, matrix.rows_per_block());
    const std::string bytes = matrix.read(rows);
    std::vector<double> values(rows.count * matrix.cols);
    decode(bytes.data(), matrix.element, std::ssize(values), values.data());
    totals.add(values, matrix.cols);
  }
  return totals.is_last_the_sum();
}

bool is_ascii(std::span<const std::string> names) {
  return std::all_of(names.begin(), names.end(), [](const std::string& name) {
    return std::all_of(name.begin(), name.end(), [](unsigned char c) { return c < 0x80; });
  });
}

/// Returns the delimiter, having written what must come before a table with such names.
char start_table(const std::string& path, bool only_ascii, Output& output) {
  const std::string extension = extension_of(path);
  // Without the mark, Excel reads UTF-8 as a legacy code page.
  if (extension == ".csv" && !only_ascii) output.write("\xEF\xBB\xBF");
  return extension == ".tsv" ? '\t' : extension == ".txt" || extension == ".dat" ? ' ' : ',';
}

}  // namespace

void write_edge_table(const Outgoing& matrix, const Edges& edges, Output& output) {
  const char delimiter =
      start_table(matrix.path, is_ascii(edges.row_names) && is_ascii(edges.neighbor_names), output);
  const auto label = [&](std::span<const std::string> names, Index row) {
    return (names.empty() ? std::to_string(row) : as_field(names[row], delimiter)) + delimiter;
  };
  output.write(header_line(matrix, delimiter));
  const std::string_view scores = std::visit([](auto all) { return bytes_of(all); }, edges.scores);
  const Index size = matrix.element.size;
  matrix.write_pieces(output, matrix.rows, matrix.rows_per_block(), [&](Range rows) {
    std::string text;
    for (Index i = rows.first; i < rows.end(); ++i) {
      text +=
          label(edges.row_names, edges.rows[i]) + label(edges.neighbor_names, edges.neighbors[i]);
      append_number(text, &scores[i * size], size);
      text += '\n';
    }
    return text;
  });
}

void write_table(const Outgoing& matrix, Output& output) {
  const std::vector<std::string>& row_names = matrix.options.row_names;
  const char delimiter = start_table(
      matrix.path, is_ascii(row_names) && is_ascii(matrix.options.column_names), output);
  output.write(header_line(matrix, delimiter));
  const Index size = matrix.element.size;
  // Quotes around its last number tell the reader that the last row is data.
  const Index marked = !row_names.empty() && ends_in_totals(matrix) ? matrix.rows - 1 : -1;
  matrix.write_pieces(output, matrix.rows, matrix.rows_per_block(), [&](Range rows) {
    const std::string values = matrix.read(rows);
    std::string text;
    for (Index i = 0; i < rows.count; ++i) {
      const Index row = rows.first + i;
      if (!row_names.empty()) text += as_field(row_names[row], delimiter) + delimiter;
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
