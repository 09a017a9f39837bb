#pragma once

#include <functional>
#include <string_view>

namespace sketchmul {

struct Progress {
  std::string_view stage;  ///< What the call is doing, for display. The names may change.
  double fraction = 0;     ///< How much of this stage is done, from 0 to 1.
};

/// Runs on the calling thread, up to twenty times a second. Returning false stops the call, which
/// throws Cancelled; an exception of the callback's own reaches the caller.
using ProgressCallback = std::function<bool(const Progress&)>;

}  // namespace sketchmul
