#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace sketchmul::fuzz {

/// Each file in targets/ defines this, to try one input.
void try_input(std::string_view bytes);

/// Opens the bytes as a file. An error of the library's own is a fine outcome; a crash, a leak,
/// another exception or a matrix that breaks its own rules is a finding.
void try_file(std::string_view bytes);

void require(bool condition);

}  // namespace sketchmul::fuzz
