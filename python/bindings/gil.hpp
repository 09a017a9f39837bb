#pragma once

#include <nanobind/nanobind.h>

#include <exception>
#include <optional>

#include "core/context.hpp"

// Leaving Python and coming back. Once Python has begun to exit, it ends any daemon thread that
// asks for the GIL by unwinding its stack, which aborts the process at the first C++ destructor.
// These put such a thread to sleep for good instead, so use them and not nanobind's own.
namespace sketchmul::python {

/// While it lives, the GIL is released and the floating-point mode is the default one.
class ReleasedGil {
 public:
  ReleasedGil();
  ReleasedGil(const ReleasedGil&) = delete;
  ReleasedGil& operator=(const ReleasedGil&) = delete;
  ~ReleasedGil();

 private:
  friend class HeldGil;

  FloatMode mode_;
  PyThreadState* state_;
  const ReleasedGil* outer_;
};

/// While it lives, the GIL is held, and the floating-point mode is the one that Python had.
class HeldGil {
 public:
  HeldGil();
  HeldGil(const HeldGil&) = delete;
  HeldGil& operator=(const HeldGil&) = delete;
  ~HeldGil();

 private:
  const ReleasedGil* released_;
  std::optional<FloatMode> mode_;
  PyGILState_STATE state_{};
};

/// For a `catch (...)`: sleeps for ever if what was caught is the end of this thread.
void sleep_if_thread_is_ending();

/// Returns call(), run without the GIL.
template <class Call>
auto released(Call call) {
  const ReleasedGil release;
  return call();
}

/// Returns call(), run with the GIL.
template <class Call>
auto with_gil(Call call) {
  const HeldGil hold;
  try {
    return call();
  } catch (...) {
    sleep_if_thread_is_ending();
    throw;
  }
}

}  // namespace sketchmul::python
