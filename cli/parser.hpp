#pragma once

#include <optional>
#include <string>
#include <vector>

#include "flags.hpp"

namespace sketchmul::cli {

struct Usage {
  std::string name;
  std::string summary;
  std::string footer;
  Flags flags = {};
};

/// What the command line asks for: a subcommand, by its place in the list, or a text to print.
struct Parsed {
  std::optional<std::size_t> subcommand;
  std::string text;
};

/// Sets the flags of the chosen subcommand. Throws ArgumentError.
Parsed parse(int argc, const char* const* argv, const Usage& program,
             const std::vector<Usage>& subcommands);

}  // namespace sketchmul::cli
