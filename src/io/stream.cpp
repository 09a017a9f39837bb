#include "io/stream.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <cerrno>

#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

constexpr Index largest_read = Index{8} << 20U;
constexpr Index best_deflate_ratio = 1032;
constexpr int wait_milliseconds = 50;

Stream file_stream(const std::shared_ptr<const Storage>& file, Context& context) {
  const auto pull = [file, &context, at = Index{0}](char* to, Index count) mutable {
    count = std::min({count, file->size() - at, largest_read});
    file->read({at, count}, to);
    at += count;
    const double fraction = static_cast<double>(at) / static_cast<double>(file->size());
    context.stage("reading", fraction, fraction);
    context.poll();
    return count;
  };
  return Stream(pull, file->size(), file);
}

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

class Inflater {
 public:
  /// `window` is as zlib takes it, and also says what surrounds the data.
  Inflater(Stream compressed, int window) : compressed_(std::move(compressed)) {
    if (inflateInit2(&state_, window) != Z_OK) throw MemoryError("out of memory for gzip");
  }
  Inflater(const Inflater&) = delete;
  Inflater& operator=(const Inflater&) = delete;
  ~Inflater() { inflateEnd(&state_); }

  Index pull(char* to, Index count) {
    const auto wanted = static_cast<uInt>(std::min(count, largest_read));
    state_.next_out = reinterpret_cast<Bytef*>(to);
    state_.avail_out = wanted;
    while (state_.avail_out == wanted) {
      if (state_.avail_in == 0 && !refill()) {
        if (between_members_) break;
        // Without a trailer, the last output may still be held when the input has ended.
        const int status = inflate(&state_, Z_NO_FLUSH);
        between_members_ = status == Z_STREAM_END;
        if (status == Z_OK || between_members_) continue;
        throw DataError("the file is truncated: its compressed data ends too soon");
      }
      step();
    }
    return wanted - state_.avail_out;
  }

 private:
  bool refill() {
    state_.next_in = reinterpret_cast<Bytef*>(input_.data());
    state_.avail_in = static_cast<uInt>(compressed_.read(input_.data(), input_.size()));
    return state_.avail_in > 0;
  }

  // A file may hold several members, and be padded with zeros.
  void step() {
    if (between_members_ && *state_.next_in == 0) {
      ++state_.next_in;
      --state_.avail_in;
      return;
    }
    const int status = inflate(&state_, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END) {
      throw DataError(fmt::format("its compressed data is damaged: {}",
                                  state_.msg != nullptr ? state_.msg : zError(status)));
    }
    between_members_ = status == Z_STREAM_END;
    if (between_members_) inflateReset(&state_);
  }

  Stream compressed_;
  Matrix<char> input_{1, Index{1} << 16U};
  z_stream state_{};
  bool between_members_ = false;
};

Stream inflated(Stream compressed, int window) {
  const Index most = std::min(compressed.most(), Stream::unbounded / best_deflate_ratio);
  const auto inflater = std::make_shared<Inflater>(std::move(compressed), window);
  return Stream([inflater](char* to, Index count) { return inflater->pull(to, count); },
                most * best_deflate_ratio);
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
    return file_stream(std::make_shared<Storage>(std::move(file), status), context);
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
  for (std::size_t i = bytes.size(); i-- > 0;) {
    value = value << 8U | static_cast<unsigned char>(bytes[i]);
  }
  return value;
}

std::string to_little_endian(std::uint64_t value, int bytes) {
  std::string result;
  for (int i = 0; i < bytes; ++i, value >>= 8U) result += static_cast<char>(value & 0xFFU);
  return result;
}

}  // namespace sketchmul::io
