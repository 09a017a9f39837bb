#include "io/output.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "core/platform.hpp"
#include "io/reader.hpp"

namespace sketchmul::io {
namespace {

std::string folder_of(const std::string& path) {
  return path.substr(0, path.rfind('/') + 1);
}

}  // namespace

std::string Output::follow_links(std::string path) {
  constexpr int most_links = 40;
  std::error_code absent;
  for (int i = 0; i < most_links && std::filesystem::is_symlink(path, absent); ++i) {
    path = folder_of(path) / std::filesystem::read_symlink(path, absent);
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
  // In a folder of its own: a file from mkostemp would not get the permissions of the umask.
  std::string folder = folder_of(target_) + ".sketchmul-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) fail_system("write", path);
  temporary_ = folder + "/part";
  file_ = {open(temporary_.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, DEFFILEMODE), path};
  if (file_.number() < 0) rmdir(folder.c_str()), fail_system("write", path);
  if (exists) fchmod(file_.number(), old.st_mode & ACCESSPERMS);
}

Output::~Output() {
  if (gzip_ != nullptr) gzclose(gzip_);
  if (temporary_.empty()) return;
  unlink(temporary_.c_str());
  rmdir(folder_of(temporary_).c_str());
}

void Output::start_gzip() {
  gzip_ = gzdopen(fcntl(file_.number(), F_DUPFD_CLOEXEC, 0), "wb1");
  if (gzip_ == nullptr) fail_system("write", file_.name());
}

void Output::write(std::string_view bytes) {
  if (gzip_ == nullptr)
    return is_terminal_ ? file_.write(printable(bytes, "\t\n")) : file_.write(bytes);
  if (gzfwrite(bytes.data(), 1, bytes.size(), gzip_) != bytes.size())
    fail_system("write", file_.name());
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
  if (gzip_ != nullptr && gzclose(std::exchange(gzip_, nullptr)) != Z_OK)
    fail_system("write", file_.name());
  if (temporary_.empty()) return;
  // Opened afresh, since a library may have put a new file under this name.
  const Descriptor written(open(temporary_.c_str(), O_WRONLY | O_CLOEXEC), file_.name());
  if (written.number() < 0 || (fsync(written.number()) != 0 && errno != EINVAL) ||
      std::rename(temporary_.c_str(), target_.c_str()) != 0) {
    fail_system("write", file_.name());
  }
}

}  // namespace sketchmul::io
