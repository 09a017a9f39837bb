#include <fmt/format.h>

#include "io/formats.hpp"
#include "io/rearrange.hpp"
#include "io/text/row_parser.hpp"
#include "io/text/totals.hpp"

namespace sketchmul::io {
namespace {

/// Judges the lines that are not rows, in the order of the text.
class AsideJudge {
 public:
  explicit AsideJudge(const TableLayout& layout) : layout_(layout) {}

  void take(const Piece& piece) {
    Index rows = 0;
    for (Aside aside : piece.asides) {
      aside.line += piece.first_line;
      if (std::exchange(rows, aside.rows) < aside.rows) meet_row();
      add(aside);
    }
    if (rows * layout_.info.cols < std::ssize(piece.values)) meet_row();
  }

  /// Notes and empty rows that no row has followed are below the table.
  void finish(const RowParser& parser, FileInfo& info) const {
    if (doubt_ && !parser.saw_decimal_point()) doubt_->error.raise(doubt_->line);
    const auto lines = [](const Aside& aside) {
      return aside.count == 1 ? fmt::format("line {}", aside.line)
                              : fmt::format("line {} and {} more", aside.line, aside.count - 1);
    };
    if (comment_)
      info.warnings.push_back(lines(*comment_) + " left out as a comment, with numbers in it");
    if (empty_) info.notes.push_back(lines(*empty_) + " skipped: only empty cells");
    if (!note_) return;
    // It could be a row that was cut off after its name.
    const bool doubtful =
        layout_.roles[0] != Role::value || note_->count > 1 || has_digit(note_->text);
    (doubtful ? info.warnings : info.notes)
        .push_back(fmt::format("{} left out as a note below the table: {}", lines(*note_),
                               excerpt(note_->text)));
  }

 private:
  void add(Aside& aside) {
    constexpr Index most_notes = 1000;
    const auto gather = [&](std::optional<Aside>& first) {
      first ? void(first->count += aside.count) : void(first = aside);
    };
    switch (aside.kind) {
      case Aside::Kind::comment:
        return gather(comment_);
      case Aside::Kind::doubt:
        return gather(doubt_);
      case Aside::Kind::empty:
        return gather(empty_);
      case Aside::Kind::header:
        titled_ = note_.has_value();
        return;
      case Aside::Kind::note:
        gather(note_);
        if (note_->count > most_notes) refuse(*note_);
        return;
      case Aside::Kind::names:
        if (note_) return titled_ = true, gather(note_);
        aside.error.message += fmt::format(
            "; if a second table starts here, split the file, or pass --skip {} to read that one",
            aside.line - 1);
        refuse(aside);
      case Aside::Kind::fault:
        // After a note, it is most likely a row of another table.
        titled_ = true;
        if (note_) meet_row();
        refuse(aside);
    }
  }

  /// Inside the table no line is dropped.
  void meet_row() const {
    if (note_ && titled_) {
      LineError{0,
                fmt::format("a second table starts here, with {}; split the file, or pass --skip "
                            "{} to read that one",
                            excerpt(note_->text), note_->line - 1)}
          .raise(note_->line);
    }
    if (note_) refuse(*note_);
    if (empty_) {
      LineError{0,
                fmt::format("it has only empty cells; if it is a spacer, pass --skip-empty-rows; "
                            "if not, its values are missing{}",
                            advice_on_gaps)}
          .raise(empty_->line);
    }
  }

  /// A fault in the first row of a table without a header may mean that it is not a row at all.
  [[noreturn]] void refuse(Aside aside) const {
    if (!layout_.info.header_line && aside.line == layout_.first_row_line) {
      if (layout_.dialect.split(layout_.first_row).size() == layout_.roles.size()) {
        aside.error.message += "; if the line is a header, pass --header";
      }
      aside.error.message += fmt::format("; if it is a title, pass --skip {}", aside.line);
    }
    aside.error.raise(aside.line);
  }

