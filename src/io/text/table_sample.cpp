#include "io/text/table_sample.hpp"

#include <fmt/format.h>

#include "io/reader.hpp"
#include "io/text/number.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

constexpr std::size_t most_lines = 200;
constexpr std::size_t least_lines = 8;
constexpr std::size_t enough_bytes = std::size_t{256} << 10U;
constexpr int most_lines_in_a_name = 8;

void check_options(const ReadOptions& options) {
  if (options.decimal && options.decimal != '.' && options.decimal != ',') {
    throw ArgumentError("the decimal mark must be '.' or ','");
  }
  if (const char c = options.delimiter.value_or(',');
      is_digit(c) || std::string_view("\"\r\n.+-eE#").find(c) != std::string_view::npos) {
    throw ArgumentError(fmt::format("{} cannot be the delimiter", excerpt({&c, 1})));
  }
  if (options.skip.value_or(0) < 0) throw ArgumentError("skip cannot be negative");
}

/// The delimiter of Excel's "sep=;" line.
std::optional<char> declared_delimiter(std::string_view line) {
  if (line.starts_with('"') && line.size() == 7) line = line.substr(1, 5);
  return line.size() == 5 && line.starts_with("sep=") ? std::optional(line[4]) : std::nullopt;
}

/// Consumes the blank lines, comments and declaration at the top.
std::optional<char> read_preamble(Text& text, TableSample& sample) {
  std::optional<char> declared;
  for (std::string_view lines = text.peek(); !lines.empty(); lines = text.peek()) {
    const std::string_view line = take_line(lines);
    if (Dialect{}.is_comment(line)) {
      const std::string_view marked = trimmed(line);
      sample.comment = marked.substr(marked.starts_with("#,") ? 0 : 1);
      sample.comment_line = marked.starts_with('#') || marked.starts_with('%') ? text.line() : 0;
    } else if (const std::optional<char> delimiter = declared_delimiter(line)) {
      declared = delimiter;
    } else if (!trimmed(line).empty()) {
      break;
    }
    text.next_line();
  }
  return declared;
}

/// A spreadsheet puts line breaks inside a quoted name. Returns the line with those that it needs.
std::string_view take_record(std::string_view& lines, Index& number) {
  const auto quotes = [](std::string_view text) {
    return std::count(text.begin(), text.end(), '"');
  };
  const std::string_view first = take_line(lines);
  ++number;
  const std::size_t last_quote = first.rfind('"');
  if (quotes(first) % 2 == 0 ||
      (last_quote > 0 && std::string_view(",;\t| ").find(first[last_quote - 1]) == first.npos)) {
    return first;
  }
  std::string_view rest = lines;
  for (Index open = 1, joined = 1, run = 0; !rest.empty() && run < most_lines_in_a_name; ++joined) {
    const std::string_view next = take_line(rest);
    run = quotes(next) == 0 ? run + 1 : 0;
    if ((open += quotes(next)) % 2 == 0) {
      lines = rest;
      number += joined;
      return {first.data(), next.data() + next.size()};
    }
  }
  return first;
}

SampleLine split_line(std::string_view text, Index number, const Dialect& dialect) {
  SampleLine line{number, dialect.split(text)};
  line.delimited = line.size();
  // pandas writes a missing value that is alone on its line as "".
  const bool lone = line.size() == 1 && line.fields[0].quoted;
  while (!lone && !line.fields.empty() && line.fields.back().empty()) line.fields.pop_back();
  for (const Field& field : line.fields) line.cells.push_back(classify(field.text));
  return line;
}

void remove_margin(TableSample& sample) {
  const auto indent = [](const SampleLine& line) {
    return std::find_if(line.cells.begin(), line.cells.end(),
                        [](Cell cell) { return cell != Cell::empty; }) -
           line.cells.begin();
  };
  // One row alone, with a gap at its start, may just as well lack a value.
  if (sample.lines.size() < 2) return;
  sample.margin = sample.lines[0].size() - 1;
  for (const SampleLine& line : sample.lines) {
    sample.margin = std::min({sample.margin, indent(line), line.size() - 1});
  }
  for (SampleLine& line : sample.lines) {
    line.fields.erase(line.fields.begin(), line.fields.begin() + sample.margin);
    line.cells.erase(line.cells.begin(), line.cells.begin() + sample.margin);
    line.delimited -= sample.margin;
  }
}

}  // namespace

TableSample sample_table(Text& text, const ReadOptions& options) {
  check_options(options);
  while (text.line() <= options.skip.value_or(0) && text.next_line()) {
  }
  TableSample sample;
  const std::optional<char> declared = read_preamble(text, sample);
  std::vector<std::string_view> texts;
  std::vector<Index> numbers;
  std::string_view lines = text.peek(2 * least_lines);
  std::size_t bytes = 0;
  for (Index number = text.line(); !lines.empty() && texts.size() < most_lines &&
                                   (bytes < enough_bytes || texts.size() < least_lines);) {
    const Index first = number;
    const std::string_view line = take_record(lines, number);
    if (trimmed(line).empty() || Dialect{}.is_comment(line)) continue;
    texts.push_back(line);
    numbers.push_back(first);
    bytes += line.size();
  }
  sample.dialect.delimiter = options.delimiter ? *options.delimiter
                             : declared        ? *declared
                                               : find_delimiter(texts, options.decimal);
  for (std::size_t i = 0; i < texts.size(); ++i) {
    SampleLine line = split_line(texts[i], numbers[i], sample.dialect);
    if (line.size() > 0) sample.lines.push_back(std::move(line));
  }
  remove_margin(sample);
  return sample;
}

std::optional<char> find_decimal(SampleLines rows, Index first_column, char delimiter) {
  Index points = 0;
  Index commas = 0;
  bool integers = false;
  std::optional<std::pair<Index, LineError>> doubt;
  for (const SampleLine& row : rows) {
    for (Index j = first_column; j < row.size(); ++j) {
      const std::string_view text = row.fields[j].text;
      if (row.cells[j] != Cell::number) continue;
      const std::optional<double> with_point = parse_written(text, '.');
      const std::optional<double> with_comma = parse_written(text, ',');
      points += with_comma ? 0 : 1;
      commas += with_point ? 0 : 1;
      integers = integers || with_point == with_comma;
      if (doubt || !with_point || !with_comma || with_point == with_comma) continue;
      doubt = {row.number, {j + 1, std::string(text)}};
    }
  }
  if (points + commas > 0) return points >= commas ? '.' : ',';
  if (!doubt || delimiter != ';') return std::nullopt;
  // Semicolons go with decimal commas, so 1.234 among whole numbers may well be one too.
  auto& [line, error] = *doubt;
  if (error.message.find(',') != std::string::npos) return ',';
  if (!integers) return '.';
  error.message = ambiguous_number(error.message);
  error.raise(line);
}

std::string ambiguous_number(std::string_view text) {
  return fmt::format("{} may have a decimal mark or a thousands mark; set --decimal to '.' or ','",
                     excerpt(text));
}

}  // namespace sketchmul::io
