#include "io/text/table_layout.hpp"

#include <fmt/format.h>

#include <cmath>
#include <set>

namespace sketchmul::io {
namespace {

template <class Predicate>
bool any_row(Lines rows, Predicate holds) {
  return std::any_of(rows.begin(), rows.end(), holds);
}

/// 1,5 may be one number or two. Two is usual, unless there is only one name or 05 follows.
void check_two_columns(const Line* header, Lines rows) {
  const bool others = any_row(rows, [](const Line& row) {
    return !row.is_integer(0) || row.field(0).quoted() || row.size() > 2 ||
           (row.size() == 2 &&
            (!is_digit(row.field(1).raw[0]) || row.field(1).raw.find('.') != row.text.npos));
  });
  const bool padded = any_row(rows, [](const Line& row) {
    return row.field(1).text.size() > 1 && row.field(1).text[0] == '0';
  });
  if (!others && (header == nullptr ? padded : header->delimited == 1)) {
    LineError{
        0, "it may hold two values, or one with a decimal comma; pass --delimiter , or --decimal ,"}
        .raise(rows[0].number);
  }
}

/// The mark that most numbers which can have only one of them have.
std::optional<char> find_decimal(Lines rows, const TableLayout& layout, Index margin) {
  Index points = 0;
  Index commas = 0;
  bool either = false;
  for (const Line& row : rows) {
    for (const Index j : layout.kept) {
      const std::string_view text = row.field(j - margin).text;
      if (row.cell(j - margin) != Cell::number || text.empty()) continue;
      const bool with_point = parse_written(text, '.').has_value();
      const bool with_comma = parse_written(text, ',').has_value();
      points += with_point && !with_comma ? 1 : 0;
      commas += with_comma && !with_point ? 1 : 0;
      either = either || text.find(',') != text.npos;
    }
  }
  if (points + commas > 0) return points >= commas ? '.' : ',';
  // Semicolons go with decimal commas.
  return either && layout.dialect.delimiter == ';' ? std::optional(',') : std::nullopt;
}

/// One name for each of `width` columns from the margin on, joined from the header's levels.
Names take_names(const TableParts& parts, Index margin, Index width, Index shift) {
  Names names(margin + width);
  const auto add = [&](const Line& line, bool replacing) {
    std::string_view rest = line.dialect.without_remark(line.text);
    Field field;
    for (Index j = shift; j < margin + std::min(width, shift + line.size()); ++j) {
      line.dialect.take_field(rest, field);
      if (replacing) names[j].clear();
      names[j] += (names[j].empty() || field.empty() ? "" : " ") + field.name();
    }
  };
  for (const Line& level : parts.levels ? parts.headers : Lines(parts.header, 1)) add(level, false);
  if (parts.index_names != nullptr) add(*parts.index_names, true);
  return names;
}

/// The unit that every word of a column has, if they are all numbers with one.
std::string common_unit(Lines rows, Index j) {
  std::set<std::string> units;
  for (const Line& row : rows) {
    if (row.cell(j) == Cell::word) units.insert(unit_of(row.field(j).text));
  }
  return units.size() == 1 ? *units.begin() : "";
}

/// Numbers such as 1.0, which is how `save` writes data, do not count the rows.
bool has_fractions(Lines rows, Index j) {
  return any_row(rows, [j](const Line& row) {
    return row.cell(j) == Cell::number && !row.is_integer(j) && !row.field(j).quoted();
  });
}

/// What shows that the first column names the rows.
enum class Labels { none, perhaps, guessed, text, marked };

struct Table {
  const TableParts& parts;
  const RowForm& form;
  std::span<const std::string> names;  ///< From the margin on.
  bool short_header;

  /// pandas leaves its index without a name, and calls it "Unnamed: 0" when it reads that back.
  bool is_index(Index j) const {
    if (names.empty() || short_header ||
        !(names[j].empty() || names[j].starts_with("Unnamed: 0"))) {
      return false;
    }
    return (j == 0 && parts.header->field(0).raw.empty()) || !has_fractions(parts.rows, j);
  }

  [[noreturn]] void refuse(const std::string& reason) const {
    LineError{1, reason}.raise(parts.rows[0].number);
  }