  const TableLayout& layout_;
  // The first of each kind, with the count of all.
  std::optional<Aside> comment_;
  std::optional<Aside> doubt_;
  std::optional<Aside> empty_;
  std::optional<Aside> note_;
  bool titled_ = false;  ///< Whether a header has followed the note.
};

struct CellCounts {
  Index numbers = 0;
  Index gaps = 0;
};

/// Judges by all their rows the columns whose role the first rows only suggested. Returns the
/// places in the matrix that stay.
std::vector<Index> settle_columns(const TableLayout& layout, const std::vector<CellCounts>& counts,
                                  FileInfo& info) {
  std::vector<Index> texts;
  std::vector<Index> mixed;
  std::vector<Index> blanks;
  for (Index j = 0; j < std::ssize(layout.roles); ++j) {
    const Role role = layout.roles[j];
    if (role == Role::value || role == Role::unread) continue;
    const auto [numbers, gaps] = counts.empty() ? CellCounts{} : counts[j];
    const Index words = info.rows - numbers - gaps;
    if (numbers > 0 && numbers >= words && (words > 0 || role != Role::undecided)) {
      const std::string title = column_title(layout.names, j);
      const std::string advice = advice_to_drop(layout.names, j);
      throw DataError(
          words > 0 ? fmt::format("the column {} holds both numbers and text, in {} and {} rows{}",
                                  title, numbers, words, advice)
                    : fmt::format("a value is missing in the column {}, in {} of its rows from the "
                                  "first on{}",
                                  title, gaps, advice_on_gaps));
    }
    if (j < layout.labels.end() && (numbers == 0 && (j >= layout.labels.first || words == 0)))
      continue;
    if (words > 0 || role != Role::undecided)
      (numbers > 0 ? mixed : words > 0 ? texts : blanks).push_back(j);
  }
  warn_of_columns(layout.names, texts, "for holding text", info);
  warn_of_columns(layout.names, mixed, "for holding more text than numbers", info);
  warn_of_columns(layout.names, blanks, "for holding no numbers", info);
  std::vector<Index> staying;
  for (Index slot = 0; slot < info.cols; ++slot) {
    const Index j = layout.kept[slot];
    if (!std::binary_search(texts.begin(), texts.end(), j) &&
        !std::binary_search(mixed.begin(), mixed.end(), j)) {
      staying.push_back(slot);
    }
  }
  if (staying.empty()) throw DataError("it has no columns of numbers");
  return staying;
}

/// Refuses a last row that is the sum of the others, unless it is numbered as the first row is, or
/// ends in the needless quotes with which `save` says that it is data.
void refuse_totals(std::string_view last_row, const TableLayout& layout) {
  const std::vector<Field> first = layout.dialect.split(layout.first_row);
  const std::vector<Field> last = layout.dialect.split(last_row);
  const Field end = last.back();
  if (end.quoted() && !first.back().quoted() && classify(end.text) != Cell::word &&
      end.text.find_first_of(", ") == end.text.npos) {
    return;
  }
  const std::string_view name = last[layout.labels.first].text;
  const Field first_name = first[std::min(layout.labels.first, std::ssize(first) - 1)];
  if (has_digit(name) && name_pattern(first_name.text) == name_pattern(name)) return;
  throw DataError(fmt::format(
      "the last row, {}, is the sum of the others; remove it, or pass --row-names to keep it",
      excerpt(name)));
}

}  // namespace

Contents read_table(Text& text, const Request& request) {
  text.keep_to(request.memory);
  TableLayout layout = find_layout(sample_table(text, request.options), request);
  while (text.line() < layout.first_line && text.next_line()) {
  }
  const RowParser parser(layout, request.options);
  if (parser.has_text())
    text.join_quoted_lines(std::bind_front(&Dialect::end_of_record, layout.dialect));

  Contents contents{.info = layout.info, .columns_chosen = true};
  FileInfo& info = contents.info;
  const std::shared_ptr<Storage> spool = request.sink ? nullptr : request.spool();
  const bool may_have_totals = info.row_names && !request.options.row_names;
  AsideJudge judge(layout);
  std::vector<CellCounts> counts;
  Totals totals;
  std::string last_row;
  const auto take = [&](const Piece& piece) {
    judge.take(piece);
    if (piece.values.empty()) return;
    const Index rows = std::ssize(piece.values) / info.cols;
    info.rows += rows;
    info.row_labels.insert(info.row_labels.end(), piece.names.begin(), piece.names.end());
    if (info.rounded_integer.empty()) info.rounded_integer = piece.rounded_integer;
    if (!piece.columns.empty()) counts.resize(layout.roles.size());
    for (const Index j : piece.columns) ++(j < 0 ? counts[~j].gaps : counts[j].numbers);
    if (may_have_totals) totals.add(piece.values, info.cols), last_row = piece.last_row;
    if (spool) return spool->append(bytes_of<double>(piece.values));
    request.sink(row_major(piece.values.data(), rows, info.cols));
  };
  text.parse(std::bind_front(&RowParser::parse, &parser), take,
             spool ? Text::Taking::meanwhile : Text::Taking::alone);

  judge.finish(parser, info);
  if (info.rows == 0) throw DataError("it has no rows of numbers");
  if (layout.shape_line > 0 && layout.stated_rows != static_cast<double>(info.rows)) {
    throw DataError(
        fmt::format("a line at its top states {} rows, but it has {}; if that is as it should be, "
                    "pass --skip {}",
                    layout.stated_rows, info.rows, layout.shape_line));
  }
  if (totals.is_last_the_sum()) refuse_totals(last_row, layout);
  const std::vector<Index> staying = settle_columns(layout, counts, info);
  if (!layout.names.empty()) info.column_names.reserve(info.cols);
  for (const Index j : layout.kept) {
    if (!layout.names.empty()) info.column_names.push_back(std::move(layout.names[j]));
  }
  if (!spool) return contents;
  contents.matrix = Array{element_of<double>(), {info.rows, info.cols}, false, spool};
  if (std::ssize(staying) < info.cols) return io::take(contents, true, staying, request);
  return contents;
}

}  // namespace sketchmul::io
