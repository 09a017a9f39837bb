#include "io/stream.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <cerrno>

namespace sketchmul::io {
namespace {

constexpr Index largest_read = Index{8} << 20U;
constexpr Index best_deflate_ratio = 1032;
constexpr int wait_milliseconds = 50;

Stream pipe_stream(const std::shared_ptr<Descriptor>& pipe, Context& context) {
  return Stream([pipe, &context](char* to, Index count) {
    while (true) {
      context.stage("reading", 0, 0);
      context.poll();
      pollfd waiting{pipe->number(), POLLIN, 0};
      if (::poll(&waiting, 1, wait_milliseconds) <= 0) continue;
      const Index got = ::read(pipe->number(), to, std::min(count, largest_read));
      if (got >= 0) return got;
      if (errno != EINTR && errno != EAGAIN) fail_system("read", pipe->name());
    }
  });
}

/// `window` is as zlib takes it, and also says what surrounds the data. gzread would not do: it
/// drops whatever follows the last member in silence, and gives up when a signal interrupts a pipe.
Stream inflated(Stream compressed, int window) {
  const std::shared_ptr<z_stream> state(new z_stream{},
                                        [](z_stream* z) { inflateEnd(z), delete z; });
  if (inflateInit2(state.get(), window) != Z_OK) throw MemoryError("out of memory for gzip");
  const Index most = std::min(compressed.most(), Stream::unbounded / best_deflate_ratio);
  auto pull = [state, from = std::move(compressed), input = std::vector<Bytef>(1U << 16U),
               ended = false](char* to, Index count) mutable -> Index {
    const auto wanted = static_cast<uInt>(std::min(count, largest_read));
    state->next_out = reinterpret_cast<Bytef*>(to);
    for (state->avail_out = wanted; state->avail_out == wanted;) {
      if (state->avail_in == 0) {
        state->next_in = input.data();
        state->avail_in = from.read(reinterpret_cast<char*>(input.data()), std::ssize(input));
      }
      if (ended && state->avail_in == 0) break;
      // A file may hold several members, and be padded with zeros.
      if (ended && *state->next_in == 0) {
        ++state->next_in, --state->avail_in;
        continue;
      }
      const int status = inflate(state.get(), Z_NO_FLUSH);
      if (status == Z_BUF_ERROR)
        throw DataError("the file is truncated: its compressed data ends too soon");
      ended = status == Z_STREAM_END;
      if (status != Z_OK && !ended) {
        throw DataError(fmt::format("its compressed data is damaged: {}",
                                    state->msg != nullptr ? state->msg : zError(status)));
      }
      if (ended) inflateReset(state.get());
    }
    return wanted - state->avail_out;
  };
  return Stream(std::move(pull), most * best_deflate_ratio);
}

}  // namespace

Index Stream::pull_all(char* to, Index count) {
  Index done = 0;
  while (done < count && !ended_) {
    const Index got = pull_(to + done, count - done);
    ended_ = got == 0;
    done += got;
  }
  return done;
}

Index Stream::read(char* to, Index count) {
  auto done = static_cast<Index>(peeked_.copy(to, count));
  peeked_.erase(0, done);
  done += pull_all(to + done, count - done);
  position_ += done;
  return done;
}

std::string Stream::read_exactly(Index count, std::string_view what) {
  if (count <= most_ - position_) {
    std::string bytes(count, 0);
    if (read(bytes.data(), count) == count) return bytes;
  }
  throw DataError(fmt::format("the file is truncated: it ends inside {}", what));
}

std::string_view Stream::peek(Index count) {
  const Index held = std::ssize(peeked_);
  if (held < count) {
    peeked_.resize(count);
    peeked_.resize(held + pull_all(peeked_.data() + held, count - held));
  }
  return std::string_view(peeked_).substr(0, count);
}

Stream part_of(const std::shared_ptr<const Storage>& file, Range bytes, Context& context) {
  const auto pull = [file, bytes, &context, done = Index{0}](char* to, Index count) mutable {
    count = std::min({count, bytes.count - done, largest_read});
    file->read({bytes.first + done, count}, to);
    done += count;
    const double share =
        static_cast<double>(done) / std::max(static_cast<double>(bytes.count), 1.0);
    context.stage("reading", share, share);
    context.poll();
    return count;
  };
  return Stream(pull, bytes.count, bytes.count == file->size() ? file : nullptr);
}

std::string shown_path(const std::string& path) {
  return path == "-" ? "standard input" : path;
}

Stream open_stream(const std::string& path, Context& context) {
  const bool standard = path == "-";
  const std::string name = shown_path(path);
  // Without O_NONBLOCK, a named pipe would wait for its writer where Ctrl-C is not noticed.
  const int number = standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                              : open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (number < 0) fail_system("open", name);
  Descriptor file(number, name);
  struct stat status {};
  if (fstat(number, &status) != 0) fail_system("open", name);
  if (S_ISREG(status.st_mode) && status.st_size > 0 && lseek(number, 0, SEEK_CUR) == 0) {
    return part_of(std::make_shared<Storage>(std::move(file), status), {0, status.st_size},
                   context);
  }
  return pipe_stream(std::make_shared<Descriptor>(std::move(file)), context);
}

bool is_gzip(std::string_view start) {
  return start.starts_with("\x1F\x8B\x08");
}

Stream gunzip(Stream compressed) {
  return inflated(std::move(compressed), 16 + MAX_WBITS);
}

Stream inflate_bare(Stream compressed) {
  return inflated(std::move(compressed), -MAX_WBITS);
}

std::uint64_t little_endian(std::string_view bytes) {
  std::uint64_t value = 0;
  bytes.copy(reinterpret_cast<char*>(&value), sizeof value);
  return value;
}

std::string to_little_endian(std::uint64_t value, int bytes) {
  return {reinterpret_cast<const char*>(&value), static_cast<std::size_t>(bytes)};
}

}  // namespace sketchmul::io
