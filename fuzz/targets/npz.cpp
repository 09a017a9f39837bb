#include "harness.hpp"
#include "io/binary/zip.hpp"
#include "io/formats.hpp"

// The input is an archive, or members, each as "name=bytes" and ended by "\n--\n". Those are packed
// here, since few changes to a finished archive would get past its checksums.
void sketchmul::fuzz::try_input(std::string_view bytes) {
  if (io::is_zip(bytes)) return try_file(bytes);
  constexpr std::string_view end = "\n--\n";
  std::string file;
  std::vector<io::ZipMember> members;
  for (std::size_t length = 0; (length = bytes.find(end)) != bytes.npos;) {
    const std::string_view member = bytes.substr(0, length);
    bytes.remove_prefix(length + end.size());
    const std::string_view data = member.substr(member.find('=') + 1);
    members.push_back({.name = std::string(member.substr(0, member.find('='))) + ".npy",
                       .crc = io::extend_crc(0, data),
                       .packed_size = std::ssize(data),
                       .size = std::ssize(data),
                       .header_offset = std::ssize(file)});
    file += io::zip_member_header(members.back());
    file += data;
  }
  try_file(file + io::zip_directory(members, std::ssize(file)));
}
