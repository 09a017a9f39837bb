#pragma once

#include <condition_variable>
#include <mutex>

#include "core/context.hpp"

namespace sketchmul {

/// Runs compute(task, partial, worker) for each task in parallel, and merge(task, partial) for one
/// at a time in the order of the tasks, so that the total does not depend on the threads. Partials
/// come from make() and are reused as they are; there is at most one more of them than threads.
template <class Make, class Compute, class Merge>
void reduce_in_order(Context& context, Index count, Make make, Compute compute, Merge merge) {
  struct Slot {
    std::optional<decltype(make())> partial;
    bool ready = false;
  };
  const Index size = context.threads() == 1 ? 1 : context.threads() + 1;
  std::vector<Slot> slots(size);
  std::mutex mutex;
  std::condition_variable changed;
  Index merged = 0;
  bool merging = false;
  bool failed = false;

  const auto run = [&](Index task, int worker) {
    std::unique_lock lock(mutex);
    changed.wait(lock, [&] { return failed || task < merged + size; });
    if (task >= merged + size) return;
    lock.unlock();
    Slot& slot = slots[task % size];
    compute(task, slot.partial ? *slot.partial : slot.partial.emplace(make()), worker);
    lock.lock();
    slot.ready = true;
    if (merging) return;
    merging = true;
    for (; slots[merged % size].ready; changed.notify_all()) {
      lock.unlock();
      merge(merged, *slots[merged % size].partial);
      lock.lock();
      slots[merged++ % size].ready = false;
    }
    merging = false;
  };
  context.for_each(count, [&](Index task, int worker) {
    try {
      run(task, worker);
    } catch (...) {
      const std::lock_guard lock(mutex);
      failed = true;
      changed.notify_all();
      throw;
    }
  });
}

}  // namespace sketchmul
