#include "io/text/text.hpp"

#include <fmt/format.h>

#include <cstring>

#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

constexpr Index longest_line = Index{64} << 20U;
constexpr Index piece_bytes = Index{128} << 10U;
constexpr Index least_pieces = 32;

bool has_lines(std::string_view lines, Index count) {
  for (; count > 1 && !lines.empty(); --count) take_line(lines);
  return !lines.empty();
}

struct Task {
  std::string_view text;
  Piece piece;
  std::vector<char> last_name;  // The text is overwritten before the piece is taken.
  std::optional<LineError> error;

  void run(const Text::ParseLine& parse_line, const std::vector<const char*>& joints) {
    // On the stack, since neighbouring tasks share cache lines.
    Piece local = std::move(piece);
    for (auto* numbers : {&local.values, &local.labels}) numbers->clear();
    for (auto* indices : {&local.rows, &local.columns, &local.noted}) indices->clear();
    local.names.clear();
    local.last_name = {};
    local.skipped = local.implied = 0;
    const char* end = text.data() + text.size();
    auto joint = std::lower_bound(joints.begin(), joints.end(), text.data());
    local.line = 0;
    try {
      for (const char* at = text.data(); at < end; ++local.line) {
        at = after_line_end(parse_line(at, end, local), end);
        for (; joint != joints.end() && *joint < at; ++joint) ++local.line;
      }
    } catch (const LineError& thrown) {
      error = thrown;
    }
    last_name.assign(local.last_name.begin(), local.last_name.end());
    local.last_name = {last_name.data(), last_name.size()};
    piece = std::move(local);
  }
};

/// Gives each task some whole lines, and returns how many tasks that takes.
Index share_out(std::string_view lines, std::vector<Task>& tasks) {
  const char* end = lines.data() + lines.size();
  Index count = 0;
  for (const char* at = lines.data(); at < end; ++count) {
    const char* next = after_line_end(find_line_end(at + std::min(piece_bytes, end - at - 1)), end);
    if (count == std::ssize(tasks)) tasks.emplace_back();
    tasks[count].text = {at, next};
    at = next;
  }
  return count;
}

/// The quote that closes the field which starts at `open`, or `end`.
char* end_of_quoted(char* open, char* end) {
  char* at = std::find(open + 1, end, '"');
  while (at + 1 < end && at[1] == '"') at = std::find(at + 2, end, '"');
  return at;
}

/// Overwrites the line ends inside quoted fields, and lists them in `joints`. Returns the start of
/// the line whose field is still open at the end, or `end`.
char* join_lines(char* begin, char* end, char delimiter, std::vector<const char*>& joints) {
  const auto parts_fields = [delimiter](char c) { return c == delimiter || is_line_end(c); };
  const auto start_of_line = [begin](char* at) {
    while (at > begin && !is_line_end(at[-1])) --at;
    return at;
  };
  for (char* at = begin; (at = static_cast<char*>(std::memchr(at, '"', end - at))) != nullptr;) {
    char* const open = at++;
    if (open > begin && !parts_fields(open[-1])) continue;
    char* const close = end_of_quoted(open, end);
    if (std::none_of(open, close, is_line_end)) {
      at = close + 1;
      continue;
    }
    char* const line = start_of_line(open);
    if (*line == '#' || *line == '%') continue;
    if (close == end) return line;
    // A stray quote must not swallow the rows up to the next one.
    if (!parts_fields(close[1])) continue;
    for (; at < close; ++at) {
      if (*at == '\n' || (*at == '\r' && at[1] != '\n')) joints.push_back(at);
      if (is_line_end(*at)) *at = joined_line_end;
    }
    ++at;
  }
  return end;
}

}  // namespace

std::string_view word_at(const char* at) {
  const char* end = at;
  while (!is_blank(*end) && !is_line_end(*end)) ++end;
  return {at, end};
}

std::string_view take_line(std::string_view& lines) {
  const char* end = lines.data() + lines.size();
  const std::string_view line(lines.data(), find_line_end(lines.data()));
  lines = {after_line_end(line.data() + line.size(), end), end};
  return line;
}

