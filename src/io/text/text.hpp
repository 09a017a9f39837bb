#pragma once

#include "io/reader.hpp"

namespace sketchmul::io {

constexpr bool is_line_end(char c) {
  return c == '\n' || c == '\r';
}
constexpr bool is_blank(char c) {
  return c == ' ' || c == '\t';
}
constexpr bool is_digit(char c) {
  return c >= '0' && c <= '9';
}
constexpr bool is_letter(char c) {
  return (c | 0x20) >= 'a' && (c | 0x20) <= 'z';
}
inline bool has_digit(std::string_view text) {
  return text.find_first_of("0123456789") != text.npos;
}

// These take pointers into whole lines, so a line end always stops them.
inline const char* skip_blanks(const char* at) {
  while (is_blank(*at)) ++at;
  return at;
}
inline const char* find_line_end(const char* at) {
  while (!is_line_end(*at)) ++at;
  return at;
}
/// From a line end to the start of the next line.
inline const char* after_line_end(const char* at, const char* end) {
  return at + (at[0] == '\r' && at + 1 < end && at[1] == '\n' ? 2 : 1);
}
/// The text up to the next blank or line end.
std::string_view word_at(const char* at);
/// Removes the first line from whole lines, and returns it without its end.
std::string_view take_line(std::string_view& lines);
std::string_view trimmed(std::string_view text);
Index count_line_ends(std::string_view text);

/// What is wrong with the line that is being parsed. Text adds the line's number.
struct LineError {
  Index column;  ///< The field, from 1; or 0 for the whole line.
  std::string message;

  [[noreturn]] void raise(Index line) const;
};

/// A run of lines of one kind that are not rows of a table, or a fault in a row. What they mean
/// depends on the lines around them, which another thread may have.
struct Aside {
  enum class Kind { comment, empty, header, names, note, doubt, fault };

  Kind kind;
  Index line;  ///< The first, within the piece.
  Index rows;  ///< How many of the piece's rows come before it.
  LineError error;
  std::string text = {};
  Index count = 1;
};

/// What a run of lines parses to. Each format fills what it needs.
struct Piece {
  std::vector<double> values;
  std::vector<Index> rows;
  std::vector<Index> columns;
  std::vector<double> labels;
  std::vector<std::string> names;
  std::vector<Aside> asides;
  std::string_view last_row;    ///< Still valid when the piece is taken.
  std::string rounded_integer;  ///< See FileInfo.
  Index implied = 0;            ///< Values that follow from symmetry, and are not in the text.
  Index line = 0;               ///< The line that is being parsed, within the piece.
  Index first_line = 0;         ///< Within the text. It is known when the piece is taken.
};

/// Text with any line ends, held a batch of whole lines at a time. UTF-16 and UTF-32 with a
/// byte-order mark become UTF-8.
class Text {
 public:
  /// Parses the line that starts at `at`, returning its end. Throws LineError.
  using ParseLine = std::function<const char*(const char* at, const char* end, Piece&)>;
  /// The end of the last line of the record that starts at `at`, or null if a quote stays open.
  using EndOfRecord = std::function<const char*(const char* at, const char* end)>;
  static constexpr Index longest_quote = Index{4} << 20U;

  Text(Stream stream, Context& context);

  /// The next whole lines; at least `lines` of them if there are so many, and room for them.
  /// Empty at the end.
  std::string_view peek(Index lines = 1);
  std::optional<std::string_view> next_line();
  /// The number, from 1, of the line that comes next.
  Index line() const { return line_; }
  /// The most bytes that the whole text can have.
  Index most() const { return stream_.most(); }

  /// Has `parse` keep the lines of a record in one piece.
  void join_quoted_lines(EndOfRecord end_of_record) { end_of_record_ = std::move(end_of_record); }
  /// Holds less at a time, so that the text and its values take a part of so many bytes.
  void keep_to(Index memory) { memory_ = memory; }

  /// `take` runs on any thread while later lines are parsed, or alone on the calling thread.
  enum class Taking { meanwhile, alone };

  /// Parses all the remaining lines in parallel, and gives `take` the pieces in order. Of the
  /// errors in lines, the first in the text is the one thrown.
  void parse(const ParseLine& parse_line, const std::function<void(const Piece&)>& take,
             Taking taking = Taking::meanwhile);

 private:
  void fill();
  std::vector<std::string_view> next_pieces();
  std::string_view whole_lines() const {
    return {buffer_.data() + begin_, static_cast<std::size_t>(lines_end_ - begin_)};
  }

  Stream stream_;
  Context& context_;
  Matrix<char> buffer_;
  Index begin_ = 0;
  Index lines_end_ = 0;
  Index end_ = 0;
  Index line_ = 1;
  bool ended_ = false;
  Index memory_ = Stream::unbounded;
  EndOfRecord end_of_record_;
};

}  // namespace sketchmul::io
