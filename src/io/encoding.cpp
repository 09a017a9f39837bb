#include "io/encoding.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

using namespace std::string_view_literals;

using Converter = std::shared_ptr<std::remove_pointer_t<iconv_t>>;

Converter open_converter(const char* from, const char* to) {
  iconv_t state = iconv_open(to, from);
  if (reinterpret_cast<std::intptr_t>(state) == -1) fail_system("convert text from", from);
  return {state, iconv_close};
}

/// Converts as much of the text as is whole and valid, and removes that from the view.
std::string convert_valid(const Converter& converter, std::string_view& text) {
  std::string result(4 * text.size(), 0);
  char* from = const_cast<char*>(text.data());
  char* to = result.data();
  std::size_t left = text.size();
  std::size_t room = result.size();
  iconv(converter.get(), &from, &left, &to, &room);
  text.remove_prefix(text.size() - left);
  result.resize(result.size() - room);
  return result;
}

Stream transcoded(Stream text, const char* encoding) {
  const Index most = 2 * std::min(text.most(), Stream::unbounded / 2);
  const auto pull = [wide = std::make_shared<Stream>(std::move(text)), encoding,
                     converter = open_converter(encoding, "UTF-8"),
                     ready = std::string()](char* to, Index count) mutable {
    if (ready.empty()) {
      std::string_view rest = wide->peek(Index{1} << 16U);
      const Index offered = std::ssize(rest);
      ready = convert_valid(converter, rest);
      if (offered > 0 && ready.empty()) {
        throw DataError(fmt::format("its {} text is damaged or truncated at byte {}", encoding,
                                    wide->position()));
      }
      wide->read_exactly(offered - std::ssize(rest), "a character");
    }
    const std::size_t given = ready.copy(to, count);
    ready.erase(0, given);
    return static_cast<Index>(given);
  };
  return Stream(pull, most);
}

}  // namespace

Stream decode_text(Stream text) {
  for (const auto& [mark, encoding] : {std::pair("\xFF\xFE\0\0"sv, "UTF-32LE"),
                                       {"\0\0\xFE\xFF"sv, "UTF-32BE"},
                                       {"\xFF\xFE"sv, "UTF-16LE"},
                                       {"\xFE\xFF"sv, "UTF-16BE"}}) {
    if (text.peek(std::ssize(mark)) == mark) text = transcoded(std::move(text), encoding);
  }
  while (text.peek(3) == "\xEF\xBB\xBF") text.read_exactly(3, "its byte-order mark");
  return text;
}

std::string to_utf8(std::string_view text) {
  if (std::all_of(text.begin(), text.end(), [](unsigned char c) { return c < 0x80; })) {
    return std::string(text);
  }
  // Conversion to UTF-32 is what refuses surrogates and code points that are out of range.
  thread_local const Converter validator = open_converter("UTF-8", "UTF-32LE");
  constexpr std::size_t window = 64;  // Or many bad bytes would take quadratic time.
  std::string result;
  while (!text.empty()) {
    std::string_view rest = text.substr(0, window);
    convert_valid(validator, rest);
    const std::size_t valid = rest.data() - text.data();
    result += valid > 0 ? text.substr(0, valid) : "\uFFFD";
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
