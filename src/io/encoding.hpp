#pragma once

#include "io/stream.hpp"

namespace sketchmul::io {

/// The text after its byte-order mark, in UTF-8 if that declares UTF-16 or UTF-32. Without a mark
/// the bytes stay as they are: numbers are ASCII in any 8-bit encoding.
Stream decode_text(Stream text);

/// Valid UTF-8, with U+FFFD for each byte that is not part of it.
std::string to_utf8(std::string_view text);

/// Changes ASCII letters only, whatever the locale.
std::string lower_case(std::string_view text);

}  // namespace sketchmul::io
