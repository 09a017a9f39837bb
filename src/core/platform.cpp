#include "core/platform.hpp"

#include <fcntl.h>
#include <omp.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <fstream>
#include <memory>
#include <vector>

namespace sketchmul {

#ifdef __linux__
void advise_huge_pages(void* storage, std::size_t bytes) {
  if (bytes >= 2 * huge_page_bytes && std::align(huge_page_bytes, 1, storage, bytes) != nullptr) {
    madvise(storage, bytes, MADV_HUGEPAGE);
  }
}

void advise_will_read(int file, Range bytes) {
  // Linux fetches no more than the device's read-ahead for one hint, and this is the least of
  // those.
  constexpr Index hint_bytes = Index{128} << 10U;
  for (Index at = bytes.first; at < bytes.end(); at += hint_bytes) {
    posix_fadvise(file, at, std::min(hint_bytes, bytes.end() - at), POSIX_FADV_WILLNEED);
  }
}

int reserve_disk_space(int file, Range bytes) {
  return posix_fallocate(file, bytes.first, bytes.count);
}

void leave_openmp_place() {
  if (omp_get_proc_bind() == omp_proc_bind_false) return;
  cpu_set_t all{};
  for (int place = 0; place < omp_get_num_places(); ++place) {
    std::vector<int> processors(omp_get_place_num_procs(place));
    omp_get_place_proc_ids(place, processors.data());
    for (const int processor : processors) CPU_SET(processor, &all);
  }
  sched_setaffinity(0, sizeof(all), &all);
}
#else
void leave_openmp_place() {}

void advise_huge_pages(void* /*storage*/, std::size_t /*bytes*/) {}

void advise_will_read(int /*file*/, Range /*bytes*/) {}

int reserve_disk_space(int /*file*/, Range /*bytes*/) {
  return ENOTSUP;
}
#endif

bool limits_address_space() {
  static const bool never_overcommits =
      std::ifstream("/proc/sys/vm/overcommit_memory").get() == '2';
  const auto limited = [](auto resource) {
    rlimit limit{};
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
  };
  return never_overcommits || limited(RLIMIT_AS) || limited(RLIMIT_DATA);
}

void make_mapped_writes_show([[maybe_unused]] int file) {
#ifdef F_SETLEASE
  // A read lease is refused while there is a writer. One who comes in the moment that it is held
  // causes a signal, so that is made one which is ignored by default.
  if (fcntl(file, F_SETSIG, SIGURG) != 0) return;
  if (fcntl(file, F_SETLEASE, F_RDLCK) == 0) {
    fcntl(file, F_SETLEASE, F_UNLCK);
  } else if (errno == EAGAIN || errno == EACCES) {
    fdatasync(file);
  }
#endif
}

}  // namespace sketchmul
