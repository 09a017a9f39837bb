#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <string_view>

#include "sketchmul/error.hpp"

namespace sketchmul {

/// The enumerator whose name, listed in the order of declaration, is `name`. `what` is the option
/// that the error speaks of.
template <class Enum>
Enum parse_name(std::span<const std::string_view> names, std::string_view name,
                std::string_view what) {
  const auto found = std::find(names.begin(), names.end(), name);
  if (found != names.end()) return static_cast<Enum>(found - names.begin());
  std::string message = std::string(what) + " must be one of ";
  for (const std::string_view known : names) message.append(known).append(", ");
  throw ArgumentError(message.append("not '").append(name).append("'"));
}

}  // namespace sketchmul