std::string_view trimmed(std::string_view text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

void LineError::raise(Index line) const {
  if (column == 0) throw DataError(fmt::format("line {}: {}", line, message));
  throw DataError(fmt::format("line {}, column {}: {}", line, column, message));
}

Text::Text(Stream stream, Context& context) : stream_(std::move(stream)), context_(context) {
  const Index batch = piece_bytes * std::max<Index>(least_pieces, 4 * context.threads());
  buffer_ = Matrix<char>(1, std::min({batch, stream_.most(), longest_line}) + 2);
}

void Text::fill() {
  const Index held = end_ - begin_;
  if (held + 1 == buffer_.size()) {
    Matrix<char> larger(1, std::min(2 * held, held + longest_line) + 1);
    std::memcpy(larger.data(), buffer_.data(), held);
    buffer_ = std::move(larger);
  } else {
    std::memmove(buffer_.data(), buffer_.data() + begin_, held);
  }
  char* text = buffer_.data();
  const Index room = buffer_.size() - 1 - held;
  begin_ = 0;
  end_ = held + stream_.read(text + held, room);
  ended_ = end_ < held + room;
  if (ended_ && end_ > 0 && !is_line_end(text[end_ - 1])) text[end_++] = '\n';
  // A carriage return at the very end may yet be followed by its line feed.
  lines_end_ = !ended_ && text[end_ - 1] == '\r' ? end_ - 1 : end_;
  while (lines_end_ > 0 && !is_line_end(text[lines_end_ - 1])) --lines_end_;
}

std::string_view Text::peek(Index lines) {
  while (!ended_ && !has_lines(whole_lines(), lines)) {
    if (end_ - begin_ >= longest_line) {
      if (begin_ < lines_end_) break;
      LineError{0, "it is longer than the limit of 64 MiB"}.raise(line_);
    }
    fill();
  }
  return whole_lines();
}

std::optional<std::string_view> Text::next_line() {
  std::string_view lines = peek();
  if (lines.empty()) return std::nullopt;
  const std::string_view line = take_line(lines);
  begin_ = lines_end_ - std::ssize(lines);
  ++line_;
  return line;
}

/// The whole lines that are held, but for a last one that goes on in the text to come.
std::string_view Text::next_batch(std::vector<const char*>& joints) {
  joints.clear();
  if (!quoting_delimiter_) return peek();
  if (!ended_) fill();
  const std::string_view lines = peek();
  char* const begin = buffer_.data() + begin_;
  char* const open = join_lines(begin, begin + lines.size(), *quoting_delimiter_, joints);
  // A field longer than a batch is left for the parser to refuse.
  if (ended_ || open == begin || open == begin + lines.size()) return lines;
  // The open line is looked at again, so its earlier fields get their line ends back.
  for (; !joints.empty() && joints.back() >= open; joints.pop_back()) {
    begin[joints.back() - begin] = '\n';
  }
  return {begin, open};
}

void Text::parse(const ParseLine& parse_line, const std::function<void(const Piece&)>& take,
                 Taking taking) {
  std::vector<Task> tasks;
  std::vector<Task> parsed;
  Index waiting = 0;
  const auto take_waiting = [&] {
    for (const Task& task : std::span(parsed).first(std::exchange(waiting, 0))) take(task.piece);
  };
  std::vector<const char*> joints;
  for (std::string_view lines = next_batch(joints); !lines.empty(); lines = next_batch(joints)) {
    const Index count = share_out(lines, tasks);
    context_.for_each(1 + count, [&](Index i, int /*worker*/) {
      i == 0 ? take_waiting() : tasks[i - 1].run(parse_line, joints);
    });
    for (Task& task : std::span(tasks).first(count)) {
      for (Index& line : task.piece.noted) line += line_;
      line_ += task.piece.line;
      if (task.error) task.error->raise(line_);
    }
    begin_ += std::ssize(lines);
    std::swap(tasks, parsed);
    waiting = count;
    if (taking == Taking::alone) take_waiting();
  }
  take_waiting();
}

}  // namespace sketchmul::io
