#include "io/text/table_layout.hpp"

#include <fmt/format.h>

#include <charconv>

#include "io/reader.hpp"
#include "io/text/number.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

template <class Predicate>
bool all_of(SampleLines lines, Predicate predicate) {
  return std::all_of(lines.begin(), lines.end(), predicate);
}

std::optional<Index> plain_integer(std::string_view text) {
  Index value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

/// The numbers in some fields, if they are all plain integers that rise.
std::vector<Index> rising_integers(std::span<const Field> fields) {
  std::vector<Index> values;
  for (const Field& field : fields) {
    const std::optional<Index> value = plain_integer(field.text);
    if (!value || (!values.empty() && *value <= values.back())) return {};
    values.push_back(*value);
  }
  return values;
}

bool counts_from(const std::vector<Index>& rising, Index first) {
  return !rising.empty() && rising[0] == first && rising.back() == first + std::ssize(rising) - 1;
}

std::vector<Field> first_column(SampleLines rows) {
  std::vector<Field> column;
  for (const SampleLine& row : rows) column.push_back(row.fields[0]);
  return column;
}

/// Whether the line has something where values go, and no words there.
bool has_values(const SampleLine& line) {
  const Index from = line.size() > 1 ? 1 : 0;
  return line.count(Cell::word, from) == 0 && line.count(Cell::empty, from) < line.size() - from;
}

/// What the rows have in common. Titles and headers are the lines that differ.
struct RowShape {
  Index width = 0;
  bool named = false;

  explicit RowShape(SampleLines lines) {
    std::vector<const SampleLine*> rows;
    for (const SampleLine& line : lines) {
      if (has_values(line)) rows.push_back(&line);
    }
    if (rows.empty()) rows.push_back(&lines.back());
    const auto like = [&](const SampleLine* a) {
      return std::count_if(rows.begin(), rows.end(),
                           [&](const SampleLine* b) { return a->delimited == b->delimited; });
    };
    // Of two shapes that are equally common, one with a word in front is more likely a title.
    const SampleLine* usual = *std::max_element(rows.begin(), rows.end(), [&](auto* a, auto* b) {
      return std::pair(like(a), a->cells[0] != Cell::word) <
             std::pair(like(b), b->cells[0] != Cell::word);
    });
    Index words = 0;
    for (const SampleLine* row : rows) {
      if (row->delimited != usual->delimited) continue;
      width = std::max(width, row->size());
      words += row->cells[0] == Cell::word ? 1 : row->cells[0] == Cell::number ? -1 : 0;
    }
    named = words > 0 && width > 1;
  }

  bool fits(const SampleLine& line) const {
    return has_values(line) && line.size() == width && (named || line.cells[0] != Cell::word);
  }
  /// Whether a line that does not fit is a row with a fault, which must be reported.
  bool is_damaged_row(const SampleLine& line) const {
    if (line.cells[0] == Cell::word && !named && line.size() != width) return false;
    if (line.size() != width && line.count(Cell::word, 1) > 0) return false;
    return line.count(Cell::number) > 0 || (named && has_values(line));
  }
};

/// Whether numbers in a line of names are years, or count the columns as pandas does.
bool has_label_numbers(const SampleLine& line) {
  std::vector<Field> numbers;
  for (Index j = 0; j < line.size(); ++j) {
    if (line.cells[j] == Cell::number) numbers.push_back(line.fields[j]);
  }
  const std::vector<Index> values = rising_integers(numbers);
  if (values.size() < 2) return false;
  return counts_from(values, 0) || (values[0] >= 1800 && values.back() <= 2200);
}

bool is_wordy(const SampleLine& line) {
  const Index from = line.size() > 1 ? 1 : 0;
  return line.count(Cell::word, from) > 0 &&
         (line.count(Cell::number) == 0 || has_label_numbers(line));
}

/// Whether no column mixes 1 and 1.0, which holds for what pandas writes, and some have fractions.
bool has_fractional_columns(SampleLines rows, Index from) {
  bool fractions = false;
  for (Index j = from; j < rows[0].size(); ++j) {
    const bool integer = plain_integer(rows[0].fields[j].text).has_value();
    fractions = fractions || !integer;
    if (!all_of(rows, [&](const SampleLine& row) {
          return j >= row.size() || plain_integer(row.fields[j].text).has_value() == integer;
        })) {
      return false;
    }
  }
  return fractions;
}

/// Whether a first line of numbers holds the names of the columns.
bool is_numeric_header(const SampleLine& line, SampleLines rows, const RowShape& shape,
                       char delimiter) {
  if (rows.empty() || line.size() != shape.width) return false;
  if (line.fields.back().quoted && !rows[0].fields.back().quoted) return true;
  const Index from = line.cells[0] == Cell::number ? 0 : 1;
  const std::vector<Index> labels = rising_integers(std::span(line.fields).subspan(from));
  const std::vector<Index> index = rising_integers(first_column(rows));
  if (line.cells[0] == Cell::empty) {
    return shape.named || counts_from(labels, 0) || has_label_numbers(line) ||
           (!labels.empty() && counts_from(index, 0));
  }
  if (line.cells[0] == Cell::word && !shape.named) return labels.size() > 1;
  if (!counts_from(labels, 0) && (from == 0 || !has_label_numbers(line))) return false;
  const bool fractions = has_fractional_columns(rows, from);
  if (from == 1) return labels.size() > 1 && (fractions || labels[0] > 0);
  if (delimiter == ' ') return false;
  if (fractions && labels.size() > 2) return true;
  const bool counts_on = counts_from(rising_integers(rows[0].fields), line.size());
  const bool integers = all_of(rows, [](const SampleLine& row) {
    return std::all_of(row.fields.begin(), row.fields.end(),
                       [](const Field& field) { return plain_integer(field.text); });
  });
  if (!fractions && (labels.size() <= 2 || counts_on || !integers)) return false;
  LineError{0, "it counts from 0, so it may be a header or a row; pass --header or --no-header"}
      .raise(line.number);
}

struct Opening {
  const SampleLine* header = nullptr;
  Index first_row = 0;  ///< Among the sample's lines.
};

/// Of several lines of names, the fullest: group names have gaps, and units come second.
const SampleLine* choose_header(SampleLines above, const RowShape& shape, char delimiter) {
  const SampleLine* best = nullptr;
  const auto fullness = [&](const SampleLine* line) {
    return std::min(line->size() - line->count(Cell::empty), shape.width);
  };
  for (Index i = std::ssize(above) - 1; i >= 0; --i) {
    const SampleLine& line = above[i];
    const bool wide = line.size() >= std::max<Index>(shape.width - 1, 1) &&
                      (line.size() <= shape.width || (delimiter != ' ' && best == nullptr));
    const bool adjacent = best == nullptr || line.number + 1 == above[i + 1].number;
    if (!wide || !adjacent || !is_wordy(line)) break;
    if (best == nullptr || (fullness(&line) >= fullness(best) && shape.width > 1)) best = &line;
  }
  return best;
}

Opening find_opening(SampleLines lines, const RowShape& shape, char delimiter,
                     const ReadOptions& options) {
  if (options.skip && options.header) return *options.header ? Opening{&lines[0], 1} : Opening{};
  Index first =
      std::find_if(lines.begin(), lines.end(), [&](const auto& l) { return shape.fits(l); }) -
      lines.begin();
  // With no sound row at all, the error should point into the first line that has a number.
  if (first == std::ssize(lines)) {
    first = std::find_if_not(lines.begin(), lines.end(), is_wordy) - lines.begin();
    if (first == std::ssize(lines)) first = 1;
  }
  const auto names = [&](Index i) {
    return is_wordy(lines[i]) && lines[i].size() + 1 >= shape.width;
  };
  while (first > 0 && !names(first - 1) && shape.is_damaged_row(lines[first - 1])) --first;
  // A name alone, between the header and the rows, is a row that lacks all its values.
  Index bare = first;
  while (bare > 0 && lines[bare - 1].size() == 1 && shape.width > 1 &&
         lines[bare - 1].delimited >= shape.width) {
    --bare;
  }
  if (bare > 0 && names(bare - 1)) first = bare;
  const SampleLine* header = choose_header(lines.first(first), shape, delimiter);
  if (header != nullptr && options.header == false) return {nullptr, header - lines.data()};
  if (header != nullptr || first == std::ssize(lines)) return {header, first};
  const bool numeric =
      options.header ? *options.header
                     : is_numeric_header(lines[first], lines.subspan(first + 1), shape, delimiter);
  return numeric ? Opening{&lines[first], first + 1} : Opening{nullptr, first};
}

/// What is left of a field such as "1.5 kg" or "$3" without its number; empty if it is a name.
std::string unit_of(std::string_view text) {
  const std::size_t first = text.find_first_of("0123456789");
  if (first == text.npos) return "";
  const std::size_t end = std::min(text.find_first_not_of("0123456789.,", first), text.size());
  std::string unit = std::string(text.substr(0, first)) + std::string(text.substr(end));
  std::erase(unit, '-');
  const auto is_letter = [](char c) { return (c | 0x20) >= 'a' && (c | 0x20) <= 'z'; };
  const bool measured = std::none_of(text.begin(), text.begin() + first, is_letter) &&
                        text.find_first_of("0123456789", end) == text.npos;
  return measured ? unit : "";
}

bool find_row_names(const SampleLine* header, SampleLines rows, const RowShape& shape) {
  if (shape.width < 2) return false;
  const auto doubt = [&](std::string_view reason) {
    LineError{1, fmt::format("{}; pass --row-names or --no-row-names", reason)}.raise(
        rows[0].number);
  };
  if (header != nullptr && header->size() == shape.width &&
      (header->fields[0].empty() || header->fields[0].text == "Unnamed: 0")) {
    return true;
  }
  if (shape.named) {
    const std::string unit = unit_of(rows[0].fields[0].text);
    if (!unit.empty() &&
        all_of(rows, [&](const auto& r) { return unit_of(r.fields[0].text) == unit; })) {
      doubt(excerpt(rows[0].fields[0].text) + " may be a name, or a number with a unit");
    }
    return true;
  }
  if (header == nullptr || header->size() + 1 != shape.width) return false;
  // R leaves the row names out of the header.
  if (rows[0].fields[0].quoted && !rows[0].fields.back().quoted) return true;
  const std::vector<Index> index = rising_integers(first_column(rows));
  if (header->size() > 1 && (counts_from(index, 0) || counts_from(index, 1))) return true;
  if (!index.empty()) doubt("the line above is one name short, so this column may name the rows");
  return false;
}

/// 1,5 may be one number or two. Two is usual, unless there is only one name or 05 follows.
void check_two_columns(const SampleLine* header, SampleLines rows) {
  bool padded = false;
  const bool pairs = all_of(rows, [&](const SampleLine& row) {
    const std::string_view last = row.fields.back().text;
    padded = padded || (last.size() > 1 && last[0] == '0');
    return row.size() <= 2 && plain_integer(row.fields[0].text) && !row.fields[0].quoted &&
           (row.size() == 1 || (!last.empty() && is_digit(last[0]) && last.find('.') == last.npos));
  });
  if (pairs && (header == nullptr ? padded : header->size() == 1)) {
    LineError{
        0, "it may hold two values, or one with a decimal comma; pass --delimiter , or --decimal ,"}
        .raise(rows[0].number);
  }
}

void take_names(std::span<const Field> fields, Index line, FileInfo& info) {
  for (const Field& field : fields.last(info.cols)) info.column_names.push_back(field.name());
  info.header_line = line;
}

void take_commented_names(const TableSample& sample, FileInfo& info) {
  for (const char delimiter : {sample.dialect.delimiter, ' '}) {
    const std::vector<Field> fields = Dialect{delimiter}.split(sample.comment);
    const Index extra = std::ssize(fields) - info.cols;
    const auto is_word = [](const Field& field) { return classify(field.text) == Cell::word; };
    if (extra < 0 || extra > (info.row_names ? 1 : 0) ||
        (delimiter == ' ' && sample.dialect.delimiter == ',') ||
        !std::all_of(fields.begin() + extra, fields.end(), is_word)) {
      continue;
    }
    return take_names(fields, sample.comment_line, info);
  }
}

void add_notes(const TableSample& sample, Index lines_above, TableLayout& layout) {
  FileInfo& info = layout.info;
  const char delimiter = layout.dialect.delimiter;
  info.format = delimiter == '\t' ? "TSV" : delimiter == ' ' ? "text" : "CSV";
  if (info.format == "CSV" && delimiter != ',' && info.cols + (info.row_names ? 1 : 0) > 1) {
    info.notes.push_back(fmt::format("delimiter '{}'", delimiter));
  }
  if (layout.dialect.decimal == ',') info.notes.emplace_back("decimal commas");
  info.notes.push_back(info.header_line ? fmt::format("header on line {}", *info.header_line)
                                        : "no header");
  info.notes.push_back(info.row_names ? fmt::format("row names in column {}", sample.margin + 1)
                                      : "no row names");
  if (lines_above > 0) {
    info.notes.push_back(fmt::format("{} other line{} of text above the rows skipped", lines_above,
                                     lines_above == 1 ? "" : "s"));
  }
}

}  // namespace

