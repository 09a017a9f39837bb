#pragma once

#include <cfenv>
#include <chrono>
#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "core/range.hpp"
#include "sketchmul/progress.hpp"

namespace sketchmul {

/// A sweep over fewer numbers takes a tenth of a millisecond. A second thread can take far longer
/// to start, if another library's idle threads are spinning.
constexpr Index numbers_worth_sharing = Index{1} << 19U;

/// Sets this thread's floating-point mode while it lives. The default rounds to nearest, keeps
/// subnormal numbers and traps nothing, as every bound assumes and a host program may not.
class FloatMode {
 public:
  explicit FloatMode(const std::fenv_t* mode = FE_DFL_ENV) {
    std::fegetenv(&outer_);
    std::fesetenv(mode);
  }
  FloatMode(const FloatMode&) = delete;
  FloatMode& operator=(const FloatMode&) = delete;
  ~FloatMode() { std::fesetenv(&outer_); }

  const std::fenv_t& outer() const { return outer_; }

 private:
  std::fenv_t outer_;
};

/// The threads, clock, progress callback and floating-point mode of one call. It lives on the
/// calling thread, and no longer than the call.
class Context {
 public:
  using Task = std::function<void(Index task, int worker)>;

  /// Throws ArgumentError for a thread count below one.
  explicit Context(std::optional<int> threads = {}, ProgressCallback progress = {});

  int threads() const { return threads_; }
  double seconds() const;

  /// Names the work that follows, and says which part of that stage the next loop is.
  void stage(std::string_view name, double from = 0, double to = 1);

  /// Says how much of the stage is done, while its loops are many and short.
  void part(double fraction) { stage_from_ = stage_to_ = fraction; }

  /// Runs tasks 0 to count − 1, started in order by whichever worker is free. `worker` is below
  /// threads(). If tasks throw, the lowest-numbered one's exception is rethrown. Cancellation is
  /// noticed between tasks, so each should take well under a second. Tasks must not nest loops.
  void for_each(Index count, const Task& task);

  /// Reports progress if it is due, and throws Cancelled if asked to. Calling thread only.
  void poll(double fraction = 0);

 private:
  using Clock = std::chrono::steady_clock;

  void run_tasks(Index count, const Task& task);

  FloatMode mode_;
  int threads_;
  ProgressCallback progress_;
  Clock::time_point start_ = Clock::now();
  Clock::time_point last_poll_ = start_;
  std::string_view stage_;
  double stage_from_ = 0;
  double stage_to_ = 1;
};

/// Calls visit(i) for each row of a matrix, in tasks long enough to be worth sharing.
template <class Visit>
void for_each_row(Context& context, Index rows, Index cols, Visit visit) {
  const Range all{0, rows};
  const Index height = ceil_div(Index{1} << 16U, std::max<Index>(cols, 1));
  context.for_each(all.pieces(height), [&](Index task, int /*worker*/) {
    const Range piece = all.piece(task, height);
    for (Index i = piece.first; i < piece.end(); ++i) visit(i);
  });
}

/// One workspace for each worker, made on first use.
template <class Workspace>
class PerWorker {
 public:
  PerWorker(const Context& context, std::function<Workspace()> make)
      : make_(std::move(make)), slots_(context.threads()) {}

  Workspace& operator[](int worker) {
    std::optional<Workspace>& slot = slots_[worker];
    return slot ? *slot : slot.emplace(make_());
  }

 private:
  std::function<Workspace()> make_;
  std::vector<std::optional<Workspace>> slots_;
};

}  // namespace sketchmul
