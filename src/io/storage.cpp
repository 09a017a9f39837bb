#include "io/storage.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <filesystem>

#include "core/platform.hpp"

namespace sketchmul::io {
namespace {

#ifdef __APPLE__
constexpr auto modified = &stat::st_mtimespec;
constexpr auto touched = &stat::st_ctimespec;
#else
constexpr auto modified = &stat::st_mtim;
constexpr auto touched = &stat::st_ctim;
#endif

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

Storage::Storage(Descriptor file, const struct stat& status)
    : file_(std::move(file)),
      size_(status.st_size),
      path_(std::filesystem::absolute(file_.name())),
      seen_(status) {
  was_at_path_ = is_at_path();
  make_mapped_writes_show(file_.number());
}

// Address space costs nothing until it is touched, and a spool that never moves is never copied.
Storage::Storage(Index memory) : capacity_(memory) {
  void* address = mmap(nullptr, memory, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (address == MAP_FAILED) {  // NOLINT(*-int-to-ptr)
    spill();
    return;
  }
  memory_ = static_cast<char*>(address);
  if (const auto bytes = static_cast<std::size_t>(memory); bytes > huge_page_bytes) {
    advise_huge_pages(memory_ + huge_page_bytes, bytes - huge_page_bytes);
  }
}

Storage::~Storage() {
  if (memory_ != nullptr) munmap(memory_, capacity_);
}

bool Storage::is_at_path() const {
  struct stat named {};
  return stat(path_.c_str(), &named) == 0 && named.st_dev == seen_.st_dev &&
         named.st_ino == seen_.st_ino;
}

void Storage::check_unchanged() const {
  if (path_.empty()) return;
  const std::lock_guard lock(mutex_);
  struct stat now {};
  if (fstat(file_.number(), &now) != 0) fail_system("read", file_.name());
  const auto differs = [&](auto time) {
    return (now.*time).tv_sec != (seen_.*time).tv_sec ||
           (now.*time).tv_nsec != (seen_.*time).tv_nsec;
  };
  const auto relabelled = [&] {
    const bool at_path = is_at_path();
    return std::exchange(was_at_path_, at_path) != at_path || now.st_nlink != seen_.st_nlink ||
           now.st_mode != seen_.st_mode || now.st_uid != seen_.st_uid || now.st_gid != seen_.st_gid;
  };
  // A program can put the time of modification back, but not the time of the last change of status.
  if (now.st_size != size_ || differs(modified) || (differs(touched) && !relabelled())) {
    throw IoError(fmt::format("{} was {} while in use", file_.name(),
                              now.st_size < size_ ? "cut short" : "changed"));
  }
  seen_ = now;
}

void Storage::read(Range bytes, char* to) const {
  if (memory_ != nullptr) return void(std::copy_n(memory_ + bytes.first, bytes.count, to));
  for (Index done = 0; done < bytes.count;) {
    const Index got = pread(file_.number(), to + done, bytes.count - done, bytes.first + done);
    if (got == 0) throw IoError(fmt::format("{} was cut short while in use", file_.name()));
    if (got < 0 && errno != EINTR) fail_system("read", file_.name());
    done += std::max<Index>(got, 0);
  }
}

void Storage::read_ahead(Range bytes) const {
  if (memory_ != nullptr) return;
  advise_will_read(file_.number(), {bytes.first, std::min(bytes.count, size_ - bytes.first)});
}

void Storage::expect(Index bytes) {
  if (memory_ != nullptr && bytes <= capacity_ - size_) return;
  if (memory_ != nullptr) spill();
  struct statvfs disk {};
  if (fstatvfs(file_.number(), &disk) != 0) return;
  const double room = static_cast<double>(disk.f_bavail) * static_cast<double>(disk.f_frsize);
  if (static_cast<double>(bytes) > room) {
    throw MemoryError(fmt::format("its {:.4g} GB fit neither in memory nor in {}",
                                  static_cast<double>(bytes) / 1e9, file_.name()));
  }
}

void Storage::append(std::string_view bytes) {
  if (memory_ != nullptr && std::ssize(bytes) > capacity_ - size_) spill();
  if (memory_ != nullptr) {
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
