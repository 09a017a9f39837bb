#include <fmt/format.h>

#include <cmath>

#include "io/encoding.hpp"
#include "io/formats.hpp"
#include "io/text/number.hpp"
#include "io/text/table_layout.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

class RowParser {
 public:
  RowParser(const TableLayout& layout, bool missing_as_nan)
      : layout_(layout),
        missing_as_nan_(missing_as_nan),
        delimiter_(layout.dialect.delimiter),
        decimal_(layout.dialect.decimal.value_or('.')),
        before_(layout.margin + (layout.info.row_names ? 1 : 0)),
        cols_(layout.info.cols) {}

  const char* operator()(const char* at, const char* end, Piece& piece) const {
    const std::size_t size = piece.values.size();
    if (layout_.margin == 0 && delimiter_ != decimal_) {
      if (const char* line_end = parse_usual(at, end, piece)) return line_end;
      piece.values.resize(size);
    }
    const char* line_end = find_line_end(at);
    parse_any({at, line_end}, piece);
    return line_end;
  }

 private:
  const char* skip_padding(const char* at) const {
    while (*at == ' ' || (*at == '\t' && delimiter_ != '\t')) ++at;
    return at;
  }

  /// Past the delimiter that follows a field, or null.
  const char* next_field(const char* at) const {
    if (*at == delimiter_) return skip_padding(at + 1);
    const char* next = skip_padding(at);
    if (delimiter_ == ' ') return next > at ? next : nullptr;
    return *next == delimiter_ ? skip_padding(next + 1) : nullptr;
  }

  /// Past a name that has no delimiter in it, or null.
  const char* skip_name(const char* at, Piece& piece) const {
    if (*at == '#' || *at == '%' || *at == '/' || *at == '`') return nullptr;
    const char* start = at;
    Index quotes = 0;
    for (; *at != delimiter_ && !is_line_end(*at) && *at != '\t'; ++at)
      quotes += *at == '"' ? 1 : 0;
    piece.last_name = {start, at};
    return quotes % 2 == 0 ? next_field(at) : nullptr;
  }

  const char* parse_field(const char* at, const char* end, double& value) const {
    if (const char* stop = parse_short(at, end, decimal_, value)) return stop;
    at = skip_padding(at);
    if (*at != '"') return parse_general(at, end, decimal_, value);
    at = parse_plain(at + 1, end, decimal_, value);
    return at != nullptr && *at == '"' ? at + 1 : nullptr;
  }

  /// A whole row of plain numbers, which is nearly every line. Null for anything else.
  const char* parse_usual(const char* at, const char* end, Piece& piece) const {
    at = skip_padding(at);
    if (before_ > 0) at = skip_name(at, piece);
    // A line too short for a row must not cost the time that clearing a whole row would.
    if (at == nullptr || is_line_end(*at) || end - at < cols_) return nullptr;
    piece.values.resize(piece.values.size() + cols_);
    double* const last = &piece.values.back();
    for (double* value = last - cols_ + 1; at != nullptr; ++value) {
      at = parse_field(at, end, *value);
      if (at == nullptr || value == last) break;
      at = *at == delimiter_ && at[1] != ' ' ? at + 1 : next_field(at);
    }
    if (at == nullptr) return nullptr;
    while (*at == delimiter_ || is_blank(*at)) ++at;
    return is_line_end(*at) ? at : nullptr;
  }

  void parse_any(std::string_view line, Piece& piece) const {
    if (trimmed(line).empty()) return;
    std::vector<Field> fields = layout_.dialect.split(without_remark(line));
    const Index delimited = std::ssize(fields);
    const bool lone = delimited == 1 && fields[0].quoted;
    while (!lone && !fields.empty() && fields.back().empty()) fields.pop_back();
    if (fields.empty() || layout_.dialect.is_comment(line)) return void(++piece.skipped);
    if (fields.back().unclosed) throw LineError{std::ssize(fields), "a quote is not closed"};
    const Index width = before_ + cols_;
    if (delimited < width || std::ssize(fields) > width) refuse_ragged(delimited, fields, width);
    fields.resize(width);
    for (Index j = 0; j < layout_.margin; ++j) {
      if (!fields[j].empty()) throw LineError{j + 1, "this column is empty in the rows above"};
    }
    if (before_ > layout_.margin) piece.last_name = fields[layout_.margin].text;
    for (Index j = before_; j < width; ++j) {
      std::optional<double> value = layout_.dialect.number(fields[j].text);
      if (!value && missing_as_nan_ && is_missing(fields[j].text)) value = NAN;
      if (!value) throw LineError{j + 1, complaint(fields[j].text, j)};
      piece.values.push_back(*value);
    }
  }

