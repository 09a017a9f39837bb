#include <fmt/ranges.h>

#include "io/formats.hpp"
#include "io/sources.hpp"
#include "io/text/number.hpp"

namespace sketchmul::io {
namespace {

struct Header {
  bool vector = false;
  bool coordinate = false;
  bool pattern = false;
  double mirror = 0;  ///< What an entry is multiplied by across the diagonal; 0 if general.
  Index rows = 0;
  Index cols = 1;
  Index entries = 0;  ///< Those that the file lists.
};

std::string take_keyword(const char*& at, std::string_view what,
                         std::initializer_list<std::string_view> allowed) {
  at = skip_blanks(at);
  const std::string_view word = word_at(at);
  at += word.size();
  std::string keyword = lower_case(word);
  if (std::count(allowed.begin(), allowed.end(), keyword) > 0) return keyword;
  throw LineError{0, fmt::format("the {} is {}, not one of {}", what, excerpt(word),
                                 fmt::join(allowed.begin(), allowed.end(), ", "))};
}

Header parse_banner(const char* at) {
  Header header;
  take_keyword(at, "banner", {"%%matrixmarket", "%matrixmarket"});
  header.vector = take_keyword(at, "object", {"matrix", "vector"}) == "vector";
  header.coordinate = take_keyword(at, "format", {"coordinate", "array"}) == "coordinate";
  const std::string field = take_keyword(
      at, "field", {"real", "double", "integer", "unsigned-integer", "pattern", "complex"});
  if (field == "complex") refuse_complex();
  header.pattern = field == "pattern";
  if (header.pattern && !header.coordinate) throw LineError{0, "an array cannot be a pattern"};
  const std::string symmetry =
      take_keyword(at, "symmetry", {"general", "symmetric", "skew-symmetric", "hermitian"});
  header.mirror = symmetry == "general" ? 0 : symmetry == "skew-symmetric" ? -1 : 1;
  return header;
}

[[noreturn]] void refuse_count(const char* at, Index column, const char* what) {
  if (is_line_end(*at)) throw LineError{column, fmt::format("the {} is missing", what)};
  throw LineError{column, fmt::format("{} is not a valid {}", excerpt(word_at(at)), what)};
}

inline Index take_count(const char*& at, Index column, const char* what) {
  Index value = 0;
  const char* start = skip_blanks(at);
  at = parse_count(start, value);
  if (at == nullptr || !(is_blank(*at) || is_line_end(*at))) refuse_count(start, column, what);
  return value;
}

[[noreturn]] void refuse_index(Index index, Index column, Index limit, const char* what) {
  throw LineError{column, fmt::format("the {} {} is not from 1 to {}", what, index, limit)};
}

inline Index take_index(const char*& at, Index column, Index limit, const char* what) {
  const Index index = take_count(at, column, what);
  if (index < 1 || index > limit) refuse_index(index, column, limit, what);
  return index - 1;
}

inline const char* expect_end(const char* at) {
  at = skip_blanks(at);
  if (is_line_end(*at)) return at;
  if (*at != '%') throw LineError{0, "it has the extra field " + excerpt(word_at(at))};
  return find_line_end(at);
}

void parse_sizes(const char* at, Header& header) {
  header.rows = take_count(at, 1, "number of rows");
  if (!header.vector) header.cols = take_count(at, 2, "number of columns");
  if (header.coordinate)
    header.entries = take_count(at, header.vector ? 2 : 3, "number of entries");
  expect_end(at);
  if (header.mirror != 0 && header.rows != header.cols) {
    throw LineError{0, "a symmetric matrix must be square"};
  }
  if (header.coordinate) return;
  const Index all = Array{{}, {header.rows, header.cols}}.count();
  const Index diagonal = header.mirror > 0 ? header.rows : -header.rows;
  header.entries = header.mirror == 0 ? all : (all + diagonal) / 2;
}

const char* next_filled_line(Text& text, bool skip_comments) {
  while (const std::optional<std::string_view> line = text.next_line()) {
    const char* at = skip_blanks(line->data());
    if (!is_line_end(*at) && !(skip_comments && *at == '%')) return at;
  }
  throw DataError("the file is truncated: it ends before the line of sizes");
}

Header read_header(Text& text) {
  try {
    Header header = parse_banner(next_filled_line(text, false));
    parse_sizes(next_filled_line(text, true), header);
    if (header.entries > text.most() / 2) {
      throw LineError{0, fmt::format("it claims {} entries, more than the file can hold: the file "
                                     "is truncated",
                                     header.entries)};
    }
    return header;
  } catch (const LineError& error) {
    error.raise(text.line() - 1);
  }
}

void check_count(Index found, const Header& header, bool at_end) {
  if (found > header.entries) {
    throw DataError(fmt::format("it has more entries than the {} that it claims", header.entries));
  }
  if (at_end && found < header.entries) {
    throw DataError(fmt::format("the file is truncated: it ends after {} of {} entries", found,
                                header.entries));
  }
}

/// The mirror image of each entry goes right behind it.
const char* parse_entry(const char* at, const char* end, const Header& header, Piece& piece) {
  at = skip_blanks(at);
  if (is_line_end(*at) || *at == '%') return find_line_end(at);
  const Index row = take_index(at, 1, header.rows, "row index");
  const Index column = header.vector ? 0 : take_index(at, 2, header.cols, "column index");
  at = skip_blanks(at);
  const double value = header.pattern ? 1 : take_number(at, end, header.vector ? 2 : 3);
  piece.rows.push_back(row);
  piece.columns.push_back(column);
  piece.values.push_back(value);
  if (header.mirror < 0 && row == column && value != 0) {
    throw LineError{0, "a skew-symmetric matrix must be zero on its diagonal"};
  }
  if (header.mirror != 0 && row != column) {
    piece.rows.push_back(column);
    piece.columns.push_back(row);
    piece.values.push_back(header.mirror * value);
    ++piece.implied;
  }
  return expect_end(at);
}

SparseArrays read_coordinates(Text& text, const Header& header, const Request& request) {
  Triplets entries(request, false, std::max(header.rows, header.cols));
  Index found = 0;
  text.parse([&](const char* at, const char* end,
                 Piece& piece) { return parse_entry(at, end, header, piece); },
             [&](const Piece& piece) {
               found += std::ssize(piece.values) - piece.implied;
               check_count(found, header, false);
               entries.add_all(piece.rows, piece.columns, piece.values);
             });
  check_count(found, header, true);
  return entries.finish(header.rows, header.cols);
}

const char* parse_values(const char* at, const char* end, Piece& piece) {
  for (Index column = 1; at = skip_blanks(at), !is_line_end(*at) && *at != '%'; ++column) {
    piece.values.push_back(take_number(at, end, column));
  }
  return find_line_end(at);
}

/// The whole matrix by columns, from the columns of its lower triangle.
Array mirrored(const Array& triangle, const Header& header, const Request& request) {
  const Index size = header.rows;
  const Index below = header.mirror < 0 ? 1 : 0;
  const std::shared_ptr<double> values = triangle.in_memory<double>(request.context);
  const auto entry = [&](Index i, Index j) {
    return values.get()[j * (size - below) - j * (j - 1) / 2 + i - j - below];
  };
  Growing<double> whole(request.spool());
  std::vector<double> column(size);
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < size; ++i) {
      column[i] = i >= j + below ? entry(i, j) : i < j ? header.mirror * entry(j, i) : 0;
    }
    whole.append(column);
    request.context.poll();
  }
  return whole.array();
}

