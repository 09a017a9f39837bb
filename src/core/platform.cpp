#include "core/platform.hpp"

#include <fcntl.h>
#include <sys/mman.h>

#include <cerrno>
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

}  // namespace sketchmul
