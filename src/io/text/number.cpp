#include "io/text/number.hpp"

#include <fast_float/fast_float.h>
#include <fmt/format.h>

#include <charconv>
#include <cmath>

namespace sketchmul::io {
namespace {

constexpr std::size_t longest_number = 2048;
constexpr std::string_view digits = "0123456789";

void replace_all(std::string& text, std::string_view old, std::string_view with) {
  for (std::size_t at = 0; (at = text.find(old, at)) != text.npos; at += with.size()) {
    text.replace(at, old.size(), with);
  }
}

/// In lower-case ASCII where there is an equivalent.
std::string normalized(std::string_view text) {
  std::string plain = lower_case(text.substr(0, longest_number + 1));
  if (!is_ascii(plain)) {
    // The last is the no-break space of the 8-bit encodings.
    for (const char* space : {"\u00A0", "\u202F", "\u2009", "\xA0"}) replace_all(plain, space, " ");
    for (const char* minus : {"\u2212", "\u2013"}) replace_all(plain, minus, "-");
    replace_all(plain, "\u2019", "'");
  }
  return std::string(trimmed(plain));
}

void move_sign_to_front(std::string& text) {
  if (text.size() > 2 && text.front() == '(' && text.back() == ')') {
    text.front() = '-';
    text.pop_back();
  } else if (text.size() > 1 && text.back() == '-') {
    std::rotate(text.begin(), text.end() - 1, text.end());
  }
}

/// Removes marks that stand between thousands; any others stay, and spoil the number.
void remove_grouping(std::string& text, char decimal) {
  const std::size_t first = text.starts_with('-') || text.starts_with('+') ? 1 : 0;
  const std::size_t at = text.find_first_not_of(digits, first);
  if (at == text.npos || at == first || at > first + 3 || text[first] == '0') return;
  const char mark = text[at];
  if (mark == decimal || std::string_view(".,' ").find(mark) == text.npos) return;
  std::string joined = text;
  std::size_t next = at;
  for (; next < joined.size() && joined[next] == mark; next += 3) {
    if (std::min(joined.find_first_not_of(digits, next + 1), joined.size()) != next + 4) return;
    joined.erase(next, 1);
  }
  if (next == joined.size() || joined[next] == decimal) text = joined;
}

bool is_infinite(const std::string& text) {
  const char* end = text.data() + text.size();
  double value = 0;
  return fast_float::from_chars(text.data() + (text.starts_with('+') ? 1 : 0), end, value).ptr ==
             end &&
         std::isinf(value);
}

bool is_complex(std::string_view text) {
  if (text.starts_with('(') && text.ends_with(')')) text = text.substr(1, text.size() - 2);
  if (!text.ends_with('j') && !text.ends_with('i')) return false;
  const char* end = text.data() + text.size() - 1;
  double part = 0;
  const char* at = parse_plain(text.data(), end, '.', part);
  if (at != nullptr && (*at == '+' || *at == '-')) at = parse_plain(at, end, '.', part);
  return at == end;
}

template <class T>
void append_as(std::string& text, const char* bytes) {
  T value;
  std::memcpy(&value, bytes, sizeof(T));
  if (std::isnan(value)) return void(text += "NaN");
  std::array<char, 32> buffer;
  const std::string_view shortest(buffer.data(),
                                  std::to_chars(buffer.data(), buffer.data() + 32, value).ptr);
  text += shortest;
  // A row of bare integers could be taken for a header.
  if (shortest.find_first_of(".en") == shortest.npos) text += ".0";
}

}  // namespace

const char* parse_general(const char* at, const char* end, char decimal, double& value) {
  if (end - at > 1 && at[0] == '+' && at[1] != '-') ++at;
  const fast_float::parse_options options(fast_float::chars_format::general, decimal);
  const auto [stop, error] = fast_float::from_chars_advanced(at, end, value, options);
  // Later versions of the library call a number that rounds to zero out of range.
  return error != std::errc::invalid_argument && std::isfinite(value) ? stop : nullptr;
}

std::optional<double> parse_written(std::string_view text, char decimal) {
  double value = 0;
  const auto parses = [&](std::string_view all) {
    const char* end = all.data() + all.size();
    return !all.empty() && parse_plain(all.data(), end, decimal, value) == end;
  };
  if (parses(text)) return value;
  if (text.size() > longest_number) return std::nullopt;
  std::string plain = normalized(text);
  if (plain == "true" || plain == "false") return plain == "true" ? 1 : 0;
  move_sign_to_front(plain);
  remove_grouping(plain, decimal);
  // Fortran always writes a point, which tells its exponent from a name such as 2D5.
  if (plain.find(decimal) != plain.npos) std::replace(plain.begin(), plain.end(), 'd', 'e');
  return parses(plain) ? std::optional(value) : std::nullopt;
}

bool is_missing(std::string_view text) {
  static constexpr std::array spellings{
      "",    "na",      "n/a",    "n.a.",    "<na>",    "nan",      "-nan",     "+nan",
      "nat", "null",    "none",   "?",       ".",       "..",       "-",        "--",
      "\\n", "missing", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan", "nan(ind)", "-nan(ind)"};
  static constexpr std::array spreadsheet_errors{"#n/a",   "#nv",    "#div/0!", "#value!",
                                                 "#ref!",  "#name?", "#num!",   "#null!",
                                                 "#wert!", "#na",    "#n/a n/a"};
  if (text == "Na" || text == "Nat") return false;  // Sodium, and a name.
  const std::string plain = normalized(text);
  return std::count(spellings.begin(), spellings.end(), plain) > 0 ||
         std::count(spreadsheet_errors.begin(), spreadsheet_errors.end(), plain) > 0;
}

bool is_unusable_number(std::string_view text) {
  const std::string plain = normalized(text);
  return is_infinite(plain) || is_complex(plain);
}

std::string unit_of(std::string_view text) {
  const std::size_t first = text.find_first_of(digits);
  if (first == text.npos) return "";
  const std::size_t end = std::min(text.find_first_not_of("0123456789.,", first), text.size());
  std::string unit = std::string(text.substr(0, first)) + std::string(text.substr(end));
  std::erase_if(unit, [](char c) { return c == '-' || c == '#'; });
  const bool measured = std::none_of(text.begin(), text.begin() + first, is_letter) &&
                        text.find_first_of(digits, end) == text.npos;
  return measured ? unit : "";
}

bool is_rounded_integer(std::string_view text, double value) {
  if (std::abs(value) < 0x1p53) return false;
  text.remove_prefix(std::min(text.find_first_not_of("+-0"), text.size()));
  return text.find_first_not_of(digits) == text.npos &&
         fmt::format("{:.0f}", std::abs(value)) != text;
}

std::string complaint_about(std::string_view text) {
  if (text.empty()) return "a value is missing";
  if (is_missing(text)) return fmt::format("a value is missing ({})", excerpt(text));
  const std::string plain = normalized(text);
  return fmt::format("{} is {}", excerpt(text),
                     is_infinite(plain)  ? "infinite in float64"
                     : is_complex(plain) ? "complex, and only real matrices are supported"
                                         : "not a number");
}

double take_number(const char*& at, const char* end, Index column) {
  double value = 0;
  const char* stop = parse_plain(at, end, '.', value);
  if (stop != nullptr && (is_blank(*stop) || is_line_end(*stop))) return at = stop, value;
  const std::string_view word = word_at(at);
  const std::optional<double> written = parse_written(word, '.');
  if (!written || word.find(',') != word.npos) throw LineError{column, complaint_about(word)};
  at += word.size();
  return *written;
}

void append_number(std::string& text, const char* bytes, Index size) {
  if (size == sizeof(float)) return append_as<float>(text, bytes);
  append_as<double>(text, bytes);
}

}  // namespace sketchmul::io