  Labels find_labels() const {
    const Line& row = parts.rows[0];
    const std::vector<double> index = column_values(parts.rows, 0);
    const bool counter = counts_from(index, 0) || counts_from(index, 1);
    if (parts.index_names != nullptr || (parts.levels && is_index(1))) return Labels::marked;
    if (is_index(0)) {
      return form.named() || !has_fractions(parts.rows, 0) ? Labels::marked : Labels::guessed;
    }
    if (form.named() && !common_unit(parts.rows, 0).empty()) {
      refuse(fmt::format(
          "{} may be a name, or a number with a unit, which cannot be read; if it is a name, pass "
          "--row-names",
          excerpt(row.field(0).text)));
    }
    if (form.named()) return short_header || parts.shape != nullptr ? Labels::marked : Labels::text;
    if (short_header) {
      // R leaves the row names out of the header.
      const bool quoted = row.field(0).quoted() && !row.field(1).quoted();
      if (quoted || (row.field(0).quoted() && form.column(1) == Cell::word)) return Labels::marked;
      if (counter && names.size() > 2) return Labels::marked;
      if (!are_rising_integers(index) || !row.is_integer(0)) return Labels::none;
      refuse(
          "the line above is one name short, so this column may name the rows; pass --row-names or "
          "--no-row-names");
    }
    if (names.empty() || form.column(0) != Cell::number || has_fractions(parts.rows, 0)) {
      return Labels::none;
    }
    std::vector<double> known = index;
    std::erase_if(known, [](double value) { return std::isnan(value); });
    const Labelling labelling = labels_rows(names[0], known, true);
    // A word in the corner of a header of levels or of numbers names them, and not its column.
    const bool corner = parts.header->cell(0) == Cell::word && index.size() > 1 &&
                        (parts.levels || (counter && parts.header->count(Cell::number) > 0));
    if (labelling == Labelling::yes || (corner && are_rising_integers(index)))
      return Labels::guessed;
    return corner || labelling == Labelling::perhaps ? Labels::perhaps : Labels::none;
  }

