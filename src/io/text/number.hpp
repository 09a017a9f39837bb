#pragma once

#include <array>
#include <cstring>

#include "io/text/text.hpp"

namespace sketchmul::io {

// Most numbers in tables are short, and a general parser spends its time on guessing wrongly where
// they end. Here eight characters are looked at as one word, with no branch on their values.
struct Digits {
  unsigned count;  ///< Up to 8.
  std::uint64_t value;
};

/// The digits at the start of eight readable characters. There must be one for `value` to count.
inline Digits leading_digits(const char* at) {
  constexpr std::uint64_t each = 0x0101010101010101U;
  std::uint64_t word = 0;
  std::memcpy(&word, at, sizeof word);
  word ^= '0' * each;
  const std::uint64_t others = ((word + (0x80 - 10) * each) | word) & (0x80 * each);
  const unsigned count = static_cast<unsigned>(std::countr_zero(others)) / 8;
  // With zeros moved in before them, neighbours are joined into pairs, fours and the whole.
  word <<= (64 - 8 * count) % 64;
  word = (word * 10 + (word >> 8U)) & 0x00FF00FF00FF00FFU;
  word = (word * 100 + (word >> 16U)) & 0x0000FFFF0000FFFFU;
  return {count, (word * 10000 + (word >> 32U)) & 0xFFFFFFFFU};
}

/// A number with at most seven digits on each side of its mark, and no exponent. Returns where it
/// ends, or null. Both sides of the division are exact, so the result is rounded correctly.
/// It is always inlined, since a call for each number would cost a tenth of the time.
[[gnu::always_inline]] inline const char* parse_short(const char* at, const char* end, char decimal,
                                                      double& value) {
  static constexpr std::array<std::int64_t, 8> powers{1,     10,     100,     1000,
                                                      10000, 100000, 1000000, 10000000};
  if (end - at < 18) return nullptr;
  const std::uint64_t negative = *at == '-' ? 1 : 0;
  at += negative;
  const Digits whole = leading_digits(at);
  if (whole.count == 0 || whole.count == 8) return nullptr;
  at += whole.count;
  Digits fraction{0, 0};
  if (*at == decimal) {
    fraction = leading_digits(at + 1);
    if (fraction.count == 0 || fraction.count == 8) return nullptr;
    at += 1 + fraction.count;
  }
  if (*at == 'e' || *at == 'E') return nullptr;
  const std::int64_t power = powers[fraction.count];
  const auto digits = static_cast<std::int64_t>(whole.value * power + fraction.value);
  const double size = static_cast<double>(digits) / static_cast<double>(power);
  value = std::bit_cast<double>(std::bit_cast<std::uint64_t>(size) | negative << 63U);
  return at;
}

/// Reads a finite number as programs write it, with `decimal` before its fraction. Returns where
/// it ends, or null.
const char* parse_general(const char* at, const char* end, char decimal, double& value);
/// The same, but faster.
inline const char* parse_plain(const char* at, const char* end, char decimal, double& value) {
  const char* stop = parse_short(at, end, decimal, value);
  return stop != nullptr ? stop : parse_general(at, end, decimal, value);
}

/// Reads up to 18 digits from whole lines. Returns where they end, or null if there are none.
inline const char* parse_count(const char* at, Index& value) {
  const char* start = at;
  for (value = 0; *at >= '0' && *at <= '9' && at - start < 18; ++at) value = 10 * value + *at - '0';
  return at == start ? nullptr : at;
}

/// The whole text as a finite number, also as people write it: with thousands set apart, a Fortran
/// exponent, a typographic or trailing minus, an accountant's brackets, or as true or false.
std::optional<double> parse_written(std::string_view text, char decimal);

/// Whether the text is empty, or a usual spelling of a missing value.
bool is_missing(std::string_view text);
/// Whether the text is a number that a matrix cannot hold: infinite or complex.
bool is_unusable_number(std::string_view text);
/// What is left of a text such as "1.5 kg", "<0.1" or "$3" without its number; empty for a name.
std::string unit_of(std::string_view text);
/// Whether the text is a whole number that its `value` is not exactly.
bool is_rounded_integer(std::string_view text, double value);
/// Why the text is not a number, for a message.
std::string complaint_about(std::string_view text);

/// Reads the next word of whole lines as a number and moves past it. Throws LineError.
double take_number(const char*& at, const char* end, Index column);

/// Appends the shortest text that reads back as the float32 or float64 at `bytes`.
void append_number(std::string& text, const char* bytes, Index size);

}  // namespace sketchmul::io
