#include "io/text/text.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include <cstring>

namespace sketchmul::io {
namespace {

constexpr Index longest_line = Index{64} << 20U;
constexpr Index piece_bytes = Index{128} << 10U;
constexpr Index least_pieces = 32;

Stream transcoded(Stream text, const char* encoding) {
  iconv_t opened = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(opened) == -1) fail_system("convert text from", encoding);
  const Index most = 2 * std::min(text.most(), Stream::unbounded / 2);
  const auto pull = [wide = std::make_shared<Stream>(std::move(text)),
                     state = std::shared_ptr<void>(opened, iconv_close), encoding,
                     ready = std::string()](char* to, Index count) mutable {
    if (const std::string_view offered = wide->peek(Index{1} << 16U);
        ready.empty() && !offered.empty()) {
      ready.resize(2 * offered.size());
      char* in = const_cast<char*>(offered.data());
      char* out = ready.data();
      std::size_t left = offered.size();
      std::size_t room = ready.size();
      // It stops at a character that is cut off or invalid, with which the next call starts.
      iconv(state.get(), &in, &left, &out, &room);
      ready.resize(out - ready.data());
      if (ready.empty()) {
        throw DataError(fmt::format("its {} text is damaged or truncated at byte {}", encoding,
                                    wide->position()));
      }
      wide->read_exactly(in - offered.data(), "a character");
    }
    const std::size_t given = ready.copy(to, count);
    ready.erase(0, given);
    return static_cast<Index>(given);
  };
  return Stream(pull, most);
}

/// Without a byte-order mark the bytes stay as they are: numbers are ASCII in any 8-bit encoding.
Stream decode_text(Stream text) {
  using namespace std::string_view_literals;
  for (const auto& [mark, encoding] : {std::pair("\xFF\xFE\0\0"sv, "UTF-32LE"),
                                       {"\0\0\xFE\xFF"sv, "UTF-32BE"},
                                       {"\xFF\xFE"sv, "UTF-16LE"},
                                       {"\xFE\xFF"sv, "UTF-16BE"}}) {
    if (text.peek(std::ssize(mark)) == mark) text = transcoded(std::move(text), encoding);
  }
  while (text.peek(3) == "\xEF\xBB\xBF") text.read_exactly(3, "its byte-order mark");
  return text;
}

bool has_lines(std::string_view lines, Index count) {
  for (; count > 1 && !lines.empty(); --count) take_line(lines);
  return !lines.empty();
}

struct Task {
  Piece piece;
  std::vector<char> last_row;  // The text is overwritten before the piece is taken.
  std::optional<LineError> error;

  void run(std::string_view text, const Text::ParseLine& parse_line) {
    // On the stack, since neighbouring tasks share cache lines.
    Piece local = std::move(piece);
    for (auto* numbers : {&local.values, &local.labels}) numbers->clear();
    for (auto* indices : {&local.rows, &local.columns}) indices->clear();
    local.names.clear();
    local.asides.clear();
    local.last_row = {};
    local.line = local.implied = 0;
    const char* end = text.data() + text.size();
    try {
      for (const char* at = text.data(); at < end; ++local.line) {
        at = after_line_end(parse_line(at, end, local), end);
      }
    } catch (const LineError& thrown) {
      error = thrown;
    }
    last_row.assign(local.last_row.begin(), local.last_row.end());
    local.last_row = {last_row.data(), last_row.size()};
    piece = std::move(local);
  }
};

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

Index count_line_ends(std::string_view text) {
  Index count = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    count += is_line_end(text[i]) && text.substr(i, 2) != "\r\n" ? 1 : 0;
  }
  return count;
}

void LineError::raise(Index line) const {
  if (column == 0) throw DataError(fmt::format("line {}: {}", line, message));
  throw DataError(fmt::format("line {}, column {}: {}", line, column, message));
}

Text::Text(Stream stream, Context& context)
    : stream_(decode_text(std::move(stream))), context_(context) {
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
    // A header and two rows show the layout of a table that is too wide for more.
    if (end_ - begin_ > memory_ / 16 && has_lines(whole_lines(), 3)) break;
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

/// Cuts a batch off the text, in pieces of whole records.
std::vector<std::string_view> Text::next_pieces() {
  // A digit and its delimiter become 8 bytes, and two batches of values are held.
  const Index most_bytes = std::max(piece_bytes, memory_ / 64);
  const std::string_view lines = peek();
  const char* const end = lines.data() + lines.size();
  std::vector<std::string_view> pieces;
  for (const char* start = lines.data(); start < end && start - lines.data() < most_bytes;) {
    const char* stop = find_line_end(start + std::min(piece_bytes, end - start - 1));
    for (const char* at = start; end_of_record_ && at < stop;) {
      const auto* line = static_cast<const char*>(std::memchr(at, '"', stop - at));
      if (line == nullptr) break;
      while (line > at && !is_line_end(line[-1])) --line;
      at = end_of_record_(line, end);
      if (at == nullptr && (!ended_ || end - line > longest_quote)) {
        // The record goes on in the text to come, so it must start a batch.
        if (line > start) pieces.emplace_back(start, line);
        if (!pieces.empty()) return pieces;
        if (end - find_line_end(line) >= longest_quote || ended_ || end_ - begin_ >= longest_line) {
          LineError{0, "a quote is not closed within the limit of 4 MiB"}.raise(line_);
        }
        return fill(), next_pieces();
      }
      if (at == nullptr) at = find_line_end(line);
      stop = std::max(stop, at);
    }
    pieces.emplace_back(start, after_line_end(stop, end));
    start += pieces.back().size();
  }
  return pieces;
}

void Text::parse(const ParseLine& parse_line, const std::function<void(const Piece&)>& take,
                 Taking taking) {
  std::vector<Task> tasks;
  std::vector<Task> parsed;
  Index waiting = 0;
  const auto take_waiting = [&] {
    for (const Task& task : std::span(parsed).first(std::exchange(waiting, 0))) take(task.piece);
  };
  for (auto pieces = next_pieces(); !pieces.empty(); pieces = next_pieces()) {
    const Index count = std::ssize(pieces);
    tasks.resize(std::max(tasks.size(), pieces.size()));
    context_.for_each(1 + count, [&](Index i, int /*worker*/) {
      i == 0 ? take_waiting() : tasks[i - 1].run(pieces[i - 1], parse_line);
    });
    for (Index i = 0; i < count; ++i) {
      tasks[i].piece.first_line = line_;
      line_ += tasks[i].piece.line;
      if (tasks[i].error) tasks[i].error->raise(line_);
      begin_ += std::ssize(pieces[i]);
    }
    std::swap(tasks, parsed);
    waiting = count;
    if (taking == Taking::alone) take_waiting();
  }
  take_waiting();
}

}  // namespace sketchmul::io
