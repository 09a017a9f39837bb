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
  Index lines = 0;
  std::optional<LineError> error;

  void run(const Text::ParseLine& parse_line) {
    // On the stack, since neighbouring tasks share cache lines.
    Piece local = std::move(piece);
    for (auto* numbers : {&local.values, &local.labels}) numbers->clear();
    for (auto* indices : {&local.rows, &local.columns}) indices->clear();
    local.names.clear();
    local.last_name = {};
    local.skipped = local.implied = 0;
    const char* end = text.data() + text.size();
    Index count = 0;
    try {
      for (const char* at = text.data(); at < end; ++count) {
        at = after_line_end(parse_line(at, end, local), end);
      }
    } catch (const LineError& thrown) {
      error = thrown;
    }
    lines = count;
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

void Text::parse(const ParseLine& parse_line, const std::function<void(const Piece&)>& take,
                 Taking taking) {
  std::vector<Task> tasks;
  std::vector<Task> parsed;
  Index waiting = 0;
  const auto take_waiting = [&] {
    for (const Task& task : std::span(parsed).first(std::exchange(waiting, 0))) take(task.piece);
  };
  for (std::string_view lines = peek(); !lines.empty(); lines = peek()) {
    const Index count = share_out(lines, tasks);
    context_.for_each(1 + count, [&](Index i, int /*worker*/) {
      i == 0 ? take_waiting() : tasks[i - 1].run(parse_line);
    });
    for (const Task& task : std::span(tasks).first(count)) {
      line_ += task.lines;
      if (task.error) task.error->raise(line_);
    }
    begin_ = lines_end_;
    std::swap(tasks, parsed);
    waiting = count;
    if (taking == Taking::alone) take_waiting();
  }
  take_waiting();
}

}  // namespace sketchmul::io
