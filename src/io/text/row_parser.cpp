#include "io/text/row_parser.hpp"

#include <fmt/format.h>

#include <cmath>

namespace sketchmul::io {
namespace {

/// Past the spellings of a gap that programs write, or at an empty field.
const char* end_of_gap(const char* at) {
  if (at[0] == 'N' && at[1] == 'A') return at + 2;
  return (at[0] | 0x20) == 'n' && at[1] == 'a' && (at[2] | 0x20) == 'n' ? at + 3 : at;
}

/// Whether a comment holds what would be values without its mark.
bool hides_numbers(std::string_view comment, const Dialect& dialect) {
  comment.remove_prefix(std::min(comment.find_first_not_of("#%@/` \t"), comment.size()));
  const Line line(comment, 0, dialect);
  // Spaces also part the words of a sentence, such as "run 7".
  return line.count(Cell::number) > (dialect.delimiter == ' ' ? line.count(Cell::word) : 0);
}

}  // namespace

RowParser::RowParser(const TableLayout& layout, const ReadOptions& options)
    : layout_(layout),
      roles_(layout.roles),
      missing_as_nan_(options.missing_as_nan),
      skip_empty_rows_(options.skip_empty_rows),
      keep_labels_(options.keep_row_labels && layout.info.row_names),
      delimiter_(layout.dialect.delimiter),
      decimal_(layout.dialect.decimal.value_or(delimiter_ == ';' ? '0' : '.')),
      width_(std::ssize(roles_)),
      cols_(layout.info.cols),
      only_numbers_(std::count(roles_.begin(), roles_.end(), Role::value) == cols_ &&
                    width_ ==
                        cols_ + (roles_[0] == Role::text || roles_[0] == Role::unread ? 1 : 0) &&
                    std::is_sorted(layout.kept.begin(), layout.kept.end())),
      slots_(width_) {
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

[[gnu::always_inline]] inline const char* RowParser::parse_field(const char* at, const char* end,
                                                                 char decimal,
                                                                 double& value) const {
  if (const char* stop = parse_short(at, end, decimal, value)) return stop;
  at = skip_padding(at);
  const bool quoted = *at == '"';
  const char* stop =
      quoted ? parse_plain(at + 1, end, decimal, value) : parse_general(at, end, decimal, value);
  // A long integer may have been rounded, which the general path sees to.
  if (stop == nullptr || (std::abs(value) >= 0x1p53 && std::all_of(at + 2, stop, is_digit)))
    return nullptr;
  return !quoted ? stop : *stop == '"' ? stop + 1 : nullptr;
}

/// The end of a field that is not read, or null if its quote is not closed.
inline const char* RowParser::parse_text(const char* at, const char* end, Index column,
                                         Piece& piece) const {
  const char* const start = at;
  // A doubled quote closes the field and opens it again.
  for (; *at == '"'; ++at) {
    for (++at; *at != '"'; ++at) {
      if (is_line_end(*at)) return nullptr;
    }
  }
  const char other = delimiter_ == ' ' ? '\t' : delimiter_;
  while (*at != delimiter_ && *at != other && !is_line_end(*at)) ++at;
  if (at == start && delimiter_ == ' ') return nullptr;
  if (roles_[column] != Role::text) return at;
  double value = 0;
  if (end_of_gap(start) == at) {
    piece.columns.push_back(~column);
  } else if (!is_letter(*start) && parse_field(start, end, decimal_, value) == at) {
    piece.columns.push_back(column);
  }
  return at;
}

inline const char* RowParser::parse_numbers(const char* at, const char* end, Piece& piece) const {
  if (width_ > cols_ &&
      ((at = parse_text(at, end, 0, piece)) == nullptr || (at = next_field(at)) == nullptr)) {
    return nullptr;
  }
  const char decimal = decimal_;
  piece.values.resize(piece.values.size() + cols_);
  double* const last = &piece.values.back();
  for (double* value = last - cols_ + 1; at != nullptr; ++value) {
    at = parse_field(at, end, decimal, *value);
    if (at == nullptr || value == last) break;
    at = *at == delimiter_ && at[1] != ' ' ? at + 1 : next_field(at);
  }
  return at;
}

const char* RowParser::parse_mixed(const char* at, const char* end, Piece& piece) const {
  const char decimal = decimal_;
  piece.values.resize(piece.values.size() + cols_);
  double* const row = &piece.values.back() - cols_ + 1;
  bool numbers = false;
  for (Index j = 0; j < width_; ++j) {
    if (j > 0 && (at = next_field(at)) == nullptr) return nullptr;
    const char* start = at;
    const Role role = roles_[j];
    if (role == Role::text || role == Role::unread) {
      if ((at = parse_text(at, end, j, piece)) == nullptr) return nullptr;
    } else if (role != Role::blank &&
               (at = parse_field(start, end, decimal, row[slots_[j]])) != nullptr) {
      if (role == Role::undecided) piece.columns.push_back(j);
      numbers = true;
    } else {
      at = end_of_gap(start);
      if ((!missing_as_nan_ && role != Role::blank) || (at == start && delimiter_ == ' '))
        return nullptr;
      if (role != Role::value) piece.columns.push_back(~j);
      if (role != Role::blank) row[slots_[j]] = NAN;
    }
  }
  return numbers ? at : nullptr;
}

const char* RowParser::parse(const char* at, const char* end, Piece& piece) const {
  for (const std::string& header : layout_.headers) {
    std::string_view rest(at, end);
    if (rest.starts_with("\xEF\xBB\xBF")) rest.remove_prefix(3);
    if (!rest.starts_with(header) || !is_line_end(*skip_blanks(&rest[header.size()]))) continue;
    set_aside(Aside::Kind::header, piece);
    piece.line += count_line_ends(header);
    return find_line_end(&rest[header.size()]);
  }

  const std::size_t values = piece.values.size();
  const std::size_t counted = piece.columns.size();
  const auto undo = [&] { piece.values.resize(values), piece.columns.resize(counted); };
  // Only empty fields may follow the last column.
  const auto end_of_row = [&](const char* stop) -> const char* {
    while (stop != nullptr && (*stop == delimiter_ || is_blank(*stop))) ++stop;
    return stop != nullptr && is_line_end(*stop) ? stop : (undo(), nullptr);
  };
  const char* start = skip_padding(at);
  const char* stop = nullptr;
  std::string_view spaced_name;
  // A line too short for a row must not cost the time that clearing a whole row would.
  if (delimiter_ != decimal_ && !is_line_end(*start) && end - start >= cols_) {
    if (only_numbers_) stop = end_of_row(parse_numbers(start, end, piece));
    if (stop == nullptr && (!only_numbers_ || missing_as_nan_)) {
      stop = end_of_row(parse_mixed(start, end, piece));
    }
  }
  if (stop == nullptr) {
    if (has_text()) stop = layout_.dialect.end_of_record(at, end);
    if (stop == nullptr) stop = find_line_end(at);
    try {
      parse_any({at, stop}, piece, spaced_name);
    } catch (const LineError& error) {
      undo();
      set_aside(Aside::Kind::fault, piece, error);
      return end - 1;
    }
    piece.line += count_line_ends({at, stop});
  }
  if (layout_.info.row_names && piece.values.size() > values) piece.last_row = {at, stop};
  if (keep_labels_ && piece.values.size() > values) {
    std::string& label = piece.names.emplace_back(to_utf8(spaced_name));
    std::string_view line(at, stop);
    Field field;
    for (Index j = 0; j < layout_.labels.end() && spaced_name.empty(); ++j) {
      layout_.dialect.take_field(line, field);
      if (j >= layout_.labels.first) label += (label.empty() ? "" : " ") + field.name();
    }
  }
  return stop;
}

void RowParser::set_aside(Aside::Kind kind, Piece& piece, LineError error,
                          std::string_view text) const {
  const Index rows = std::ssize(piece.values) / cols_;
  if (!piece.asides.empty() && piece.asides.back().kind == kind &&
      (piece.asides.back().rows == rows || kind == Aside::Kind::doubt)) {
    return void(++piece.asides.back().count);
  }
  piece.asides.push_back(
      {kind, piece.line, rows, std::move(error), std::string(text.substr(0, 100))});
}

void RowParser::parse_any(std::string_view line, Piece& piece,
                          std::string_view& spaced_name) const {
  const Dialect& dialect = layout_.dialect;
  if (trimmed(line).empty() && (line.find(delimiter_) == line.npos || delimiter_ == ' ')) return;
  std::vector<Field> fields = dialect.split(dialect.without_remark(line));
  if (std::ssize(fields) < width_) fields = dialect.split(line);
  while (std::ssize(fields) > width_ && fields.back().empty()) fields.pop_back();
  const bool marked = has_comment_mark(line);
  // Some word vectors have spaces in a few of their words.
  const Index extra = std::ssize(fields) - width_;
  const auto is_number = [](const Field& field) { return classify(field.text) == Cell::number; };
  if (extra > 0 && delimiter_ == ' ' && !marked && only_numbers_ && width_ > cols_ &&
      std::none_of(&fields[1], &fields[extra] + 1, is_number)) {
    fields[0].text = spaced_name = {fields[0].raw.begin(), fields[extra].raw.end()};
    fields.erase(fields.begin() + 1, fields.begin() + 1 + extra);
  }

  // What the line has where the table has its values.
  const Index size = std::ssize(fields);
  std::array<Index, 4> cells{};
  for (const Index j : layout_.kept) {
    if (j < size && roles_[j] == Role::value) ++cells[static_cast<int>(classify(fields[j].text))];
  }
  const auto [empties, numbers, gaps, words] = cells;
  // A spreadsheet pads a comment with empty cells, as pandas does a name such as #tag without
  // values.
  const bool valueless = numbers + gaps == 0 && (!missing_as_nan_ || line.find(' ') == 1);
  if (marked && (size != width_ || words > 0 || valueless)) {
    if (hides_numbers(line, dialect)) set_aside(Aside::Kind::comment, piece);
    return;
  }
  const auto is_filled = [](const Field& field) { return !field.empty(); };
  const Index filled = std::count_if(fields.begin(), fields.end(), is_filled);
  // Spreadsheets write bare delimiters for an empty row, and pandas for a row of gaps.
  if (filled == 0 && (size > 1 || !fields[0].quoted())) {
    if (layout_.rows_have_names || size != width_ || skip_empty_rows_) return;
    if (!missing_as_nan_) return set_aside(Aside::Kind::empty, piece);
  }
  const auto fault = [&]() -> LineError {
    const auto is_open = [](const Field& field) {
      return !field.quoted() && field.raw.starts_with('"');
    };
    const auto open = std::find_if(fields.begin(), fields.end(), is_open);
    if (open != fields.end()) return {open - fields.begin() + 1, "a quote is not closed"};
    return {std::min(size, width_) + 1,
            fmt::format("the row is ragged: it has {} field{}, but the table has {}", size,
                        size == 1 ? "" : "s", width_)};
  };
  if (words > 1 && numbers + gaps == 0 && std::none_of(fields.begin(), fields.end(), is_number)) {
    const Index j = *std::find_if(layout_.kept.begin(), layout_.kept.end(), [&](Index k) {
      return k < size && roles_[k] == Role::value && is_filled(fields[k]);
    });
    if (size == width_) return set_aside(Aside::Kind::names, piece, {j + 1, complaint(fields, j)});
  }
  // A note is a sentence. A spreadsheet pads it with delimiters, and spaces may cut a year from it.
  const bool sentence = std::count_if(line.begin(), line.end(), is_letter) >
                            std::count_if(line.begin(), line.end(), is_digit) &&
                        numbers < (delimiter_ == ' ' ? std::max<Index>(words, 1) : 1);
  if (sentence && size != width_) return set_aside(Aside::Kind::note, piece, fault(), line);
  if (sentence && filled == 1 && width_ > 1 && roles_[0] == Role::value && is_filled(fields[0]) &&
      words == 1) {
    return set_aside(Aside::Kind::note, piece, {1, complaint(fields, 0)}, line);
  }
  if (size != width_) throw fault();

  std::vector<double> row(cols_);
  for (Index j = 0; j < width_; ++j) {
    const Role role = roles_[j];
    const Cell cell = role > Role::unread ? classify(fields[j].text) : Cell::word;
    if (cell != Cell::word) piece.columns.push_back(cell == Cell::number ? j : ~j);
    if (role == Role::value || role == Role::undecided) {
      row[slots_[j]] =
          role == Role::undecided && cell == Cell::word ? NAN : value_of(fields, j, piece);
    }
  }
  piece.values.insert(piece.values.end(), row.begin(), row.end());
}

double RowParser::value_of(const std::vector<Field>& fields, Index column, Piece& piece) const {
  const std::string_view text = fields[column].text;
  const std::optional<double> value = layout_.dialect.number(text);
  if (!value && missing_as_nan_ && is_missing(text)) return NAN;
  if (!value) throw LineError{column + 1, complaint(fields, column)};
  if (is_rounded_integer(text, *value)) piece.rounded_integer = text;
  // Semicolons go with decimal commas, so 1.234 may be a whole number unless another shows
  // otherwise.
  if (decimal_ == '0' && text.find('.') != text.npos) {
    if (parse_written(text, ',')) {
      set_aside(Aside::Kind::doubt, piece, {column + 1, complaint(fields, column)});
    } else {
      decimal_ = '.';
    }
  }
  return *value;
}

std::string RowParser::complaint(const std::vector<Field>& fields, Index column) const {
  const std::string_view text = fields[column].text;
  if (text.starts_with('"') && !fields[column].quoted()) return "a quote is not closed";
  if (classify(text) == Cell::number && !is_unusable_number(text)) {
    if (const std::optional<char> mark = layout_.dialect.decimal) {
      return fmt::format("{} does not have the decimal mark '{}' of the other numbers",
                         excerpt(text), *mark);
    }
    return fmt::format(
        "{} may have a decimal mark or a thousands mark; pass --decimal . or --decimal ,",
        excerpt(text));
  }
  std::string message = complaint_about(text);
  if (!layout_.names.empty()) message += " in the column " + excerpt(layout_.names[column]);
  if (is_missing(text)) return message + std::string(advice_on_gaps);
  const auto words = std::count_if(layout_.kept.begin(), layout_.kept.end(),
                                   [&](Index j) { return classify(fields[j].text) == Cell::word; });
  // Among other words, the fault is the line's and not the column's.
  const bool alone = cols_ > 1 && (words <= 1 || 2 * words < cols_);
  return alone ? message + advice_to_drop(layout_.names, column) : message;
}

}  // namespace sketchmul::io
