#include "core/context.hpp"

#include <fmt/format.h>
#include <omp.h>
#include <pthread.h>

#include <atomic>
#include <exception>
#include <mutex>

#include "core/loop_check.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

constexpr std::chrono::milliseconds poll_interval{50};
// Far more than helps, and few enough that OpenMP does not abort for want of threads.
constexpr int max_threads_per_processor = 8;

// A child forked while GNU OpenMP holds idle threads waits for them for ever. Releasing them just
// before the fork lets parent and child each start a new team.
void make_fork_safe() {
#ifndef KMP_VERSION_MAJOR
  [[maybe_unused]] static const int registered =
      pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
#endif
}

int resolve_threads(std::optional<int> threads) {
  if (!threads) return omp_get_max_threads();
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
  make_fork_safe();
  std::atomic<Index> next = 0;
  std::mutex mutex;
  std::exception_ptr failure;
  Index failed_task = count;
#pragma omp parallel num_threads(threads_)
  for (Index i = next++; i < count; i = next++) {
    try {
      run(i, omp_get_thread_num());
    } catch (...) {
      next = count;
      const std::lock_guard lock(mutex);
      if (i < failed_task) {
        failed_task = i;
        failure = std::current_exception();
      }
    }
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace sketchmul
