#include "io/encoding.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

using namespace std::string_view_literals;

class Converter {
 public:
  Converter(const char* from, const char* to) : state_(iconv_open(to, from)) {
    if (reinterpret_cast<std::intptr_t>(state_) == -1) fail_system("convert text from", from);
  }
  Converter(const Converter&) = delete;
  Converter& operator=(const Converter&) = delete;
  ~Converter() { iconv_close(state_); }

  /// Converts as much of the text as is whole and valid, and removes that from the view.
  std::string convert(std::string_view& text) {
    std::string result(4 * text.size(), 0);
    char* from = const_cast<char*>(text.data());
    char* to = result.data();
    std::size_t left = text.size();
    std::size_t room = result.size();
    iconv(state_, &from, &left, &to, &room);
    text.remove_prefix(text.size() - left);
    result.resize(result.size() - room);
    return result;
  }

 private:
  iconv_t state_;
};

class Transcoder {
 public:
  Transcoder(Stream wide, const char* encoding)
      : wide_(std::move(wide)), encoding_(encoding), converter_(encoding, "UTF-8") {}

  Index pull(char* to, Index count) {
    if (ready_.empty()) refill();
    const std::size_t given = ready_.copy(to, count);
    ready_.erase(0, given);
    return static_cast<Index>(given);
  }

 private:
  void refill() {
    std::string_view rest = wide_.peek(Index{1} << 16U);
    const Index offered = std::ssize(rest);
    ready_ = converter_.convert(rest);
    if (offered > 0 && ready_.empty()) {
      throw DataError(fmt::format("its {} text is damaged or truncated at byte {}", encoding_,
                                  wide_.position()));
    }
    wide_.read_exactly(offered - std::ssize(rest), "a character");
  }

  Stream wide_;
  const char* encoding_;
  Converter converter_;
  std::string ready_;
};

/// Without a mark, UTF-16 shows in the zeros that go with the first two characters.
const char* wide_encoding(std::string_view start) {
  if (start.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (start.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (start.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (start.starts_with("\xFE\xFF")) return "UTF-16BE";
  if (start.size() < 4) return nullptr;
  if (start[0] != 0 && start[1] == 0 && start[2] != 0 && start[3] == 0) return "UTF-16LE";
  if (start[0] == 0 && start[1] != 0 && start[2] == 0 && start[3] != 0) return "UTF-16BE";
  return nullptr;
}

}  // namespace

Stream decode_text(Stream text) {
  if (const char* encoding = wide_encoding(text.peek(4))) {
    const Index most = 2 * std::min(text.most(), Stream::unbounded / 2);
    const auto wide = std::make_shared<Transcoder>(std::move(text), encoding);
    text = Stream([wide](char* to, Index count) { return wide->pull(to, count); }, most);
  }
  while (text.peek(3) == "\xEF\xBB\xBF") text.read_exactly(3, "its byte-order mark");
  return text;
}

std::string to_utf8(std::string_view text) {
  if (std::all_of(text.begin(), text.end(), [](unsigned char c) { return c < 0x80; })) {
    return std::string(text);
  }
  // Conversion to UTF-32 is what refuses surrogates and code points that are out of range.
  thread_local Converter validator("UTF-8", "UTF-32LE");
  thread_local Converter legacy("CP1252", "UTF-8");
  constexpr std::size_t window = 64;
  std::string result;
  while (!text.empty()) {
    const std::string_view offered = text.substr(0, window);
    std::string_view rest = offered;
    validator.convert(rest);
    const std::size_t valid = offered.size() - rest.size();
    std::string_view byte = text.substr(0, 1);
    result += valid > 0 ? std::string(text.substr(0, valid)) : legacy.convert(byte);
    if (valid == 0 && !byte.empty()) result += "\uFFFD";
    text.remove_prefix(std::max<std::size_t>(valid, 1));
  }
  return result;
}

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (char& c : result) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return result;
}

}  // namespace sketchmul::io
