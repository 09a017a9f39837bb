#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "core/range.hpp"
#include "io/file_watch.hpp"
#include "io/mapping_guard.hpp"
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
  /// `data` is offered if the file has at most `memory` bytes.
  Storage(Descriptor file, const struct stat& status, Index memory);
  /// An empty spool.
  explicit Storage(Index memory);
  Storage(const Storage&) = delete;
  Storage& operator=(const Storage&) = delete;
  ~Storage();

  Index size() const { return size_; }
  const Descriptor& file() const { return file_; }
  /// All the bytes, or null if they have to be read. Those of a file need a guard.
  char* data() const { return fits_ ? memory_ : nullptr; }
  /// Whether `data` belongs to this process alone, and so may be written.
  bool is_private() const { return file_.number() < 0; }

  /// Throws IoError if a file has changed since it was opened, so that what was read is suspect.
  void check_unchanged() const;
  /// Whether the name by which a file was opened still leads to it.
  bool is_at_path() const { return watch_ && watch_->is_at_path(); }
  /// What must hold while a file's `data`, or borrowed bytes, are touched.
  MappingGuard guard() const {
    return {is_private() ? nullptr : memory_, static_cast<std::size_t>(capacity_), lost_};
  }
  void read(Range bytes, char* to) const;
  /// Some bytes of a file where the system caches them, or null if it cannot be mapped. They count
  /// as this process's memory until they are given back.
  const char* borrow(Range bytes) const;
  void give_back(Range bytes) const;
  /// Has the system fetch these bytes in the background. They may lie past the end.
  void read_ahead(Range bytes) const;

  /// Throws at once if there is no room for so many bytes.
  void expect(Index bytes);
  void append(std::string_view bytes);
  template <class T>
  void append_values(std::span<const T> values) {
    append({reinterpret_cast<const char*>(values.data()), values.size_bytes()});
  }

 private:
  void spill();
  int advise(Range bytes, int advice) const;

  Descriptor file_;
  std::optional<FileWatch> watch_;
  mutable std::atomic<bool> lost_ = false;
  char* memory_ = nullptr;
  Index capacity_ = 0;
  Index size_ = 0;
  bool fits_ = true;
};

}  // namespace sketchmul::io
