#include "io/output.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <array>
#include <cerrno>
#include <climits>
#include <cstdio>

#include "core/platform.hpp"
#include "core/random.hpp"
#include "io/reader.hpp"

namespace sketchmul::io {
namespace {

std::string folder_of(const std::string& path) {
  return path.substr(0, path.rfind('/') + 1);
}

}  // namespace

class Output::Deflater {
 public:
  Deflater() {
    constexpr int gzip_window = 16 + MAX_WBITS;
    constexpr int memory_level = 8;
    if (deflateInit2(&state_, Z_BEST_SPEED, Z_DEFLATED, gzip_window, memory_level,
                     Z_DEFAULT_STRATEGY) != Z_OK) {
      throw MemoryError("out of memory for gzip");
    }
  }
  Deflater(const Deflater&) = delete;
  Deflater& operator=(const Deflater&) = delete;
  ~Deflater() { deflateEnd(&state_); }

  void write(const Descriptor& file, std::string_view bytes, int flush) {
    std::array<char, std::size_t{1} << 16U> buffer;
    do {
      const std::size_t offered = std::min(bytes.size(), buffer.size());
      state_.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(bytes.data()));
      state_.avail_in = static_cast<uInt>(offered);
      state_.next_out = reinterpret_cast<Bytef*>(buffer.data());
      state_.avail_out = buffer.size();
      deflate(&state_, flush);
      bytes.remove_prefix(offered - state_.avail_in);
      file.write({buffer.data(), buffer.size() - state_.avail_out});
    } while (!bytes.empty() || state_.avail_out == 0);
  }

 private:
  z_stream state_{};
};

std::string Output::follow_links(std::string path) {
  constexpr int most_links = 40;
  std::array<char, PATH_MAX> link;
  for (int i = 0; i < most_links; ++i) {
    const Index length = readlink(path.c_str(), link.data(), link.size());
    if (length <= 0) break;
    path = (link[0] == '/' ? "" : folder_of(path)) + std::string(link.data(), length);
  }
  return path;
}

bool Output::is_direct(const std::string& path) {
  struct stat status {};
  return path == "-" || path == "/dev/stdout" ||
         (stat(path.c_str(), &status) == 0 && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode));
}

Output::Output(const std::string& path) : target_(follow_links(path)) {
  if (is_direct(path)) {
    const bool standard = path == "-" || path == "/dev/stdout";
    const int number = standard ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)
                                : open(path.c_str(), O_WRONLY | O_CLOEXEC);
    if (number < 0) fail_system("write", path);
    file_ = Descriptor(number, standard ? "standard output" : path);
    is_terminal_ = isatty(number) != 0;
    return;
  }
  struct stat old {};
  const bool exists = stat(target_.c_str(), &old) == 0;
  if (exists && S_ISDIR(old.st_mode)) errno = EISDIR;
  if (exists ? S_ISDIR(old.st_mode) || access(target_.c_str(), W_OK) != 0 : errno != ENOENT) {
    fail_system("write", path);
  }
  std::string temporary =
      fmt::format("{}.sketchmul-{:x}.tmp", folder_of(target_), resolve_seed({}));
  const mode_t mode = exists ? old.st_mode & ACCESSPERMS : DEFFILEMODE;
  const int number = open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
  if (number < 0) fail_system("write", path);
  if (exists) fchmod(number, mode);
  file_ = Descriptor(number, path);
  temporary_ = std::move(temporary);
}

Output::~Output() {
  if (!temporary_.empty()) unlink(temporary_.c_str());
}

void Output::start_gzip() {
  deflater_ = std::make_unique<Deflater>();
}

void Output::write(std::string_view bytes) {
  if (deflater_) return deflater_->write(file_, bytes, Z_NO_FLUSH);
  is_terminal_ ? file_.write(printable(bytes, "\t\n")) : file_.write(bytes);
}

void Output::overwrite(Index offset, std::string_view bytes) {
  if (lseek(file_.number(), offset, SEEK_SET) < 0) fail_system("write", file_.name());
  file_.write(bytes);
  if (lseek(file_.number(), 0, SEEK_END) < 0) fail_system("write", file_.name());
}

void Output::check_room(Index bytes) const {
  if (temporary_.empty()) return;
  const Index size = lseek(file_.number(), 0, SEEK_END);
  errno = reserve_disk_space(file_.number(), {size, bytes});
  if (errno == ENOSPC || errno == EDQUOT || errno == EFBIG ||
      ftruncate(file_.number(), size) != 0) {
    fail_system("write", file_.name());
  }
}

const std::string& Output::temporary_path() const {
  if (temporary_.empty()) {
    throw IoError(fmt::format("cannot write {}: this format needs a regular file", file_.name()));
  }
  return temporary_;
}

void Output::commit() {
  if (deflater_) deflater_->write(file_, {}, Z_FINISH);
  if (temporary_.empty()) return;
  // Opened afresh, since a library may have put a new file under this name.
  const Descriptor written(open(temporary_.c_str(), O_WRONLY | O_CLOEXEC), file_.name());
  if (written.number() < 0 || (fsync(written.number()) != 0 && errno != EINVAL) ||
      std::rename(temporary_.c_str(), target_.c_str()) != 0) {
    fail_system("write", file_.name());
  }
  temporary_.clear();
}

}  // namespace sketchmul::io
