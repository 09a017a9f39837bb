#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "io/text/short_number.hpp"
#include "sketchmul/matrix.hpp"

namespace sketchmul::io {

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
