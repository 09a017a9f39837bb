#include "io/text/table_layout.hpp"

#include <fmt/format.h>

#include <cmath>
#include <map>

namespace sketchmul::io {
namespace {

/// The first records that are not blank, with their numbers. Comments do not count as lines.
template <class EndOfRecord>
auto take_records(std::string_view lines, Index number, EndOfRecord end_of_record) {
  constexpr Index most_lines = 200;
  constexpr Index least_lines = 8;
  constexpr Index enough_bytes = Index{256} << 10U;
  constexpr std::size_t most_comments = std::size_t{1} << 16U;
  std::pair<std::vector<std::string_view>, std::vector<Index>> taken;
  const char* end = lines.data() + lines.size();
  Index count = 0;
  Index bytes = 0;
  for (const char* at = lines.data(); at < end && taken.first.size() < most_comments &&
                                      count < (bytes < enough_bytes ? most_lines : least_lines);) {
    const char* stop = end_of_record(at, end);
    const std::string_view record(at, stop != nullptr ? stop : find_line_end(at));
    at = after_line_end(at + record.size(), end);
    const Index first = std::exchange(number, number + 1 + count_line_ends(record));
    if (trimmed(record).empty()) continue;
    taken.first.push_back(record);
    taken.second.push_back(first);
    if (!has_comment_mark(record)) ++count, bytes += std::ssize(record);
  }
  return taken;
}

/// Before the delimiter is known, a record ends where any usual one would have it go on to.
const char* end_of_any_record(const char* at, const char* end) {
  for (const char delimiter : {',', ';', '\t', '|', ' '}) {
    const char* stop = Dialect{delimiter}.end_of_record(at, end);
    if (stop != nullptr && stop != find_line_end(at)) return stop;
  }
  return nullptr;
}

/// The names in a comment, where NumPy and others put them, if it has one for each column.
std::optional<Line> commented_header(const Line& comment, const RowForm& form, bool alone) {
  const std::string_view text = trimmed(comment.text);
  const char delimiter = comment.dialect.delimiter;
  if (text.starts_with("//") || text.starts_with('`')) return std::nullopt;
  // "#", "# of cases", "@id" and "% change" are names with their marks.
  const bool name = text.starts_with('@') || text.starts_with("# of ") ||
                    (delimiter != ' ' && comment.field(0).text == "#" && comment.size() > 1) ||
                    (delimiter != ' ' && text.starts_with('%') && alone && comment.size() > 1);
  for (const char between : {delimiter, delimiter == ',' ? ',' : ' '}) {
    const Line line(text.substr(name ? 0 : 1), comment.number, Dialect{between});
    const Index corner = line.size() == form.width() && line.cell(0) == Cell::empty ? 1 : 0;
    if (line.count(Cell::word) + corner == line.size() && line.size() <= form.width() &&
        line.size() + (form.named() ? 1 : 0) >= form.width()) {
      return line;
    }
  }
  return std::nullopt;
}

/// A marked line stays if it could be a row: "#ml,1,2" can, where the other rows have names too.
void remove_comments(std::vector<Line>& lines, const ReadOptions& options) {
  const auto marked = [](const Line& line) { return has_comment_mark(line.text); };
  if (std::none_of(lines.begin(), lines.end(), marked)) return;
  std::vector<Line> plain;
  std::remove_copy_if(lines.begin(), lines.end(), std::back_inserter(plain), marked);
  const auto has_number = [](const Line& line) { return line.count(Cell::number) > 0; };
  const RowForm form(std::any_of(plain.begin(), plain.end(), has_number) ? plain : lines);
  const auto is_comment = [&](const Line& line) { return marked(line) && !form.fits(line); };
  const auto first = std::find_if_not(lines.begin(), lines.end(), is_comment);
  std::optional<Line> header;
  if (first != lines.begin() && first != lines.end() && form.fits(*first) &&
      options.header != false) {
    header = commented_header(first[-1], form, first - 1 == lines.begin());
  }
  std::erase_if(lines, is_comment);
  if (header) lines.insert(lines.begin(), *header);
}

Index remove_margin(std::vector<Line>& lines) {
  // One row alone, with a gap at its start, may just as well lack a value.
  if (lines.size() < 2) return 0;
  Index margin = lines[0].size();
  for (const Line& line : lines) {
    const auto is_filled = [](const Field& field) { return !field.raw.empty(); };
    const auto filled = std::find_if(line.fields.begin(), line.fields.end() - 1, is_filled);
    margin = std::min(margin, filled - line.fields.begin());
  }
  for (Line& line : lines) {
    line.fields.erase(line.fields.begin(), line.fields.begin() + margin);
    line.cells.erase(line.cells.begin(), line.cells.begin() + margin);
    line.delimited -= margin;
  }
  return margin;
}

}  // namespace

Line::Line(std::string_view whole, Index first_number, const Dialect& split_by)
    : text(whole),
      dialect(split_by),
      number(first_number),
      next_number(number + 1 + count_line_ends(text)) {
  constexpr Index most_fields = 4096;
  Index filled = 0;
  Field field;
  whole = dialect.without_remark(whole);
  for (bool more = true; more; ++delimited) {
    more = dialect.take_field(whole, field);
    cells.push_back(classify(field.text));
    if (delimited < most_fields) fields.push_back(field);
    // pandas writes a missing value that is alone on its line as "".
    if (!field.empty() || (field.quoted() && delimited == 0)) filled = delimited + 1;
  }
  cells.resize(filled);
  fields.resize(std::min(filled, most_fields));
}

double Line::value(Index j) const {
  const std::optional<double> value = parse_written(field(j).text, '.');
  return value ? *value : parse_written(field(j).text, ',').value_or(NAN);
}

bool Line::is_integer(Index j) const {
  return cell(j) == Cell::number && field(j).text.find_first_not_of("-0123456789") == text.npos;
}

RowForm::RowForm(Lines lines) {
  std::map<Index, std::vector<const Line*>> by_width;
  for (const Cell sign : {Cell::number, Cell::missing, Cell::word, Cell::empty}) {
    for (const Line& line : lines) {
      if (line.count(sign) > 0) by_width[line.delimited].push_back(&line);
    }
    if (!by_width.empty()) break;
  }
  // Of two widths that are equally common, the one with more words is more likely a title's.
  const auto is_rarer = [](const auto& a, const auto& b) {
    return std::pair(a.second.size(), b.second.back()->count(Cell::word)) <
           std::pair(b.second.size(), a.second.back()->count(Cell::word));
  };
  const auto& rows = std::max_element(by_width.begin(), by_width.end(), is_rarer)->second;
  for (const Line* row : rows) columns_.resize(std::max(width(), row->size()));
  for (Index j = 0; j < width(); ++j) {
    Index numbers = 0;
    Index words = 0;
    for (const Line* row : rows) {
      numbers += row->cell(j) == Cell::number ? 1 : 0;
      words += row->cell(j) == Cell::word ? 1 : 0;
    }
    columns_[j] = words > numbers ? Cell::word : numbers > 0 ? Cell::number : Cell::empty;
  }
}

Index RowForm::among_numbers(const Line& line, Cell cell) const {
  Index count = 0;
  for (Index j = 0; j < width(); ++j) {
    count += columns_[j] == Cell::number && line.cell(j) == cell ? 1 : 0;
  }
  return count;
}

bool RowForm::fits(const Line& line) const {
  return line.delimited >= width() && line.size() <= width() &&
         among_numbers(line, Cell::word) == 0 &&
         among_numbers(line, Cell::number) + among_numbers(line, Cell::missing) > 0;
}

TableSample sample_table(Text& text, const ReadOptions& options) {
  if (options.decimal && options.decimal != '.' && options.decimal != ',') {
    throw ArgumentError("the decimal mark must be '.' or ','");
  }
  if (const char c = options.delimiter.value_or(',');
      is_digit(c) || std::string_view("\"\r\n.+-eE#").find(c) != std::string_view::npos) {
    throw ArgumentError(fmt::format("{} cannot be the delimiter", excerpt({&c, 1})));
  }
  if (options.skip.value_or(0) < 0) throw ArgumentError("skip cannot be negative");
  while (text.line() <= options.skip.value_or(0) && text.next_line()) {
  }
  std::optional<char> delimiter = options.delimiter;
  std::string_view top = text.peek();
  if (top.starts_with('"')) top.remove_prefix(1);
  if (top.starts_with("sep=") && top.find_first_of("\"\r\n", 4) == 5) {
    delimiter = delimiter.value_or(top[4]);
    text.next_line();
  }

  const std::string_view lines = text.peek(16);
  if (!delimiter) {
    delimiter = find_delimiter(take_records(lines, 1, end_of_any_record).first, options.decimal);
  }
  TableSample sample{.dialect = {*delimiter}, .first_line = text.line()};
  sample.gct = lines.starts_with("#1.2") || lines.starts_with("#1.3");
  const auto [records, numbers] =
      take_records(lines, text.line(), std::bind_front(&Dialect::end_of_record, sample.dialect));
  for (std::size_t i = 0; i < records.size(); ++i) {
    Line line(records[i], numbers[i], sample.dialect);
    if (line.size() > 0) sample.lines.push_back(std::move(line));
  }
  remove_comments(sample.lines, options);
  if (sample.lines.empty()) throw DataError("it has no rows");
  sample.margin = remove_margin(sample.lines);
  return sample;
}

std::string name_pattern(std::string_view name) {
  std::string letters(name);
  return std::erase_if(letters, is_digit) > 0 ? letters + '0' : letters;
}

bool are_rising_integers(std::span<const double> values) {
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (values[i] != std::floor(values[i]) || (i > 0 && values[i] <= values[i - 1])) return false;
  }
  return !values.empty();
}

bool counts_from(std::span<const double> values, double first) {
  return are_rising_integers(values) && values[0] == first &&
         values.back() == first + static_cast<double>(values.size() - 1);
}

std::vector<double> column_values(Lines rows, Index column) {
  std::vector<double> values;
  for (const Line& row : rows) values.push_back(row.value(column));
  return values;
}

}  // namespace sketchmul::io
