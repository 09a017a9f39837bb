#include <fmt/format.h>

#include "io/encoding.hpp"
#include "io/formats.hpp"
#include "io/text/row_parser.hpp"
#include "io/text/table_opening.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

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

/// A fault in the first row of a table without a header may mean that it is not a row at all.
void check_first_row(Text& text, const TableLayout& layout, const RowParser& parser) {
  if (layout.info.header_line) return;
  std::string_view lines = text.peek();
  const char* end = lines.data() + lines.size();
  const std::vector<Field> fields = layout.dialect.split(take_line(lines));
  if (lines.empty() || fields.back().unclosed) return;
  Piece piece;
  try {
    parser.parse(text.peek().data(), end, piece);
  } catch (LineError& error) {
    if (fields.size() == layout.roles.size())
      error.message += "; if the line is a header, pass --header";
    error.message += fmt::format("; if it is a title, pass --skip {}", text.line());
    error.raise(text.line());
  }
}

/// Columns that began with gaps have been read as values. Those that turned out to be text go.
void settle_undecided(Contents& contents, const TableLayout& layout, const RowParser& parser,
                      const Request& request) {
  std::vector<Index> kept;
  std::vector<Index> texts;
  for (Index slot = 0; slot < std::ssize(layout.kept); ++slot) {
    const Index j = layout.kept[slot];
    if (parser.saw_text(j) && parser.saw_numbers(j)) {
      throw DataError(fmt::format("the column {} holds both numbers and text{}",
                                  column_title(layout.names, j), advice_to_drop(layout.names, j)));
    }
    parser.saw_text(j) ? texts.push_back(j) : kept.push_back(slot);
  }
  if (texts.empty()) return;
  if (kept.empty()) throw DataError("it has no columns of numbers");
  warn_of_columns(layout.names, texts, "for holding text", contents.info);
  keep_columns(contents, kept, request);
}

/// What the rows leave behind, beside their values.
struct RowTotals {
  std::string last_name;
  Index skipped = 0;
  std::vector<Index> commented_numbers;  ///< Only the first few lines.
  Index commented_count = 0;

  void add(const Piece& piece) {
    constexpr std::size_t enough_lines = 10;
    skipped += piece.skipped;
    if (!piece.values.empty()) last_name = piece.last_name;
    commented_count += std::ssize(piece.noted);
    if (commented_numbers.size() > enough_lines) return;
    commented_numbers.insert(commented_numbers.end(), piece.noted.begin(), piece.noted.end());
  }

  void report(FileInfo& info) const {
    if (skipped > 0) {
      info.notes.push_back(
          fmt::format("{} empty or commented row{} skipped", skipped, skipped == 1 ? "" : "s"));
    }
    if (commented_count > 0) {
      info.warnings.push_back(fmt::format("{} left out as a comment, with numbers in it",
                                          list_lines(commented_numbers, commented_count)));
    }
  }
};

}  // namespace

Contents read_table(Text& text, const Request& request) {
  const TableLayout layout = find_layout(sample_table(text, request.options), request);
  while (text.line() < layout.first_line && text.next_line()) {
  }
  const RowParser parser(layout, request.options);
  check_first_row(text, layout, parser);
  if (layout.has_free_text) text.join_quoted_lines(layout.dialect.delimiter);

  Contents contents{.info = layout.info, .columns_chosen = true};
  FileInfo& info = contents.info;
  RowTotals totals{.commented_numbers = layout.commented_numbers,
                   .commented_count = std::ssize(layout.commented_numbers)};
  const std::shared_ptr<Storage> spool = request.sink ? nullptr : request.spool();
  const auto take = [&](const Piece& piece) {
    const Index rows = std::ssize(piece.values) / info.cols;
    info.rows += rows;
    info.row_labels.insert(info.row_labels.end(), piece.names.begin(), piece.names.end());
    totals.add(piece);
    if (spool) return spool->append_values<double>(piece.values);
    request.sink(row_major(piece.values.data(), rows, info.cols));
  };
  text.parse(
      [&](const char* at, const char* end, Piece& piece) { return parser.parse(at, end, piece); },
      take, spool ? Text::Taking::meanwhile : Text::Taking::alone);
  if (!request.options.row_names) refuse_totals(totals.last_name);
  totals.report(info);
  if (!spool) return contents;
  contents.matrix = Array{element_of<double>(), {info.rows, info.cols}, false, spool};
  settle_undecided(contents, layout, parser, request);
  return contents;
}

}  // namespace sketchmul::io
