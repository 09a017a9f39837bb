#include "io/file_watch.hpp"

#include <fmt/format.h>
#include <unistd.h>
#include <zlib.h>

#include <array>
#include <cerrno>
#include <filesystem>

#include "core/platform.hpp"
#include "io/storage.hpp"

namespace sketchmul::io {
namespace {

constexpr Index probe_bytes = 256;
constexpr Index least_probes = 4;
constexpr Index most_probes = 32;
constexpr Index bytes_per_probe = Index{256} << 10U;

#ifdef __APPLE__
constexpr auto modified = &stat::st_mtimespec;
constexpr auto touched = &stat::st_ctimespec;
#else
constexpr auto modified = &stat::st_mtim;
constexpr auto touched = &stat::st_ctim;
#endif

bool same_time(const timespec& a, const timespec& b) {
  return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

std::string absolute(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::absolute(path, ignored).string();
}

}  // namespace

FileWatch::FileWatch(int descriptor, std::string path, const struct stat& status)
    : descriptor_(descriptor),
      name_(std::move(path)),
      absolute_path_(absolute(name_)),
      seen_(status),
      was_at_path_(is_at_path()) {
  make_mapped_writes_show(descriptor_);
  fingerprint_ = fingerprint();
}

// A checksum of evenly spread probes, the file's two ends among them, in their order.
std::uint64_t FileWatch::fingerprint() const {
  const Index size = seen_.st_size;
  const Index probes = std::clamp(size / bytes_per_probe, least_probes, most_probes);
  const Index last = std::max<Index>(size - probe_bytes, 0);
  std::array<Bytef, probe_bytes> bytes{};
  uLong checksum = 0;
  for (Index i = 0; i < probes; ++i) {
    Index got = 0;
    do {
      got = pread(descriptor_, bytes.data(), bytes.size(), last - last / (probes - 1) * i);
    } while (got < 0 && errno == EINTR);
    if (got < 0) fail_system("read", name_);
    checksum = crc32(checksum, bytes.data(), static_cast<uInt>(got));
  }
  return checksum;
}

bool FileWatch::is_at_path() const {
  struct stat named {};
  struct stat held {};
  return stat(absolute_path_.c_str(), &named) == 0 && fstat(descriptor_, &held) == 0 &&
         named.st_dev == held.st_dev && named.st_ino == held.st_ino;
}

bool FileWatch::only_labels_changed(const struct stat& now) const {
  const bool at_path = is_at_path();
  const bool moved = std::exchange(was_at_path_, at_path) != at_path;
  return moved || now.st_nlink != seen_.st_nlink || now.st_mode != seen_.st_mode ||
         now.st_uid != seen_.st_uid || now.st_gid != seen_.st_gid;
}

void FileWatch::check() const {
  const std::lock_guard lock(mutex_);
  struct stat now {};
  if (fstat(descriptor_, &now) != 0) fail_system("read", name_);
  if (now.st_size < seen_.st_size) {
    throw IoError(fmt::format("{} was cut short while in use", name_));
  }
  // A program can put the time of modification back, but not the time of the last change of status.
  if (now.st_size != seen_.st_size || !same_time(now.*modified, seen_.*modified) ||
      fingerprint() != fingerprint_ ||
      !(same_time(now.*touched, seen_.*touched) || only_labels_changed(now))) {
    throw IoError(fmt::format("{} was changed while in use", name_));
  }
  seen_ = now;
}

}  // namespace sketchmul::io
