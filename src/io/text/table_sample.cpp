#include "io/text/table_sample.hpp"

#include <fmt/format.h>

#include "io/encoding.hpp"
#include "io/reader.hpp"
#include "io/text/number.hpp"
#include "io/text/row_shape.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

constexpr std::size_t most_lines = 200;
constexpr std::size_t least_lines = 8;
constexpr std::size_t enough_bytes = std::size_t{256} << 10U;
constexpr std::size_t most_comments = 10000;
constexpr int most_lines_in_a_field = 100;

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

void note_comment(std::string_view line, Index number, TableSample& sample) {
  line = trimmed(line);
  // "# of cases" and "% change" are names with their marks, unless other comments or the spaces
  // between the columns show otherwise.
  const bool name = line.starts_with("#,") || line.starts_with("#;") || line.starts_with("#\t") ||
                    line.starts_with("# of ") ||
                    (line.starts_with('%') && sample.comment_line == 0 &&
                     line.find_first_of(",;\t") != line.npos);
  sample.comment = line.substr(name ? 0 : 1);
  sample.comment_line = line.starts_with('#') || line.starts_with('%') ? number : 0;
}

/// Weka's ARFF is a table under these lines.
bool is_arff_declaration(std::string_view line) {
  const std::string start = lower_case(trimmed(line).substr(0, 11));
  return start.starts_with("@relation ") || start == "@attribute " || start == "@attribute\t" ||
         start == "@data";
}

/// Consumes the blank lines, declarations and comments without numbers at the top.
std::optional<char> read_preamble(Text& text, TableSample& sample) {
  std::optional<char> declared;
  for (std::string_view lines = text.peek(); !lines.empty(); lines = text.peek()) {
    const std::string_view line = take_line(lines);
    if (Dialect{}.has_comment_mark(line) && !may_hold_numbers(line)) {
      note_comment(line, text.line(), sample);
    } else if (const std::optional<char> delimiter = declared_delimiter(line)) {
      declared = delimiter;
    } else if (!trimmed(line).empty() && !is_arff_declaration(line)) {
      break;
    }
    text.next_line();
  }
  return declared;
}

/// A spreadsheet puts line breaks inside a quoted field. Returns the line with those that it needs.
std::string_view take_record(std::string_view& lines, Index& number) {
  const auto quotes = [](std::string_view text) {
    return std::count(text.begin(), text.end(), '"');
  };
  const std::string_view first = take_line(lines);
  ++number;
  const auto leaves_open = [&](char delimiter) {
    return Dialect{delimiter}.split(first).back().unclosed;
  };
  constexpr std::string_view delimiters = ",;\t| ";
  if (quotes(first) % 2 == 0 || Dialect{}.has_comment_mark(first) ||
      std::none_of(delimiters.begin(), delimiters.end(), leaves_open)) {
    return first;
  }
  std::string_view rest = lines;
  for (Index open = 1, joined = 1, run = 0; !rest.empty() && run < most_lines_in_a_field;
       ++joined) {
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

/// The lines that are not blank, not yet split.
std::vector<SampleLine> take_records(Text& text) {
  std::vector<SampleLine> records;
  std::string_view lines = text.peek(2 * least_lines);
  std::size_t count = 0;
  std::size_t bytes = 0;
  for (Index number = text.line(); !lines.empty() && count < most_lines &&
                                   records.size() < most_comments &&
                                   (bytes < enough_bytes || count < least_lines);) {
    const Index first = number;
    const std::string_view line = take_record(lines, number);
    if (trimmed(line).empty() || is_arff_declaration(line)) continue;
    records.push_back({.number = first, .last_number = number - 1, .text = line});
    if (Dialect{}.has_comment_mark(line)) continue;
    ++count;
    bytes += line.size();
  }
  return records;
}

/// Lines with a comment mark have a say only if no other line could be a row.
std::vector<std::string_view> telling_lines(const std::vector<SampleLine>& records) {
  std::vector<std::string_view> all;
  std::vector<std::string_view> unmarked;
  for (const SampleLine& record : records) {
    all.push_back(record.text);
    if (!Dialect{}.has_comment_mark(record.text)) unmarked.push_back(record.text);
  }
  return std::any_of(unmarked.begin(), unmarked.end(), may_hold_numbers) ? unmarked : all;
}

void split_line(SampleLine& line, const Dialect& dialect) {
  line.fields = dialect.split(dialect.without_remark(line.text));
  line.delimited = line.size();
  // pandas writes a missing value that is alone on its line as "".
  const bool lone = line.size() == 1 && line.fields[0].quoted;
  while (!lone && !line.fields.empty() && line.fields.back().empty()) line.fields.pop_back();
  for (const Field& field : line.fields) line.cells.push_back(classify(field.text));
}

/// A marked line stays if it could be a row: "#ml,1,2" can, where the other rows have names too.
void remove_comments(TableSample& sample) {
  const Dialect& dialect = sample.dialect;
  const auto marked = [&](const SampleLine& line) { return dialect.has_comment_mark(line.text); };
  std::vector<SampleLine>& lines = sample.lines;
  if (std::none_of(lines.begin(), lines.end(), marked)) return;
  std::vector<SampleLine> kept;
  std::remove_copy_if(lines.begin(), lines.end(), std::back_inserter(kept), marked);
  const auto has_number = [](const SampleLine& line) { return line.count(Cell::number) > 0; };
  const RowShape shape(std::any_of(kept.begin(), kept.end(), has_number) ? kept : lines);
  kept.clear();
  for (SampleLine& line : lines) {
    if (!marked(line) || (shape.fits(line) && !dialect.has_lone_mark(line.text))) {
      kept.push_back(std::move(line));
      continue;
    }
    if (kept.empty()) note_comment(line.text, line.number, sample);
    if (dialect.hides_numbers(line.text)) sample.commented_numbers.push_back(line.number);
  }
  lines = std::move(kept);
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
  sample.lines = take_records(text);
  sample.dialect.delimiter = options.delimiter ? *options.delimiter
                             : declared
                                 ? *declared
                                 : find_delimiter(telling_lines(sample.lines), options.decimal);
  for (SampleLine& line : sample.lines) split_line(line, sample.dialect);
  std::erase_if(sample.lines, [](const SampleLine& line) { return line.size() == 0; });
  remove_comments(sample);
  remove_margin(sample);
  return sample;
}

std::optional<char> find_decimal(SampleLines rows, std::span<const Index> columns, char delimiter) {
  Index points = 0;
  Index commas = 0;
  bool integers = false;
  std::optional<std::pair<Index, LineError>> doubt;
  for (const SampleLine& row : rows) {
    for (const Index j : columns) {
      if (row.cell(j) != Cell::number) continue;
      const std::string_view text = row.fields[j].text;
      const std::optional<double> with_point = parse_written(text, '.');
      const std::optional<double> with_comma = parse_written(text, ',');
      if (!with_point && !with_comma) continue;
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
