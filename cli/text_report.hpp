#pragma once

#include "io/json.hpp"

namespace sketchmul::cli {

/// An object for people to read: a line for each member, and a table for an array of objects.
std::string as_text(const io::Json& object);

}  // namespace sketchmul::cli
