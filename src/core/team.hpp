#pragma once

#include <functional>

namespace sketchmul {

/// Runs work(0) on this thread, and work(1), work(2) … on up to `threads` − 1 helpers that it keeps
/// between calls. A helper that cannot be started, or that wakes after work(0) has ended, is left
/// out, so each call of `work` must go on until nothing is left to do. It must not throw.
void run_as_team(int threads, const std::function<void(int worker)>& work);

}  // namespace sketchmul
