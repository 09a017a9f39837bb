#pragma once

#include <string_view>

namespace sketchmul {

// CMake and the Python package read the version from this line.
inline constexpr std::string_view version = "0.1.0";

}  // namespace sketchmul
