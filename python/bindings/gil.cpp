#include "gil.hpp"

#include <unistd.h>

#include <utility>

namespace sketchmul::python {
namespace {

/// Null while this thread holds the GIL, and on a thread that Python did not start.
thread_local const ReleasedGil* innermost_release = nullptr;

void take_gil(PyThreadState* state) {
  try {
    PyEval_RestoreThread(state);
  } catch (...) {
    while (true) pause();
  }
}

}  // namespace

ReleasedGil::ReleasedGil()
    : state_(PyEval_SaveThread()), outer_(std::exchange(innermost_release, this)) {}

ReleasedGil::~ReleasedGil() {
  innermost_release = outer_;
  take_gil(state_);
}

HeldGil::HeldGil() : released_(std::exchange(innermost_release, nullptr)) {
  if (released_ == nullptr) {
    state_ = PyGILState_Ensure();
    return;
  }
  take_gil(released_->state_);
  mode_.emplace(&released_->mode_.outer());
}

HeldGil::~HeldGil() {
  innermost_release = released_;
  if (released_ == nullptr) {
    PyGILState_Release(state_);
  } else {
    PyEval_SaveThread();
  }
}

void sleep_if_thread_is_ending() {
  // That unwinding is no C++ exception.
  while (!std::current_exception()) pause();
}

}  // namespace sketchmul::python
