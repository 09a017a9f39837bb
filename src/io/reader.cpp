#include "io/reader.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "core/memory.hpp"

namespace sketchmul::io {
namespace {

constexpr Index bytes_per_read = Index{1} << 20U;

[[noreturn]] void refuse_short(const Array& array, std::string_view qualifier, Index held) {
  throw DataError(fmt::format(
      "the file is truncated: its header claims the shape {}, or {} bytes, but it holds {}{}",
      shape_text(array.shape), array.bytes(), qualifier, held));
}

[[noreturn]] void refuse_long() {
  throw DataError("more bytes follow its array: it is damaged, or was appended to");
}

}  // namespace

Index memory_cap(const ReadOptions& options) {
  if (options.memory && *options.memory < 1) {
    throw ArgumentError(fmt::format("memory must be positive, not {}", *options.memory));
  }
  const auto limit = static_cast<Index>(memory_limit());
  return std::min(options.memory.value_or(limit / 2), limit);
}

Array take_last_array(Stream& stream, Array layout, const Request& request) {
  const Range all{0, layout.bytes()};
  const Index room = stream.most() - stream.position();
  if (all.count > room) refuse_short(layout, stream.file() ? "" : "at most ", room);
  if (stream.file()) {
    if (all.count < room) refuse_long();
    layout.storage = stream.file();
    layout.offset = stream.position();
    return layout;
  }
  const std::shared_ptr<Storage> spool = request.spool();
  spool->expect(all.count);
  Matrix<char> buffer(1, std::min(all.count, bytes_per_read));
  for_each_piece(request.context, all, bytes_per_read, [&](Range piece) {
    const Index got = stream.read(buffer.data(), piece.count);
    if (got < piece.count) refuse_short(layout, "", piece.first + got);
    spool->append({buffer.data(), static_cast<std::size_t>(got)});
  });
  if (!stream.peek(1).empty()) refuse_long();  // Reaching the end also tests any checksum.
  layout.storage = spool;
  return layout;
}

const std::shared_ptr<const Storage>& require_file(const Stream& stream, std::string_view format) {
  if (stream.file()) return stream.file();
  throw DataError(
      fmt::format("{} cannot be read from a pipe, through gzip or inside a zip archive", format));
}

std::string listed(Index count, const std::function<std::string(Index)>& item, Index most) {
  std::string list;
  for (Index i = 0; i < std::min(count, most); ++i) list += (i == 0 ? "" : ", ") + item(i);
  if (count > most) list += fmt::format(" and {} more", count - most);
  return count == 0 ? "nothing" : list;
}

std::string list_members(const Names& members) {
  return listed(std::ssize(members), [&](Index i) { return excerpt(members[i]); });
}

std::string choose_member(const Names& members, const Request& request) {
  if (!request.member.empty()) {
    if (std::count(members.begin(), members.end(), request.member) > 0) return request.member;
    throw DataError(
        fmt::format("it has no {}; it holds {}", excerpt(request.member), list_members(members)));
  }
  if (members.empty()) throw DataError("it holds no matrix");
  if (members.size() == 1) return members[0];
  throw DataError(
      fmt::format("it holds {}; choose one as {}:NAME", list_members(members), request.path));
}

SparseFormat parse_sparse_format(std::string_view name) {
  if (name.starts_with("csr")) return SparseFormat::csr;
  if (name.starts_with("csc")) return SparseFormat::csc;
  if (name.starts_with("coo")) return SparseFormat::coo;
  throw DataError(fmt::format("the sparse format {} is not supported", excerpt(name)));
}

void refuse_complex() {
  throw DataError("it holds complex numbers; only real matrices are supported");
}

std::string to_utf8(std::string_view text) {
  if (is_ascii(text)) return std::string(text);
  // The JSON library replaces what is not UTF-8 as it writes a string.
  using Json = nlohmann::json;
  return Json::parse(Json(text).dump(-1, ' ', false, Json::error_handler_t::replace));
}

bool is_ascii(std::string_view text) {
  return std::all_of(text.begin(), text.end(), [](unsigned char c) { return c < 0x80; });
}

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (char& c : result) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return result;
}

std::string printable(std::string_view text, std::string_view kept) {
  std::string shown;
  for (const char c : to_utf8(text)) {
    const auto byte = static_cast<unsigned char>(c);
    const bool is_c1 = shown.ends_with('\xC2') && byte < 0xA0;
    if (is_c1) shown.pop_back();
    shown += is_c1 || ((byte < ' ' || byte == 0x7F) && kept.find(c) == kept.npos) ? ' ' : c;
  }
  return shown;
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t most = 80;
  return fmt::format("'{}{}'", printable(text.substr(0, most)), text.size() > most ? "..." : "");
}

std::string extension_of(std::string_view path) {
  std::string name = lower_case(path.substr(path.rfind('/') + 1));
  if (name.ends_with(".gz")) name.resize(name.size() - 3);
  return name.substr(std::min(name.rfind('.'), name.size()));
}

}  // namespace sketchmul::io
