#include "io/binary/zip.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include "io/reader.hpp"

namespace sketchmul::io {
namespace {

constexpr std::string_view member_mark = "PK\x03\x04";
constexpr std::string_view entry_mark = "PK\x01\x02";
constexpr std::string_view end_mark = "PK\x05\x06";
constexpr std::string_view wide_end_mark = "PK\x06\x06";
constexpr std::string_view locator_mark = "PK\x06\x07";
constexpr Index member_header_bytes = 30;
constexpr Index end_bytes = 22;
constexpr Index wide_end_bytes = 56;
constexpr Index locator_bytes = 20;
constexpr Index longest_comment = 0xFFFF;
// A 32-bit field with this value stands in the 64-bit extension instead.
constexpr Index in_extension = 0xFFFFFFFF;
constexpr Index extension_id = 1;
constexpr unsigned encrypted_flag = 1;
constexpr unsigned late_sizes_flag = 8;
constexpr unsigned deflate_method = 8;
constexpr Index wide_version = 45;

[[noreturn]] void refuse_archive() {
  throw DataError("the archive is truncated or damaged");
}

/// Reads the fields of a record in order, and never past its end.
class Record {
 public:
  explicit Record(std::string_view bytes) : bytes_(bytes) {}

  bool empty() const { return bytes_.empty(); }
  Index size() const { return std::ssize(bytes_); }
  std::string_view take(Index count) {
    if (count > size()) refuse_archive();
    const std::string_view field = bytes_.substr(0, count);
    bytes_.remove_prefix(count);
    return field;
  }
  Index number(Index bytes) {
    const std::uint64_t value = little_endian(take(bytes));
    if (value >> 60U != 0) refuse_archive();
    return static_cast<Index>(value);
  }
  void expect(std::string_view mark) {
    if (take(std::ssize(mark)) != mark) refuse_archive();
  }