  /// The role of a column that names no rows, and that the caller has neither chosen nor dropped.
  Role find_role(Index j, const Request& request) const {
    if (form.column(j) == Cell::word) {
      // Prices and percentages are numbers that were meant to be read, so they are refused.
      const std::string unit = common_unit(parts.rows, j);
      const bool meant = unit.find_first_of("%$") != unit.npos || unit.find("€") != unit.npos ||
                         unit.find("£") != unit.npos;
      return meant ? Role::value : Role::text;
    }
    if (form.column(j) == Cell::empty) {
      return !request.options.missing_as_nan ? Role::blank
             : request.sink                  ? Role::value
                                             : Role::undecided;
    }
    const bool counts =
        j > 0 && !names.empty() && request.options.row_names != false &&
        labels_rows(names[j], column_values(parts.rows, j), false) == Labelling::yes &&
        !has_fractions(parts.rows, j);
    return counts ? Role::unread : Role::value;
  }
};

/// Says how the table was understood, and warns of titles that have numbers.
void describe_table(const TableParts& parts, TableLayout& layout) {
  FileInfo& info = layout.info;
  const char delimiter = layout.dialect.delimiter;
  const bool several = layout.roles.size() > 1;
  info.format = !several || (delimiter != '\t' && delimiter != ' ') ? "CSV"
                : delimiter == ' '                                  ? "text"
                                                                    : "TSV";
  if (info.format == "CSV" && delimiter != ',' && several) {
    info.notes.push_back(fmt::format("delimiter '{}'", delimiter));
  }
  if (layout.dialect.decimal == ',') info.notes.emplace_back("decimal commas");
  info.notes.push_back(info.header_line ? fmt::format("header on line {}", *info.header_line)
                                        : "no header");
  const Range labels = layout.labels;
  info.notes.push_back(labels.count == 0   ? "no row names"
                       : labels.count == 1 ? fmt::format("row names in column {}", labels.end())
                                           : fmt::format("row names in columns {} to {}",
                                                         labels.first + 1, labels.end()));
  for (const Lines lines : {parts.titles, parts.levels ? Lines() : parts.headers}) {
    for (const Line& line : lines.first(std::min<std::size_t>(lines.size(), 5))) {
      if (line.number == info.header_line) continue;
      info.notes.push_back(fmt::format("line {} skipped: {}", line.number, excerpt(line.text)));
    }
  }
  const auto has_numbers = [](const Line& line) { return line.count(Cell::number) > 0; };
  const auto last = std::find_if(parts.titles.rbegin(), parts.titles.rend(), has_numbers);
  if (last == parts.titles.rend()) return;
  info.warnings.push_back(fmt::format(
      "line {} above the table has numbers, but was left out as a title; --skip {} confirms that",
      last->number, last->number));
}

}  // namespace

TableLayout find_layout(const TableSample& sample, const Request& request) {
  const ReadOptions& options = request.options;
  TableLayout layout{sample.dialect};
  FileInfo& info = layout.info;
  const TableParts parts = find_parts(sample, request, info.warnings);
  const Lines rows = parts.rows;
  if (rows.empty()) throw DataError("it has no rows of numbers");
  const RowForm form(rows);
  const Line* header = parts.header;
  const Index margin = sample.margin;
  const Index width = std::max(form.width(), header != nullptr ? header->size() : 0);
  if (sample.dialect.delimiter == ',' && width == 2 && !options.delimiter) {
    check_two_columns(header, rows);
  }

  // The names, and the columns at the left that name the rows.
  const bool short_header =
      header != nullptr && header->size() + 1 == width && header->delimited < rows[0].delimited;
  Names& names = layout.names;
  if (header != nullptr) names = take_names(parts, margin, width, short_header ? 1 : 0);
  Table table{parts, form, std::span(names).subspan(names.empty() ? 0 : margin), short_header};
  // With `usecols`, which columns are read is the caller's choice, so nothing is in doubt.
  const bool evident = short_header || form.named() || table.is_index(0);
  const Labels labels = options.row_names ? (*options.row_names ? Labels::marked : Labels::none)
                        : width < 2       ? Labels::none
                        : options.usecols.empty() ? table.find_labels()
                        : evident                 ? Labels::marked
                                                  : Labels::none;
  layout.labels = {margin, labels > Labels::perhaps ? 1 : 0};
  Index& label_count = layout.labels.count;
  if (label_count > 0 && parts.index_names != nullptr) label_count = parts.index_names->size();
  while (label_count > 0 && label_count + 1 < width && table.is_index(label_count) &&
         (parts.levels || table.is_index(0))) {
    ++label_count;
  }
  // A line that is one name short is a header only above rows that have names.
  if (short_header && label_count == 0) names.clear(), table.names = {};
  if (!names.empty()) info.header_line = header->number;

  // GCT's columns before the stated number of samples describe the rows.
  const double stated = parts.shape != nullptr ? parts.shape->value(1) : 0;
  const bool described = sample.gct && stated > 0 && stated < static_cast<double>(width);
  const Index first_value = described ? width - static_cast<Index>(stated) : 0;
  const auto values = static_cast<double>(width - std::max(first_value, label_count));
  if (parts.shape != nullptr && stated != values) {
    LineError{0, fmt::format("it states {} columns, but the table has {}; if it is a title, pass "
                             "--skip {}",
                             stated, values, parts.shape->number)}
        .raise(parts.shape->number);
  }
  if (parts.shape != nullptr) {
    layout.shape_line = parts.shape->number;
    layout.stated_rows = parts.shape->value(0);
  }

  layout.roles.assign(margin + width, Role::unread);
  std::vector<Index> counters;
  std::vector<Index> texts;
  for (const Index place : wanted_columns(names, margin + width, request, info)) {
    const Index j = place - margin;
    Role& role = layout.roles[place];
    if (!options.usecols.empty() || (j == 0 && options.row_names == false)) {
      role = Role::value;
    } else if (j < 0) {
      role = Role::blank;
    } else if (j < label_count) {
      role = labels == Labels::text ? Role::text : Role::unread;
      std::set<std::string_view> seen;
      const auto repeats = [&](const Line& row) { return !seen.insert(row.field(j).text).second; };
      // Text that repeats is a category, and does not tell the rows apart.
      if (labels == Labels::text && any_row(rows, repeats)) texts.push_back(place);
      if ((j > 0 || labels == Labels::guessed) && form.column(j) == Cell::number) {
        counters.push_back(place);
      }
    } else if (j >= first_value) {
      role = table.find_role(j, request);
      if (role == Role::unread) counters.push_back(place);
    }
    if (role == Role::value || role == Role::undecided) layout.kept.push_back(place);
  }
  if (layout.kept.empty()) {
    const auto blank = std::find(layout.roles.begin() + margin, layout.roles.end(), Role::blank);
    if (blank != layout.roles.end()) {
      LineError{blank - layout.roles.begin() + 1,
                fmt::format("a value is missing{}", advice_on_gaps)}
          .raise(rows[0].number);
    }
    throw DataError(
        !counters.empty()
            ? "its only numbers seem to label the rows; if they are data, pass --no-row-names"
            : fmt::format("it has no columns of numbers: line {} is {}", rows[0].number,
                          excerpt(rows[0].text)));
  }
  if (layout.roles[margin] == Role::value && options.row_names != true) label_count = 0;
  if (labels == Labels::perhaps && layout.roles[margin] == Role::value) {
    warn_of_likely_labels({names[margin]}, info);
  }
  warn_of_labels(names, counters, info);
  warn_of_columns(names, texts, "for holding text", info);

  const Line* above = parts.index_names != nullptr ? parts.index_names
                      : header != nullptr          ? &parts.headers.back()
                                                   : nullptr;
  layout.first_line = above != nullptr && parts.shape == nullptr ? above->next_number
                      : rows.data() == sample.lines.data()       ? sample.first_line
                                                                 : rows[0].number;
  layout.first_row = rows[0].text.substr(0, std::size_t{1} << 16U);
  layout.first_row_line = rows[0].number;
  for (const Line& line : parts.headers) {
    // Among integers, a header of them may well come again as a row.
    if (line.count(Cell::number) < line.size() || has_fractions(rows, width - 1)) {
      layout.headers.emplace_back(line.text);
    }
  }
  layout.dialect.decimal = options.decimal ? options.decimal : find_decimal(rows, layout, margin);
  info.cols = std::ssize(layout.kept);
  info.row_names = label_count > 0;
  layout.rows_have_names = info.row_names && texts.empty();
  layout.dialect.width = margin + width;
  describe_table(parts, layout);
  return layout;
}

}  // namespace sketchmul::io