Array read_array(Text& text, const Header& header, const Request& request) {
  Growing<double> values(request.spool());
  Index found = 0;
  text.parse(parse_values, [&](const Piece& piece) {
    check_count(found += std::ssize(piece.values), header, false);
    values.append(piece.values);
  });
  check_count(found, header, true);
  Array array = header.mirror != 0 ? mirrored(values.array(), header, request) : values.array();
  array.column_major = true;
  if (!header.vector) array.shape = {header.rows, header.cols};
  return array;
}

void write_coordinates(const Outgoing& matrix, const Outgoing::Sparse& sparse, Output& output) {
  output.write(fmt::format("%%MatrixMarket matrix coordinate real general\n{} {} {}\n", matrix.rows,
                           matrix.cols, sparse.columns.size()));
  matrix.write_pieces(output, std::ssize(sparse.columns), Index{1} << 16U, [&](Range entries) {
    std::string text;
    auto next = std::upper_bound(sparse.offsets.begin(), sparse.offsets.end(), entries.first);
    for (Index e = entries.first; e < entries.end(); ++e) {
      while (*next <= e) ++next;
      text += fmt::format("{} {} ", next - sparse.offsets.begin(), sparse.columns[e] + 1);
      append_number(text, &sparse.values[e * matrix.element.size], matrix.element.size);
      text += '\n';
    }
    return text;
  });
}

}  // namespace

bool is_matrix_market(std::string_view start) {
  const std::size_t first = start.find_first_not_of(" \t\r\n");
  if (first == start.npos) return false;
  const std::string banner = lower_case(start.substr(first, 14));
  return banner == "%%matrixmarket" || banner.starts_with("%matrixmarket");
}

Contents read_matrix_market(Text& text, const Request& request) {
  const Header header = read_header(text);
  const FileInfo info{.format = "Matrix Market"};
  if (header.coordinate) return {read_coordinates(text, header, request), info, true};
  return {read_array(text, header, request), info};
}

void write_matrix_market(const Outgoing& matrix, Output& output) {
  if (matrix.sparse) return write_coordinates(matrix, *matrix.sparse, output);
  output.write(
      fmt::format("%%MatrixMarket matrix array real general\n{} {}\n", matrix.cols, matrix.rows));
  matrix.write_pieces(output, matrix.rows, matrix.rows_per_block(), [&](Range columns) {
    const std::string values = matrix.read(columns);
    std::string text;
    for (std::size_t at = 0; at < values.size(); at += matrix.element.size) {
      append_number(text, &values[at], matrix.element.size);
      text += '\n';
    }
    return text;
  });
}

}  // namespace sketchmul::io
