#include "core/context.hpp"

#include <fmt/format.h>
#include <omp.h>

#include <atomic>
#include <cmath>
#include <cstdlib>
#include <exception>
#include <mutex>

#include "core/cgroup.hpp"
#include "core/loop_check.hpp"
#include "core/team.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

constexpr std::chrono::milliseconds poll_interval{50};
// Far more than helps. Each has workspaces of its own.
constexpr int max_threads_per_processor = 8;

/// OpenMP's count, which its variables, threadpoolctl and the affinity set. It knows nothing of a
/// container's quota, and threads beyond that only get the whole process paused.
int default_threads() {
  if (omp_in_parallel() != 0) return 1;
  static const double quota = std::getenv("OMP_NUM_THREADS") != nullptr
                                  ? std::numeric_limits<double>::infinity()
                                  : std::ceil(read_cgroup_limits().processors);
  return static_cast<int>(std::min<double>(omp_get_max_threads(), quota));
}

int resolve_threads(std::optional<int> threads) {
  if (!threads) return std::min(default_threads(), omp_get_thread_limit());
  if (*threads < 1) {
    throw ArgumentError(fmt::format("threads must be at least 1, not {}", *threads));
  }
  if (*threads <= max_threads_per_processor) return *threads;
  return std::min(*threads, max_threads_per_processor * omp_get_num_procs());
}

}  // namespace

Context::Context(std::optional<int> threads, ProgressCallback progress)
    : threads_(resolve_threads(threads)), progress_(std::move(progress)) {}

double Context::seconds() const {
  return std::chrono::duration<double>(Clock::now() - start_).count();
}

void Context::stage(std::string_view name, double from, double to) {
  stage_ = name;
  stage_from_ = from;
  stage_to_ = to;
}

void Context::poll(double fraction) {
  if (!progress_) return;
  const Clock::time_point now = Clock::now();
  if (now - last_poll_ < poll_interval) return;
  last_poll_ = now;
  const FloatMode callers(&mode_.outer());
  if (!progress_({stage_, stage_from_ + fraction * (stage_to_ - stage_from_)})) throw Cancelled();
}

void Context::for_each(Index count, const Task& task) {
  try {
    run_tasks(count, task);
  } catch (const Cancelled&) {
    throw;
  } catch (const Error&) {
    LoopCheck::run_all();  // An input that changed is the cause of whatever else went wrong.
    throw;
  }
  LoopCheck::run_all();
}

void Context::run_tasks(Index count, const Task& task) {
  const auto run = [&](Index i, int worker) {
    task(i, worker);
    // Only after the task, so that no other is left waiting for one that never ran.
    if (worker == 0) poll(static_cast<double>(i + 1) / static_cast<double>(count));
  };
  // Affinity can narrow after OpenMP has read it, so it is read again for each loop.
  if (count <= 1 || threads_ == 1 || omp_get_num_procs() == 1) {
    for (Index i = 0; i < count; ++i) run(i, 0);
    return;
  }
  std::atomic<Index> next = 0;
  std::mutex mutex;
  std::exception_ptr failure;
  Index failed_task = count;
  run_as_team(threads_, [&](int worker) {
    for (Index i = next++; i < count; i = next++) {
      try {
        run(i, worker);
      } catch (...) {
        next = count;
        const std::lock_guard lock(mutex);
        if (i < failed_task) {
          failed_task = i;
          failure = std::current_exception();
        }
      }
    }
  });
  if (failure) std::rethrow_exception(failure);
}

}  // namespace sketchmul
