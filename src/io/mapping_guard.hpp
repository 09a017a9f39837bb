#pragma once

#include <atomic>
#include <cstddef>

namespace sketchmul::io {

/// Touching a mapped file beyond its end raises SIGBUS, which would end the process. While a guard
/// lives, such a fault in its mapping turns the mapping into zeros and sets `lost` instead.
///
/// The handler is in place only while there are guards, and passes every other SIGBUS on to
/// whatever the program had chosen.
class MappingGuard {
 public:
  MappingGuard(char* mapping, std::size_t bytes, std::atomic<bool>& lost);
  MappingGuard(const MappingGuard&) = delete;
  MappingGuard& operator=(const MappingGuard&) = delete;
  ~MappingGuard();

  /// If false, the mapping must not be touched.
  bool holds() const { return slot_ >= 0; }

 private:
  int slot_ = -1;
};

}  // namespace sketchmul::io
