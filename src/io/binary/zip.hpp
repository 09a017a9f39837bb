#pragma once

#include "io/stream.hpp"

// Zip archives, on zlib alone. libzip and minizip-ng would put OpenSSL in the wheel. Debian 12's
// minizip ignores Zip64 sizes and offsets, so it cannot read what lies past 2 GiB in NumPy's
// archives, nor any that `save` has written.
namespace sketchmul::io {

struct ZipMember {
  std::string name;
  unsigned flags = 0;
  unsigned method = 0;  ///< 0 is stored as it is, and 8 is deflated.
  std::uint32_t crc = 0;
  Index packed_size = 0;
  Index size = 0;
  Index header_offset = 0;
};

/// The members, each of which is known to start inside the file.
std::vector<ZipMember> read_zip_directory(const Storage& file);
/// Where a member's bytes are, as they were packed.
Range packed_bytes(const Storage& file, const ZipMember& member);
/// The unpacked bytes. Their checksum is tested when the last has been read.
Stream open_zip_member(const std::shared_ptr<const Storage>& file, const ZipMember& member,
                       Context& context);

std::uint32_t extend_crc(std::uint32_t crc, std::string_view bytes);
/// What stands before a member's bytes. Its length depends on the name alone.
std::string zip_member_header(const ZipMember& member);
/// What ends an archive, if it is written at `offset`.
std::string zip_directory(const std::vector<ZipMember>& members, Index offset);

}  // namespace sketchmul::io
