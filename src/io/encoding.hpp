#pragma once

#include "io/stream.hpp"

namespace sketchmul::io {

/// The same text without a byte-order mark, and in UTF-8 if it was in UTF-16 or UTF-32.
Stream decode_text(Stream text);

/// Valid UTF-8. Bytes that are not already part of it are read as Windows-1252.
std::string to_utf8(std::string_view text);

/// Changes ASCII letters only, whatever the locale.
std::string lower_case(std::string_view text);

}  // namespace sketchmul::io