TableLayout find_layout(const TableSample& sample, const ReadOptions& options) {
  const SampleLines lines = sample.lines;
  if (lines.empty()) throw DataError("it has no rows");
  const char delimiter = sample.dialect.delimiter;
  auto [header, first_row] = find_opening(lines, RowShape(lines), delimiter, options);
  const SampleLines rows = lines.subspan(first_row);
  if (rows.empty()) throw DataError("it has no rows of numbers");
  RowShape shape(rows);
  if (header != nullptr) shape.width = std::max(shape.width, header->size());
  if (delimiter == ',' && shape.width == 2 && !options.delimiter) check_two_columns(header, rows);

  TableLayout layout{sample.dialect, sample.margin, rows[0].number};
  FileInfo& info = layout.info;
  info.row_names = options.row_names ? *options.row_names : find_row_names(header, rows, shape);
  info.cols = shape.width - (info.row_names ? 1 : 0);
  if (header != nullptr && header->size() < info.cols) header = nullptr;
  if (header != nullptr) {
    take_names(header->fields, header->number, info);
  } else if (sample.comment_line > 0 && first_row == 0 && options.header != false) {
    take_commented_names(sample, info);
  }
  layout.dialect.decimal =
      options.decimal ? options.decimal : find_decimal(rows, info.row_names ? 1 : 0, delimiter);
  add_notes(sample, first_row - (header != nullptr ? 1 : 0), layout);
  return layout;
}

}  // namespace sketchmul::io
