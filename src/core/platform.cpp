#include "core/platform.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <memory>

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
#else
void advise_huge_pages(void* /*storage*/, std::size_t /*bytes*/) {}

void advise_will_read(int /*file*/, Range /*bytes*/) {}

int reserve_disk_space(int /*file*/, Range /*bytes*/) {
  return ENOTSUP;
}
#endif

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
