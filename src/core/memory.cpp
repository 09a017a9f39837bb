#include "core/memory.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <string>

#include "core/platform.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

/// Lowers `limit` to the number in `file` of the cgroup at `path` and of each of its parents.
void apply_cgroup_limits(const std::string& root, std::string path, const char* file,
                         double& limit) {
  while (true) {
    double bytes = 0;
    if (std::ifstream(root + path + "/" + file) >> bytes) limit = std::min(limit, bytes);
    const std::size_t slash = path.rfind('/');
    if (slash == std::string::npos) return;
    path.erase(slash);
  }
}

double find_memory_limit() {
  double limit =
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const std::string path = line.substr(line.rfind(':') + 1);
    if (line.starts_with("0::")) {
      apply_cgroup_limits("/sys/fs/cgroup", path, "memory.max", limit);
    } else if (line.find(":memory:") != std::string::npos) {
      apply_cgroup_limits("/sys/fs/cgroup/memory", path, "memory.limit_in_bytes", limit);
    }
  }
  return limit;
}

double bytes_of(Index rows, Index cols, std::size_t element_size) {
  return static_cast<double>(rows) * static_cast<double>(cols) * static_cast<double>(element_size);
}

}  // namespace

double memory_limit() {
  static const double limit = find_memory_limit();
  return limit;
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

void* detail::allocate(Index rows, Index cols, std::size_t element_size) {
  require_memory(rows, cols, element_size);
  const std::size_t bytes = static_cast<std::size_t>(rows * cols) * element_size;
  const bool huge = bytes >= 2 * huge_page_bytes;
  void* storage = nullptr;
  if (posix_memalign(&storage, huge ? huge_page_bytes : 64, std::max<std::size_t>(bytes, 1)) != 0) {
    throw MemoryError(fmt::format("out of memory for a {} x {} matrix ({:.4g} GB)", rows, cols,
                                  bytes_of(rows, cols, element_size) / 1e9));
  }
  advise_huge_pages(storage, bytes);
  return storage;
}

void detail::Release::operator()(void* storage) const noexcept {
  std::free(storage);
}

}  // namespace sketchmul
