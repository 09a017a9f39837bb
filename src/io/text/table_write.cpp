#include "io/edges.hpp"
#include "io/formats.hpp"
#include "io/text/fields.hpp"
#include "io/text/number.hpp"

namespace sketchmul::io {
namespace {

/// A name as a field that spreadsheets, and this library, take for text.
std::string as_field(const std::string& name, char delimiter) {
  const std::size_t first = name.find_first_not_of(" \t\r\n");
  const bool formula =
      first != name.npos && std::string_view("=+-@").find(name[first]) != name.npos;
  std::string field = formula ? "'" : "";
  for (const char c : name) field += c == '"' ? "\"\"" : std::string(1, c);
  const bool plain = classify(name) == Cell::word && !Dialect{}.has_comment_mark(name) &&
                     name.find_first_of(",;|\t\"\r\n") == name.npos &&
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
  matrix.write_pieces(output, matrix.rows, matrix.rows_per_block(), [&](Range rows) {
    const std::string values = matrix.read(rows);
    std::string text;
    for (Index i = 0; i < rows.count; ++i) {
      if (!row_names.empty()) text += as_field(row_names[rows.first + i], delimiter) + delimiter;
      for (Index j = 0; j < matrix.cols; ++j) {
        if (j > 0) text += delimiter;
        append_number(text, &values[(i * matrix.cols + j) * size], size);
      }
      text += '\n';
    }
    return text;
  });
}

}  // namespace sketchmul::io
