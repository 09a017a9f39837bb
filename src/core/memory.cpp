#include "core/memory.hpp"

#include <fmt/format.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdlib>

#include "core/cgroup.hpp"
#include "core/platform.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

double bytes_of(Index rows, Index cols, std::size_t element_size) {
  return static_cast<double>(rows) * static_cast<double>(cols) * static_cast<double>(element_size);
}

}  // namespace

double memory_limit() {
  static const double limit = std::min(
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE)),
      read_cgroup_limits().bytes);
  return limit;
}

bool has_room(std::size_t bytes) {
  void* trial = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  return trial != MAP_FAILED && munmap(trial, bytes) == 0;
}

void require_memory(Index rows, Index cols, std::size_t element_size) {
  if (rows < 0 || cols < 0) {
    throw ShapeError(fmt::format("a matrix cannot have the shape {} x {}", rows, cols));
  }
  const double bytes = bytes_of(rows, cols, element_size);
  if (bytes > memory_limit()) {
    throw MemoryError(fmt::format("a {} x {} matrix needs {:.4g} GB, but memory holds {:.4g} GB",
                                  rows, cols, bytes / 1e9, memory_limit() / 1e9));
  }
}

// posix_memalign cannot clear, and never reuses a freed block for another of the same size, so
// every result would pay for fresh pages. The block's own address is kept in front of the storage.
void* detail::allocate(Index rows, Index cols, std::size_t element_size, bool zeroed) {
  require_memory(rows, cols, element_size);
  const std::size_t bytes = static_cast<std::size_t>(rows * cols) * element_size;
  const std::size_t alignment = bytes >= always_fresh_bytes ? huge_page_bytes : 64;
  void* const block = zeroed ? std::calloc(bytes + alignment, 1) : std::malloc(bytes + alignment);
  if (block == nullptr) {
    throw MemoryError(fmt::format("out of memory for a {} x {} matrix ({:.4g} GB)", rows, cols,
                                  bytes_of(rows, cols, element_size) / 1e9));
  }
  void* const storage =
      static_cast<char*>(block) + (alignment - reinterpret_cast<std::uintptr_t>(block) % alignment);
  static_cast<void**>(storage)[-1] = block;
  advise_huge_pages(storage, bytes);
  return storage;
}

void detail::Release::operator()(void* storage) const noexcept {
  std::free(static_cast<void**>(storage)[-1]);
}

}  // namespace sketchmul
