#pragma once

#include <vector>

#include "io/stream.hpp"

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

/// What is wrong with the line that is being parsed. Text adds the line's number.
struct LineError {
  Index column;  ///< The field, from 1; or 0 for the whole line.
  std::string message;

  [[noreturn]] void raise(Index line) const;
};

/// What Text::join_quoted_lines puts in place of a line end.
constexpr char joined_line_end = '\x1E';

/// What a run of lines parses to. Each format fills what it needs.
struct Piece {
  std::vector<double> values;
  std::vector<Index> rows;
  std::vector<Index> columns;
  std::vector<double> labels;
  std::vector<std::string> names;
  std::string_view last_name;  ///< Still valid when the piece is taken.
  Index skipped = 0;           ///< Lines without data.
  Index implied = 0;           ///< Values that follow from symmetry, and are not in the text.
  Index line = 0;              ///< The line that is being parsed, within the piece.
  /// Values of `line` worth a warning. They are lines of the text when the piece is taken.
  std::vector<Index> noted;
};

/// UTF-8 text with any line ends, held a batch of whole lines at a time.
class Text {
 public:
  /// Parses the line that starts at `at`, returning its end. Throws LineError.
  using ParseLine = std::function<const char*(const char* at, const char* end, Piece&)>;

  Text(Stream stream, Context& context);

  /// The next whole lines; at least `lines` of them if there are so many. Empty at the end.
  std::string_view peek(Index lines = 1);
  std::optional<std::string_view> next_line();
  /// The number, from 1, of the line that comes next.
  Index line() const { return line_; }
  /// The most bytes that the whole text can have.
  Index most() const { return stream_.most(); }

  /// Has `parse` treat a line that goes on inside a quoted field as one.
  void join_quoted_lines(char delimiter) { quoting_delimiter_ = delimiter; }

  /// `take` runs on any thread while later lines are parsed, or alone on the calling thread.
  enum class Taking { meanwhile, alone };

  /// Parses all the remaining lines in parallel, and gives `take` the pieces in order. Of the
  /// errors in lines, the first in the text is the one thrown.
  void parse(const ParseLine& parse_line, const std::function<void(const Piece&)>& take,
             Taking taking = Taking::meanwhile);

 private:
  void fill();
  std::string_view next_batch(std::vector<const char*>& joints);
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
  std::optional<char> quoting_delimiter_;
};

}  // namespace sketchmul::io
