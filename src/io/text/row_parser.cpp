#include "io/text/row_parser.hpp"

#include <fmt/format.h>

#include <cmath>

#include "io/text/number.hpp"

namespace sketchmul::io {
namespace {

bool may_start_comment(char c) {
  return c == '#' || c == '%' || c == '/' || c == '`';
}

/// Past the spellings of a gap that programs write, or at an empty field.
const char* end_of_gap(const char* at) {
  if (at[0] == 'N' && at[1] == 'A') return at + 2;
  return (at[0] | 0x20) == 'n' && at[1] == 'a' && (at[2] | 0x20) == 'n' ? at + 3 : at;
}

/// Threads share the flag, so it is not written again and again.
void raise_flag(std::atomic<bool>& flag) {
  if (!flag.load(std::memory_order_relaxed)) flag = true;
}

[[noreturn]] void refuse_ragged(Index found, Index width) {
  throw LineError{std::min(found, width) + 1,
                  fmt::format("the row is ragged: it has {} field{}, but the table has {}", found,
                              found == 1 ? "" : "s", width)};
}

}  // namespace

RowParser::RowParser(const TableLayout& layout, const ReadOptions& options)
    : layout_(layout),
      roles_(layout.roles),
      missing_as_nan_(options.missing_as_nan),
      keep_labels_(options.keep_row_labels && layout.info.row_names),
      delimiter_(layout.dialect.delimiter),
      decimal_(layout.dialect.decimal.value_or('.')),
      width_(std::ssize(roles_)),
      cols_(layout.info.cols),
      slots_(width_),
      only_numbers_(std::count(roles_.begin(), roles_.end(), Role::value) == cols_ &&
                    width_ == cols_ + (roles_[0] == Role::label ? 1 : 0) &&
                    std::is_sorted(layout.kept.begin(), layout.kept.end())),
      seen_(width_) {
  for (Index slot = 0; slot < cols_; ++slot) slots_[layout.kept[slot]] = slot;
}

inline const char* RowParser::skip_padding(const char* at) const {
  while (*at == ' ' || (*at == '\t' && delimiter_ != '\t')) ++at;
  return at;
}

/// Past the delimiter that follows a field, or null.
inline const char* RowParser::next_field(const char* at) const {
  if (*at == delimiter_) return skip_padding(at + 1);
  const char* next = skip_padding(at);
  if (delimiter_ == ' ') return next > at ? next : nullptr;
  return *next == delimiter_ ? skip_padding(next + 1) : nullptr;
}

/// The end of a field of any text, or null if its quote is not closed.
inline const char* RowParser::end_of_text(const char* at) const {
  if (*at != '"') {
    const char other = delimiter_ == ' ' ? '\t' : delimiter_;
    while (*at != delimiter_ && *at != other && !is_line_end(*at)) ++at;
    return at;
  }
  // A doubled quote closes the field and opens it again.
  for (; *at == '"'; ++at) {
    for (++at; *at != '"'; ++at) {
      if (is_line_end(*at)) return nullptr;
    }
  }
  return at;
}

[[gnu::always_inline]] inline const char* RowParser::parse_field(const char* at, const char* end,
                                                                 double& value) const {
  if (const char* stop = parse_short(at, end, decimal_, value)) return stop;
  at = skip_padding(at);
  if (*at != '"') return parse_general(at, end, decimal_, value);
  at = parse_plain(at + 1, end, decimal_, value);
  return at != nullptr && *at == '"' ? at + 1 : nullptr;
}

/// The line's end, if only empty fields are left of it.
inline const char* RowParser::end_of_row(const char* at) const {
  if (at == nullptr) return nullptr;
  while (*at == delimiter_ || is_blank(*at)) ++at;
  return is_line_end(*at) ? at : nullptr;
}

inline const char* RowParser::parse_numbers(const char* at, const char* end, Piece& piece) const {
  if (width_ > cols_) {
    const char* name = at;
    if ((at = end_of_text(at)) == nullptr) return nullptr;
    piece.last_name = {name, at};
    if ((at = next_field(at)) == nullptr) return nullptr;
  }
  piece.values.resize(piece.values.size() + cols_);
  double* const last = &piece.values.back();
  for (double* value = last - cols_ + 1; at != nullptr; ++value) {
    at = parse_field(at, end, *value);
    if (at == nullptr || value == last) break;
    at = *at == delimiter_ && at[1] != ' ' ? at + 1 : next_field(at);
  }
  return end_of_row(at);
}

const char* RowParser::parse_mixed(const char* at, const char* end, Piece& piece) const {
  piece.values.resize(piece.values.size() + cols_);
  double* const row = &piece.values.back() - cols_ + 1;
  bool numbers = false;
  for (Index j = 0; j < width_; ++j) {
    if (j > 0 && (at = next_field(at)) == nullptr) return nullptr;
    const char* start = at;
    const Role role = roles_[j];
    if (role == Role::label || role == Role::unread) {
      if ((at = end_of_text(at)) == nullptr || (at == start && delimiter_ == ' ')) return nullptr;
      if (j == 0 && role == Role::label) piece.last_name = {start, at};
    } else if (role == Role::blank || role == Role::margin) {
      if (role == Role::blank) at = end_of_gap(at);
      if (at == start && delimiter_ == ' ') return nullptr;
    } else if ((at = parse_field(start, end, row[slots_[j]])) != nullptr) {
      if (role == Role::undecided) raise_flag(seen_[j].numbers);
      numbers = true;
    } else {
      at = end_of_gap(start);
      if (!missing_as_nan_ || (at == start && delimiter_ == ' ')) return nullptr;
      row[slots_[j]] = NAN;
    }
  }
  return numbers ? end_of_row(at) : nullptr;
}

const char* RowParser::parse(const char* at, const char* end, Piece& piece) const {
  const std::size_t size = piece.values.size();
  const char* start = skip_padding(at);
  const char* line_end = nullptr;
  // A line too short for a row must not cost the time that clearing a whole row would.
  if (delimiter_ != decimal_ && !may_start_comment(*start) && !is_line_end(*start) &&
      end - start >= cols_) {
    const std::string_view name = piece.last_name;
    if (only_numbers_) line_end = parse_numbers(start, end, piece);
    if (line_end == nullptr && (!only_numbers_ || missing_as_nan_)) {
      piece.values.resize(size);
      line_end = parse_mixed(start, end, piece);
    }
    if (line_end == nullptr) piece.last_name = name;
  }
  if (line_end == nullptr) {
    piece.values.resize(size);
    line_end = find_line_end(at);
    parse_any({at, line_end}, piece);
  }
  if (keep_labels_ && piece.values.size() > size) piece.names.push_back(label_of({at, line_end}));
  return line_end;
}

/// The fields, without the empty ones that follow the last column.
std::vector<Field> RowParser::split_row(std::string_view line) const {
  std::vector<Field> fields = layout_.dialect.split(line);
  if (const std::string_view values = layout_.dialect.without_remark(line); values != line) {
    std::vector<Field> fewer = layout_.dialect.split(values);
    if (std::ssize(fewer) >= width_) fields = std::move(fewer);
  }
  while (std::ssize(fields) > width_ && fields.back().empty()) fields.pop_back();
  return fields;
}

/// A line with a comment mark is a row if it can be one.
bool RowParser::is_comment(std::string_view line, const std::vector<Field>& fields) const {
  const Dialect& dialect = layout_.dialect;
  if (!dialect.has_comment_mark(line)) return false;
  if (std::ssize(fields) != width_ || dialect.has_lone_mark(line) ||
      (roles_[0] != Role::label && roles_[0] != Role::unread)) {
    return true;
  }
  const auto holds = [&](Cell cell) {
    return std::any_of(layout_.kept.begin(), layout_.kept.end(),
                       [&](Index j) { return classify(fields[j].text) == cell; });
  };
  return holds(Cell::word) || !(holds(Cell::number) || holds(Cell::missing));
}

void RowParser::parse_any(std::string_view line, Piece& piece) const {
  if (trimmed(line).empty() && (line.find(delimiter_) == line.npos || delimiter_ == ' ')) return;
  const std::vector<Field> fields = split_row(line);
  if (is_comment(line, fields)) {
    if (layout_.dialect.hides_numbers(line)) piece.noted.push_back(piece.line);
    return void(++piece.skipped);
  }
  const bool lone = fields.size() == 1 && fields[0].quoted;
  if (!lone && std::all_of(fields.begin(), fields.end(), std::mem_fn(&Field::empty))) {
    // Spreadsheets write bare delimiters for an empty row, and pandas for a row of gaps.
    const bool gaps = missing_as_nan_ && !layout_.info.row_names && std::ssize(fields) == width_;
    if (!gaps) return void(++piece.skipped);
  }
  if (fields.back().unclosed) throw LineError{std::ssize(fields), "a quote is not closed"};
  if (std::ssize(fields) != width_) refuse_ragged(std::ssize(fields), width_);
  const std::size_t row = piece.values.size();
  piece.values.resize(row + cols_);
  for (Index j = width_ - 1; j >= 0; --j) {
    if (roles_[j] == Role::label) piece.last_name = fields[j].text;
  }
  for (Index j = 0; j < width_; ++j) {
    const Role role = roles_[j];
    if (role == Role::margin && !fields[j].empty()) {
      throw LineError{j + 1, "this column is empty in the rows above"};
    }
    if (role == Role::blank && classify(fields[j].text) == Cell::number) {
      throw LineError{j + 1, fmt::format("a value is missing{} of every row above this one{}",
                                         in_column(j), advice_on_gaps)};
    }
    if (role == Role::value || role == Role::undecided) {
      piece.values[row + slots_[j]] = value_of(fields, j);
    }
  }
}

double RowParser::value_of(const std::vector<Field>& fields, Index column) const {
  const std::string_view text = fields[column].text;
  const bool undecided = roles_[column] == Role::undecided;
  if (const std::optional<double> value = layout_.dialect.number(text)) {
    if (undecided) raise_flag(seen_[column].numbers);
    return *value;
  }
  if (missing_as_nan_ && is_missing(text)) return NAN;
  if (undecided && classify(text) == Cell::word) return raise_flag(seen_[column].text), NAN;
  throw LineError{column + 1, complaint(fields, column)};
}

std::string RowParser::label_of(std::string_view line) const {
  std::string label;
  Field field;
  for (Index j = 0; j < width_ && roles_[j] != Role::undecided; ++j) {
    if (roles_[j] == Role::value && !label.empty()) break;
    layout_.dialect.take_field(line, field);
    if (roles_[j] == Role::label) label += (label.empty() ? "" : " ") + field.name();
  }
  std::replace(label.begin(), label.end(), joined_line_end, ' ');
  return label;
}

std::string RowParser::in_column(Index column) const {
  return layout_.names.empty() ? " in this column"
                               : " in the column " + excerpt(layout_.names[column]);
}

std::string RowParser::complaint(const std::vector<Field>& fields, Index column) const {
  const std::string_view text = fields[column].text;
  const Cell cell = classify(text);
  if (cell == Cell::number && !is_unusable_number(text)) {
    if (!layout_.dialect.decimal) return ambiguous_number(text);
    return fmt::format("{} does not have the decimal mark '{}' of the other numbers", excerpt(text),
                       decimal_);
  }
  std::string message = complaint_about(text) + (layout_.names.empty() ? "" : in_column(column));
  if (is_missing(text)) return message + std::string(advice_on_gaps);
  const auto words = std::count_if(layout_.kept.begin(), layout_.kept.end(),
                                   [&](Index j) { return classify(fields[j].text) == Cell::word; });
  // Among other words, the fault is the line's and not the column's.
  if (cols_ > 1 && (words <= 1 || 2 * words < cols_))
    return message + advice_to_drop(layout_.names, column);
  if (words < cols_ || layout_.info.header_line || cols_ == 1) return message;
  return message + "; if the table starts here, pass --skip with the number of lines above";
}

}  // namespace sketchmul::io
