#pragma once

#include "io/storage.hpp"

struct gzFile_s;

namespace sketchmul::io {

/// A temporary file beside `path`, which takes its place on `commit` and is otherwise removed.
/// Standard output ("-"), pipes and devices are written directly.
class Output {
 public:
  explicit Output(const std::string& path);
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

  /// Whether the path names a pipe, a device or standard output.
  static bool is_direct(const std::string& path);
  /// Where a symbolic link leads, so that the file is replaced and the link stays.
  static std::string follow_links(std::string path);

  /// Compresses all that is written from now on.
  void start_gzip();
  void write(std::string_view bytes);
  /// Replaces bytes that were written before. Only for a regular file that is not compressed.
  void overwrite(Index offset, std::string_view bytes);
  /// Throws unless the file could grow by so much just now.
  void check_room(Index bytes) const;
  /// For a library that opens the file itself.
  const std::string& temporary_path() const;
  void commit();

 private:
  std::string target_;
  std::string temporary_;
  Descriptor file_;
  bool is_terminal_ = false;
  gzFile_s* gzip_ = nullptr;
};

}  // namespace sketchmul::io
