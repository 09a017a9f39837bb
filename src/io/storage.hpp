#pragma once

#include <sys/stat.h>

#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "core/range.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {

/// An IoError that keeps errno, from which Python makes FileNotFoundError and the like.
class SystemError : public IoError {
 public:
  SystemError(const std::string& message, int number) : IoError(message), number_(number) {}
  int number() const { return number_; }

 private:
  int number_;
};

/// Throws SystemError: "cannot <action> <name>: <what errno says>".
[[noreturn]] void fail_system(std::string_view action, std::string_view name);

template <class T>
std::string_view bytes_of(std::span<const T> values) {
  return {reinterpret_cast<const char*>(values.data()), values.size_bytes()};
}

/// An owned file descriptor, and the name by which errors call it.
class Descriptor {
 public:
  Descriptor() = default;
  Descriptor(int number, std::string name) : number_(number), name_(std::move(name)) {}
  Descriptor(Descriptor&& other) noexcept { *this = std::move(other); }
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    std::swap(name_, other.name_);
    return *this;
  }
  ~Descriptor();

  int number() const { return number_; }
  const std::string& name() const { return name_; }
  void write(std::string_view bytes) const;

 private:
  int number_ = -1;
  std::string name_;
};

/// Bytes that any thread may read in any order: a regular file, or a spool. A spool is filled by
/// `append`. It lies in memory up to a limit, and beyond that in a nameless temporary file.
class Storage {
 public:
  /// `status` is what fstat said before anything was read.
  Storage(Descriptor file, const struct stat& status);
  /// An empty spool.
  explicit Storage(Index memory);
  Storage(const Storage&) = delete;
  Storage& operator=(const Storage&) = delete;
  ~Storage();

  Index size() const { return size_; }
  /// The bytes of a spool that lies in memory, and otherwise null. They may be written.
  char* data() const { return memory_; }

  /// Throws IoError if a file has changed since it was opened, so that what was read is suspect.
  /// Renaming, replacing or deleting it, or changing its permissions, leaves its bytes as they
  /// were.
  void check_unchanged() const;
  /// Whether the name by which a file was opened still leads to it.
  bool is_at_path() const;

  void read(Range bytes, char* to) const;
  std::string read(Range bytes) const {
    std::string copy(bytes.count, 0);
    read(bytes, copy.data());
    return copy;
  }
  /// Has the system fetch these bytes in the background. They may lie past the end.
  void read_ahead(Range bytes) const;

  /// Throws at once if there is no room for so many bytes.
  void expect(Index bytes);
  void append(std::string_view bytes);

 private:
  void spill();

  Descriptor file_;
  char* memory_ = nullptr;
  Index capacity_ = 0;
  Index size_ = 0;

  // Only a file that was opened by name can change.
  std::string path_;
  mutable std::mutex mutex_;
  mutable struct stat seen_ {};
  mutable bool was_at_path_ = true;
};

}  // namespace sketchmul::io
