#pragma once

#include <functional>

namespace sketchmul {

/// While it lives, `check` runs after each loop of a Context on the thread that made it, and may
/// throw. Tasks read borrowed views, so only after a loop can a source say that they were sound.
/// It must be destroyed on that thread too.
class LoopCheck {
 public:
  explicit LoopCheck(std::function<void()> check);
  LoopCheck(const LoopCheck&) = delete;
  LoopCheck& operator=(const LoopCheck&) = delete;
  ~LoopCheck();

  /// Runs the checks of this thread.
  static void run_all();

 private:
  std::function<void()> check_;
};

}  // namespace sketchmul
