#pragma once

#include <functional>
#include <limits>

#include "core/context.hpp"
#include "io/storage.hpp"

namespace sketchmul::io {

/// Bytes that are read once, in order, on the calling thread.
class Stream {
 public:
  /// Gives at least one byte and at most `count`, or none at the end.
  using Pull = std::function<Index(char* to, Index count)>;
  static constexpr Index unbounded = std::numeric_limits<Index>::max();

  /// `most` is the most bytes that there can be. `file` holds the same bytes, if a file does.
  explicit Stream(Pull pull, Index most = unbounded, std::shared_ptr<const Storage> file = {})
      : pull_(std::move(pull)), most_(most), file_(std::move(file)) {}

  /// Falls short only at the end.
  Index read(char* to, Index count);
  /// Throws DataError if the stream ends inside `what`.
  std::string read_exactly(Index count, std::string_view what);
  /// The next bytes, without consuming them.
  std::string_view peek(Index count);

  Index position() const { return position_; }
  Index most() const { return most_; }
  const std::shared_ptr<const Storage>& file() const { return file_; }

 private:
  Index pull_all(char* to, Index count);

  Pull pull_;
  Index most_;
  std::shared_ptr<const Storage> file_;
  std::string peeked_;
  Index position_ = 0;
  bool ended_ = false;
};

/// A file, a pipe, or standard input for "-". Reading it reports progress and can be cancelled.
Stream open_stream(const std::string& path, Context& context);

/// Some bytes of a file, in the same way.
Stream part_of(const std::shared_ptr<const Storage>& file, Range bytes, Context& context);

/// For messages.
std::string shown_path(const std::string& path);

bool is_gzip(std::string_view start);
Stream gunzip(Stream compressed);
/// Deflated bytes without gzip's header and checksum, as a zip archive holds them.
Stream inflate_bare(Stream compressed);

/// The unsigned integer that up to eight bytes spell, least significant first.
std::uint64_t little_endian(std::string_view bytes);
std::string to_little_endian(std::uint64_t value, int bytes);

}  // namespace sketchmul::io
