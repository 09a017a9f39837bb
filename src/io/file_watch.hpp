#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <mutex>
#include <string>

namespace sketchmul::io {

/// Tells whether an open file still holds what it held at first. The evidence is its size, its
/// times, and a fingerprint of some of its bytes, for file systems whose times are coarse or late.
class FileWatch {
 public:
  /// `status` is what fstat said before anything was read.
  FileWatch(int descriptor, std::string path, const struct stat& status);

  /// Throws IoError if the contents have changed. Renaming, replacing or deleting the file, or
  /// changing its permissions, leaves them as they were.
  void check() const;
  /// Whether the path still leads to this file.
  bool is_at_path() const;

 private:
  std::uint64_t fingerprint() const;
  bool only_labels_changed(const struct stat& now) const;

  int descriptor_;
  std::string name_;
  std::string absolute_path_;
  std::uint64_t fingerprint_ = 0;
  mutable std::mutex mutex_;
  mutable struct stat seen_;
  mutable bool was_at_path_;
};

}  // namespace sketchmul::io