 private:
  std::string_view bytes_;
};

std::string archive_bytes(const Storage& file, Range range) {
  if (range.first < 0 || range.end() > file.size()) refuse_archive();
  return file.read(range);
}

Range find_directory(const Storage& file) {
  const Index length = std::min(file.size(), locator_bytes + end_bytes + longest_comment);
  const std::string tail = archive_bytes(file, {file.size() - length, length});
  const std::size_t at = length < end_bytes ? tail.npos : tail.rfind(end_mark, length - end_bytes);
  if (at == tail.npos) refuse_archive();
  if (at < locator_bytes || tail.compare(at - locator_bytes, 4, locator_mark) != 0) {
    Record end(std::string_view(tail).substr(at + 12));
    const Index size = end.number(4);
    return {end.number(4), size};
  }
  const Index wide_at = Record(std::string_view(tail).substr(at - locator_bytes + 8)).number(8);
  const std::string wide = archive_bytes(file, {wide_at, wide_end_bytes});
  Record end(wide);
  end.expect(wide_end_mark);
  end.take(36);
  const Index size = end.number(8);
  return {end.number(8), size};
}

void read_extensions(Record extensions, ZipMember& member) {
  while (extensions.size() >= 4) {
    const Index id = extensions.number(2);
    Record values(extensions.take(extensions.number(2)));
    for (Index* field : {&member.size, &member.packed_size, &member.header_offset}) {
      if (id == extension_id && *field == in_extension) *field = values.number(8);
    }
  }
}

ZipMember read_entry(Record& directory) {
  ZipMember member;
  directory.expect(entry_mark);
  directory.take(4);  // Versions
  member.flags = directory.number(2);
  member.method = directory.number(2);
  directory.take(4);  // Time
  member.crc = directory.number(4);
  member.packed_size = directory.number(4);
  member.size = directory.number(4);
  const Index name = directory.number(2);
  const Index extensions = directory.number(2);
  const Index comment = directory.number(2);
  directory.take(8);  // Disk and attributes
  member.header_offset = directory.number(4);
  member.name = directory.take(name);
  read_extensions(Record(directory.take(extensions)), member);
  directory.take(comment);
  return member;
}

void check_method(const ZipMember& member) {
  if ((member.flags & encrypted_flag) != 0) {
    throw DataError(fmt::format("{} is encrypted; unpack it first", excerpt(member.name)));
  }
  if (member.method == 0 || member.method == deflate_method) return;
  throw DataError(fmt::format("{} is packed by another method than deflate; unpack it first",
                              excerpt(member.name)));
}

/// Writes numbers, each with its length in bytes.
std::string encode_fields(std::initializer_list<std::pair<Index, int>> fields) {
  std::string bytes;
  for (const auto& [value, length] : fields) bytes += to_little_endian(value, length);
  return bytes;
}

/// What a member's header and its entry in the directory share. The sizes are always 64-bit.
std::string shared_fields(const ZipMember& member, Index extension_bytes) {
  constexpr Index first_day = 0x21;  // 1980-01-01, so that equal matrices give equal files.
  return encode_fields({{wide_version, 2},
                        {member.flags & ~late_sizes_flag, 2},
                        {member.method, 2},
                        {0, 2},
                        {first_day, 2},
                        {member.crc, 4},
                        {in_extension, 4},
                        {in_extension, 4},
                        {std::ssize(member.name), 2},
                        {extension_bytes, 2}});
}

}  // namespace

std::vector<ZipMember> read_zip_directory(const Storage& file) {
  const std::string bytes = archive_bytes(file, find_directory(file));
  std::vector<ZipMember> members;
  for (Record directory(bytes); !directory.empty();) {
    const ZipMember& member = members.emplace_back(read_entry(directory));
    if (member.header_offset + member.packed_size > file.size() ||
        (member.method == 0 && member.size > member.packed_size)) {
      throw DataError(
          fmt::format("{} claims more bytes than the archive holds", excerpt(member.name)));
    }
  }
  return members;
}

Range packed_bytes(const Storage& file, const ZipMember& member) {
  const std::string bytes = archive_bytes(file, {member.header_offset, member_header_bytes});
  Record header(bytes);
  header.expect(member_mark);
  header.take(22);
  const Index name = header.number(2);
  const Range packed{member.header_offset + member_header_bytes + name + header.number(2),
                     member.packed_size};
  if (packed.end() > file.size()) refuse_archive();
  return packed;
}

Stream open_zip_member(const std::shared_ptr<const Storage>& file, const ZipMember& member,
                       Context& context) {
  check_method(member);
  Stream packed = part_of(file, packed_bytes(*file, member), context);
  const auto bytes = std::make_shared<Stream>(
      member.method == deflate_method ? inflate_bare(std::move(packed)) : std::move(packed));
  const auto pull = [bytes, member, crc = std::uint32_t{0}](char* to, Index count) mutable {
    const Index wanted = std::min(count, member.size - bytes->position());
    if (bytes->read(to, wanted) < wanted) refuse_archive();
    crc = extend_crc(crc, {to, static_cast<std::size_t>(wanted)});
    if (bytes->position() == member.size && crc != member.crc) {
      throw DataError(
          fmt::format("the archive is damaged: {} has a wrong CRC", excerpt(member.name)));
    }
    return wanted;
  };
  return Stream(pull, std::min(member.size, bytes->most()));
}

std::uint32_t extend_crc(std::uint32_t crc, std::string_view bytes) {
  if (bytes.empty()) return crc;  // zlib takes a null pointer as a request to start again.
  return crc32_z(crc, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

std::string zip_member_header(const ZipMember& member) {
  const std::string extension =
      encode_fields({{extension_id, 2}, {16, 2}, {member.size, 8}, {member.packed_size, 8}});
  return std::string(member_mark) + shared_fields(member, std::ssize(extension)) + member.name +
         extension;
}

std::string zip_directory(const std::vector<ZipMember>& members, Index offset) {
  std::string bytes;
  for (const ZipMember& member : members) {
    const std::string extension = encode_fields({{extension_id, 2},
                                                 {24, 2},
                                                 {member.size, 8},
                                                 {member.packed_size, 8},
                                                 {member.header_offset, 8}});
    bytes += entry_mark;
    bytes += encode_fields({{wide_version, 2}}) + shared_fields(member, std::ssize(extension));
    bytes += encode_fields({{0, 2}, {0, 2}, {0, 2}, {0, 4}, {in_extension, 4}});
    bytes += member.name + extension;
  }
  const Index count = std::ssize(members);
  const Index size = std::ssize(bytes);
  bytes += wide_end_mark;
  bytes += encode_fields({{wide_end_bytes - 12, 8}, {wide_version, 2}, {wide_version, 2}, {0, 8}});
  bytes += encode_fields({{count, 8}, {count, 8}, {size, 8}, {offset, 8}});
  bytes += locator_mark;
  bytes += encode_fields({{0, 4}, {offset + size, 8}, {1, 4}});
  bytes += end_mark;
  const Index few = std::min<Index>(count, 0xFFFF);
  return bytes + encode_fields({{0, 4},
                                {few, 2},
                                {few, 2},
                                {std::min(size, in_extension), 4},
                                {std::min(offset, in_extension), 4},
                                {0, 2}});
}

}  // namespace sketchmul::io
