#include "io/storage.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "core/platform.hpp"

namespace sketchmul::io {
namespace {

char* map(Index bytes, int protection, int flags, int file) {
  void* address = mmap(nullptr, bytes, protection, flags, file, 0);
  return address == MAP_FAILED ? nullptr : static_cast<char*>(address);  // NOLINT(*-int-to-ptr)
}

Descriptor temporary_file() {
  const char* chosen = std::getenv("TMPDIR");
  // Not /tmp, which is often held in memory.
  const std::string folder = chosen != nullptr && *chosen != 0 ? chosen : "/var/tmp";
  std::string path = folder + "/sketchmul-XXXXXX";
  std::string name = fmt::format("a temporary file in {} (TMPDIR chooses the folder)", folder);
  const int number = mkostemp(path.data(), O_CLOEXEC);
  if (number < 0) fail_system("create", name);
  unlink(path.c_str());
  return {number, std::move(name)};
}

}  // namespace

void fail_system(std::string_view action, std::string_view name) {
  const int number = errno;
  throw SystemError(fmt::format("cannot {} {}: {}", action, name, std::strerror(number)), number);
}

Descriptor::~Descriptor() {
  if (number_ >= 0) close(number_);
}

void Descriptor::write(std::string_view bytes) const {
  while (!bytes.empty()) {
    const Index written = ::write(number_, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) fail_system("write", name_);
    bytes.remove_prefix(std::max<Index>(written, 0));
  }
}

Storage::Storage(Descriptor file, const struct stat& status, Index memory)
    : file_(std::move(file)),
      watch_(std::in_place, file_.number(), file_.name(), status),
      memory_(map(status.st_size, PROT_READ, MAP_SHARED, file_.number())),
      capacity_(status.st_size),
      size_(status.st_size),
      fits_(size_ <= memory) {}

// Address space costs nothing until it is touched, and a spool that never moves is never copied.
Storage::Storage(Index memory)
    : memory_(map(memory, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1)),
      capacity_(memory) {
  if (memory_ == nullptr) {
    spill();
  } else if (const auto bytes = static_cast<std::size_t>(memory); bytes > huge_page_bytes) {
    advise_huge_pages(memory_ + huge_page_bytes, bytes - huge_page_bytes);
  }
}

Storage::~Storage() {
  if (memory_ != nullptr) munmap(memory_, capacity_);
}

void Storage::check_unchanged() const {
  if (watch_) watch_->check();
  if (lost_) throw IoError(fmt::format("part of {} could not be read while in use", file_.name()));
}

void Storage::read(Range bytes, char* to) const {
  if (is_private()) return void(std::copy_n(memory_ + bytes.first, bytes.count, to));
  for (Index done = 0; done < bytes.count;) {
    const Index got = pread(file_.number(), to + done, bytes.count - done, bytes.first + done);
    if (got == 0) throw IoError(fmt::format("{} was cut short while in use", file_.name()));
    if (got < 0 && errno != EINTR) fail_system("read", file_.name());
    done += std::max<Index>(got, 0);
  }
}

int Storage::advise(Range bytes, int advice) const {
  const Index first = bytes.first - bytes.first % sysconf(_SC_PAGESIZE);
  return madvise(memory_ + first, bytes.end() - first, advice);
}

// Filling in the page tables at once is faster than a fault at a time, and a failure is no crash.
const char* Storage::borrow(Range bytes) const {
#ifdef MADV_POPULATE_READ
  if (!is_private() && memory_ != nullptr && advise(bytes, MADV_POPULATE_READ) == 0) {
    return memory_ + bytes.first;
  }
#endif
  return nullptr;
}

void Storage::give_back(Range bytes) const {
  if (!is_private() && memory_ != nullptr && bytes.count > 0) advise(bytes, MADV_DONTNEED);
}

void Storage::read_ahead(Range bytes) const {
  // A file that fits is likely to be cached, and then hints only cost time.
  if (data() != nullptr) return;
  advise_will_read(file_.number(), {bytes.first, std::min(bytes.count, size_ - bytes.first)});
}

void Storage::expect(Index bytes) {
  if (is_private() && bytes <= capacity_ - size_) return;
  if (is_private()) spill();
  struct statvfs disk {};
  if (fstatvfs(file_.number(), &disk) != 0) return;
  const double room = static_cast<double>(disk.f_bavail) * static_cast<double>(disk.f_frsize);
  if (static_cast<double>(bytes) > room) {
    throw MemoryError(fmt::format("its {:.4g} GB fit neither in memory nor in {}",
                                  static_cast<double>(bytes) / 1e9, file_.name()));
  }
}

void Storage::append(std::string_view bytes) {
  if (is_private() && std::ssize(bytes) > capacity_ - size_) spill();
  if (is_private()) {
    std::copy(bytes.begin(), bytes.end(), memory_ + size_);
  } else {
    file_.write(bytes);
  }
  size_ += std::ssize(bytes);
}

void Storage::spill() {
  file_ = temporary_file();
  if (memory_ == nullptr) return;
  file_.write({memory_, static_cast<std::size_t>(size_)});
  munmap(std::exchange(memory_, nullptr), capacity_);
}

}  // namespace sketchmul::io