  /// A remark after the values, as NumPy allows.
  std::string_view without_remark(std::string_view line) const {
    const std::size_t mark = line.find(" # ");
    if (mark == line.npos ||
        std::ssize(layout_.dialect.split(line.substr(0, mark))) < before_ + cols_) {
      return line;
    }
    return line.substr(0, mark);
  }

  [[noreturn]] static void refuse_ragged(Index delimited, const std::vector<Field>& fields,
                                         Index width) {
    const Index found = delimited < width ? delimited : std::ssize(fields);
    throw LineError{std::min(found, width) + 1,
                    fmt::format("the row is ragged: it has {} field{}, but the table has {}", found,
                                found == 1 ? "" : "s", width)};
  }

  std::string complaint(std::string_view text, Index column) const {
    const Cell cell = classify(text);
    if (cell == Cell::number && !layout_.dialect.decimal) return ambiguous_number(text);
    if (cell == Cell::number) {
      return fmt::format("{} does not have the decimal mark '{}' (see --decimal)", excerpt(text),
                         decimal_);
    }
    std::string message = complaint_about(text);
    if (layout_.info.header_line) {
      message += " in the column " + excerpt(layout_.info.column_names[column - before_]);
    }
    if (is_missing(text)) return message + std::string(advice_on_gaps);
    if (cell != Cell::word) return message;
    if (column == layout_.margin) message += "; if that column names the rows, pass --row-names";
    if (!layout_.info.header_line) message += "; for a header pass --header, for a title --skip";
    return message;
  }

  const TableLayout& layout_;
  bool missing_as_nan_;
  char delimiter_;
  char decimal_;
  Index before_;
  Index cols_;
};

/// Counting a row of totals as an observation would spoil every result without a sign.
void refuse_totals(std::string name) {
  std::erase_if(name, [](char c) { return c == '"' || c == ':'; });
  const std::string plain = lower_case(trimmed(name));
  for (const char* word : {"total", "totals", "grand total", "sum", "summe", "gesamt"}) {
    if (plain != word) continue;
    throw DataError(fmt::format(
        "the last row, {}, looks like totals; remove it, or pass --row-names to keep it",
        excerpt(name)));
  }
}

}  // namespace

Contents read_table(Text& text, const Request& request) {
  const TableLayout layout = find_layout(sample_table(text, request.options), request.options);
  FileInfo info = layout.info;
  if (info.cols == 0) throw DataError("it has no columns of numbers");
  while (text.line() < layout.first_line) text.next_line();
  const std::shared_ptr<Storage> spool = request.sink ? nullptr : request.spool();
  std::string last_name;
  Index skipped = 0;
  const auto take = [&](const Piece& piece) {
    const Index rows = std::ssize(piece.values) / info.cols;
    info.rows += rows;
    skipped += piece.skipped;
    if (rows > 0) last_name = piece.last_name;
    info.row_labels.insert(info.row_labels.end(), piece.names.begin(), piece.names.end());
    if (spool) return spool->append_values<double>(piece.values);
    request.sink(row_major(piece.values.data(), rows, info.cols));
  };
  const RowParser parse_row(layout, request.options.missing_as_nan);
  const auto parse_named_row = [&](const char* at, const char* end, Piece& piece) {
    const std::size_t size = piece.values.size();
    const char* line_end = parse_row(at, end, piece);
    if (piece.values.size() > size) {
      piece.names.push_back(layout.dialect.split({at, line_end})[layout.margin].name());
    }
    return line_end;
  };
  const bool labelled = info.row_names && request.options.keep_row_labels;
  text.parse(labelled ? Text::ParseLine(parse_named_row) : parse_row, take,
             spool ? Text::Taking::meanwhile : Text::Taking::alone);
  if (!request.options.row_names) refuse_totals(last_name);
  if (skipped > 0) {
    info.notes.push_back(
        fmt::format("{} empty or commented row{} skipped", skipped, skipped == 1 ? "" : "s"));
  }
  if (!spool) return {{}, info};
  return {Array{element_of<double>(), {info.rows, info.cols}, false, spool}, info};
}

}  // namespace sketchmul::io
