#include "core/team.hpp"

#include <omp.h>
#include <pthread.h>

#include <atomic>
#include <cfenv>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <vector>

#include "core/memory.hpp"
#include "core/platform.hpp"

// These are not OpenMP's threads. GNU's runtime ends the process when it cannot start one, and
// hangs in a forked child if any library used it before the fork.
namespace sketchmul {
namespace {

// The loops of a call follow each other closely, and a sleeping thread is slow to wake.
constexpr std::chrono::microseconds spin_time{500};
// A usual stack, and the thread-local data whose allocation the C library does not let fail.
constexpr std::size_t helper_bytes = std::size_t{16} << 20U;

class Team {
 public:
  ~Team() {
    announce([&] { dismissed_ = true; });
    for (std::thread& helper : helpers_) helper.join();
  }

  bool busy() const { return busy_; }

  void run(int threads, const std::function<void(int)>& work) {
    busy_ = true;
    hire(threads - 1);
    announce([&] {
      work_ = &work;
      threads_ = threads;
      ++round_;
    });
    work(0);
    std::unique_lock lock(mutex_);
    threads_ = 0;
    wait(lock, finished_, [&] { return working_ == 0; });
    busy_ = false;
  }

 private:
  void hire(int count) {
    try {
      while (std::ssize(helpers_) < count && has_room(helper_bytes)) {
        helpers_.emplace_back(&Team::help, this, static_cast<int>(helpers_.size()) + 1);
      }
    } catch (const std::exception&) {
      return;  // Those that there are do the work.
    }
  }

  void help(int worker) {
    std::fesetenv(FE_DFL_ENV);
    leave_openmp_place();
    // Allocates what throwing needs, before memory can have run out.
    [[maybe_unused]] const volatile int primed = std::uncaught_exceptions();
    std::unique_lock lock(mutex_);
    for (unsigned seen = 0;;) {
      wait(lock, started_, [&] { return dismissed_ || round_ != seen; });
      if (dismissed_) return;
      seen = round_;
      if (worker >= threads_) continue;
      ++working_;
      lock.unlock();
      (*work_)(worker);
      lock.lock();
      if (--working_ == 0) finished_.notify_one();
    }
  }

  template <class Change>
  void announce(Change change) {
    const std::lock_guard lock(mutex_);
    change();
    started_.notify_all();
  }

  template <class Ready>
  static void wait(std::unique_lock<std::mutex>& lock, std::condition_variable& signal,
                   Ready ready) {
    lock.unlock();
    const auto until = std::chrono::steady_clock::now() + spin_time;
    bool locked = false;
    while (!(ready() && (locked = lock.try_lock())) && std::chrono::steady_clock::now() < until) {
      std::this_thread::yield();
    }
    if (!locked) lock.lock();
    signal.wait(lock, ready);
  }

  std::vector<std::thread> helpers_;
  bool busy_ = false;
  std::mutex mutex_;
  std::condition_variable started_;
  std::condition_variable finished_;
  // These change under the mutex. The atomic ones are also watched without it.
  const std::function<void(int)>* work_ = nullptr;
  int threads_ = 0;
  std::atomic<unsigned> round_ = 0;
  std::atomic<int> working_ = 0;
  std::atomic<bool> dismissed_ = false;
};

thread_local std::unique_ptr<Team> own_team;

// Helpers do not survive a fork. Idle ones are let go before it, so that the process forks with no
// threads of ours. If a callback forks in the middle of a loop, the child abandons that team.
void dismiss_idle_team() {
  if (own_team && !own_team->busy()) own_team.reset();
}

void abandon_team() {
  [[maybe_unused]] const Team* const lost = own_team.release();
}

/// The handler that was registered last runs first. LLVM's OpenMP holds a lock across a fork that a
/// helper needs in order to end, so it must have started, and registered its own, by now.
int watch_forks() {
  [[maybe_unused]] const volatile int started = omp_get_max_threads();
  return pthread_atfork(dismiss_idle_team, nullptr, abandon_team);
}

}  // namespace

void run_as_team(int threads, const std::function<void(int worker)>& work) {
  [[maybe_unused]] static const int watching = watch_forks();
  if (!own_team) own_team = std::make_unique<Team>();
  if (own_team->busy()) return work(0);  // A progress callback has called the library.
  own_team->run(threads, work);
}

}  // namespace sketchmul
