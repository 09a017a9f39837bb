#include "kernels/blas_threads.hpp"

#include <dlfcn.h>
#include <omp.h>
#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>

#include "core/memory.hpp"
#include "core/platform.hpp"
#include "kernels/blas.hpp"
#include "kernels/blas_symbols.hpp"

#ifdef SKETCHMUL_OPENBLAS
extern "C" {
int SKETCHMUL_BLAS(openblas_get_num_threads)();
void SKETCHMUL_BLAS(openblas_set_num_threads)(int);
char* SKETCHMUL_BLAS(openblas_get_config)();
}
#endif

namespace sketchmul {
namespace {

/// Each vendor's way to set its threads. Those of a library that is not loaded are null.
struct ThreadControls {
  int (*openblas_threads)() = nullptr;
  void (*set_openblas_threads)(int) = nullptr;
  char* (*openblas_config)() = nullptr;
  int (*swap_mkl_threads)(int) = nullptr;
  long (*blis_threads)() = nullptr;
  void (*set_blis_threads)(long) = nullptr;
};

#ifdef SKETCHMUL_OPENBLAS
ThreadControls find_thread_controls() {
  return {SKETCHMUL_BLAS(openblas_get_num_threads), SKETCHMUL_BLAS(openblas_set_num_threads),
          SKETCHMUL_BLAS(openblas_get_config)};
}
#else
template <class Function>
void find_symbol(Function*& function, const char* name) {
  function = reinterpret_cast<Function*>(dlsym(RTLD_DEFAULT, name));
}

// A generic libblas can turn out to be any vendor's, so only the running program can tell.
ThreadControls find_thread_controls() {
  ThreadControls controls;
  find_symbol(controls.openblas_threads, "openblas_get_num_threads");
  find_symbol(controls.set_openblas_threads, "openblas_set_num_threads");
  find_symbol(controls.openblas_config, "openblas_get_config");
  find_symbol(controls.swap_mkl_threads, "MKL_Set_Num_Threads_Local");
  find_symbol(controls.blis_threads, "bli_thread_get_num_threads");
  find_symbol(controls.set_blis_threads, "bli_thread_set_num_threads");
  return controls;
}
#endif

const ThreadControls& thread_controls() {
  static const ThreadControls controls = find_thread_controls();
  return controls;
}

/// The thread counts that hold for the whole process.
struct BlasThreadCounts {
  int openblas = 1;
  long blis = 1;
};

long blis_threads() {
  return thread_controls().blis_threads != nullptr ? thread_controls().blis_threads() : 1;
}

BlasThreadCounts blas_thread_counts() {
  const ThreadControls& controls = thread_controls();
  return {controls.openblas_threads != nullptr ? controls.openblas_threads() : 1, blis_threads()};
}

void change_blas_threads(BlasThreadCounts from, BlasThreadCounts to) {
  // An OpenBLAS that is built on OpenMP sets the caller's OpenMP count too. This puts it back.
  const SerialOpenMp keep_callers_count;
  if (from.openblas != to.openblas) thread_controls().set_openblas_threads(to.openblas);
  if (from.blis != to.blis) thread_controls().set_blis_threads(to.blis);
}

/// Each caller of OpenBLAS takes a buffer from a table, and overflowing it may crash. The table has
/// 2·MAX_THREADS entries, and at least 50. OpenBLAS's own threads keep up to MAX_THREADS of them.
int find_max_blas_callers() {
  if (thread_controls().openblas_config == nullptr) return std::numeric_limits<int>::max();
  constexpr std::string_view key = "MAX_THREADS=";
  constexpr int smallest_table = 50;
  const char* found = std::strstr(thread_controls().openblas_config(), key.data());
  const int own_threads = found == nullptr ? 1 : std::atoi(found + key.size());
  return std::max(2 * own_threads, smallest_table) - own_threads;
}

// OpenBLAS maps a buffer when it has more callers at once than ever before, keeps it, and ends the
// process if it gets none. This is the size in SciPy's build, and the largest default.
#ifdef SKETCHMUL_SCIPY_OPENBLAS
constexpr std::size_t blas_buffer_bytes = std::size_t{33} << 20U;
#else
constexpr std::size_t blas_buffer_bytes = std::size_t{129} << 20U;
#endif

/// Makes OpenBLAS map its first buffer, after which one caller at a time is always safe.
void map_first_blas_buffer() {
  static std::atomic<bool> mapped = thread_controls().openblas_config == nullptr;
  if (mapped) return;
  if (!has_room(blas_buffer_bytes)) throw MemoryError("out of memory for the workspace of BLAS");
  double numbers[] = {0, 0};
  syrk<double>(row_major(&numbers[0], 1, 1), row_major(&numbers[1], 1, 1));
  mapped = true;
}

/// Whether another may join these callers. Which of their buffers exist is not known, and other
/// threads may allocate meanwhile.
bool has_room_beside(int callers, std::optional<bool>& limited) {
  constexpr std::size_t for_others = std::size_t{512} << 20U;
  if (callers == 0) return true;
  if (!limited) limited = limits_address_space();
  return !*limited || has_room(callers * blas_buffer_bytes + for_others);
}

struct BlasUsers {
  std::mutex mutex;
  std::condition_variable turn_is_free;
  int callers = 0;
  int serial_holders = 0;
  std::optional<bool> limited;  ///< In address space. It is asked once, and only for two callers.
  bool closed = false;
  BlasThreadCounts saved_threads;
};

thread_local int nested_blas_calls = 0;

BlasUsers& blas_users() {
  // Never destroyed, since a thread may still be waiting here when the program ends.
  static BlasUsers& users = *new BlasUsers;
  // The other threads vanish in a fork, and must not take the mutex or their turns with them.
  const auto restart_in_child = [] {
    std::construct_at(&users.turn_is_free);
    users.callers = std::min(nested_blas_calls, 1);
    users.mutex.unlock();
  };
  [[maybe_unused]] static const int registered =
      pthread_atfork([] { users.mutex.lock(); }, [] { users.mutex.unlock(); }, restart_in_child);
  return users;
}

}  // namespace

SerialBlas::SerialBlas() {
  BlasUsers& users = blas_users();
  const std::lock_guard lock(users.mutex);
  if (users.serial_holders++ > 0) return;
  users.limited.reset();
  users.saved_threads = blas_thread_counts();
  change_blas_threads(users.saved_threads, {});
}

SerialBlas::~SerialBlas() {
  BlasUsers& users = blas_users();
  const std::lock_guard lock(users.mutex);
  if (--users.serial_holders == 0) change_blas_threads({}, users.saved_threads);
}

SerialOpenMp::SerialOpenMp() : saved_threads_(omp_get_max_threads()) {
  omp_set_num_threads(1);
}

SerialOpenMp::~SerialOpenMp() {
  omp_set_num_threads(saved_threads_);
}

int max_blas_callers() {
  static const int most = find_max_blas_callers();
  return most;
}

BlasCall::BlasCall(Turn /*tag*/) {
  if (nested_blas_calls++ > 0) return;
  // MKL, and BLIS from version 1, keep a count for each calling thread.
  const ThreadControls& controls = thread_controls();
  if (controls.swap_mkl_threads != nullptr) saved_mkl_threads_ = controls.swap_mkl_threads(1);
  saved_blis_threads_ = blis_threads();
  if (saved_blis_threads_ != 1) controls.set_blis_threads(1);

  BlasUsers& users = blas_users();
  std::unique_lock lock(users.mutex);
  users.turn_is_free.wait(lock, [&] {
    return !users.closed && users.callers < max_blas_callers() &&
           has_room_beside(users.callers, users.limited);
  });
  ++users.callers;
}

// Once the other constructor has run, an exception here still ends the turn.
BlasCall::BlasCall() : BlasCall(Turn{}) {
  if (nested_blas_calls == 1) map_first_blas_buffer();
}

BlasCall::~BlasCall() {
  if (--nested_blas_calls > 0) return;
  const ThreadControls& controls = thread_controls();
  if (controls.swap_mkl_threads != nullptr) controls.swap_mkl_threads(saved_mkl_threads_);
  if (saved_blis_threads_ != 1) controls.set_blis_threads(saved_blis_threads_);

  BlasUsers& users = blas_users();
  const std::lock_guard lock(users.mutex);
  --users.callers;
  users.closed ? users.turn_is_free.notify_all() : users.turn_is_free.notify_one();
}

void keep_blas_serial() {
  change_blas_threads(blas_thread_counts(), {});
}

void close_blas() {
  BlasUsers& users = blas_users();
  std::unique_lock lock(users.mutex);
  users.closed = true;
  users.turn_is_free.wait(lock, [&] { return users.callers == 0; });
}

}  // namespace sketchmul
