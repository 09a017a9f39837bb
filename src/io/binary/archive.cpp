#include <fmt/format.h>

#include "io/binary/zip.hpp"
#include "io/encoding.hpp"
#include "io/formats.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

/// Not a folder, nor what macOS and others add for themselves.
bool is_plain_member(std::string_view name) {
  return !name.ends_with('/') && !name.starts_with("__MACOSX/") &&
         !name.substr(name.rfind('/') + 1).starts_with('.');
}

bool is_documentation(const std::string& member) {
  const std::string name = lower_case(member.substr(member.rfind('/') + 1));
  return name.starts_with("readme") || name.starts_with("licen") || name.ends_with(".md") ||
         name.ends_with(".pdf") || name.ends_with(".names");
}

}  // namespace

bool is_zip(std::string_view start) {
  return start.starts_with("PK\x03\x04") || start.starts_with("PK\x05\x06");
}

Contents read_zip(Stream& stream, const Request& request) {
  const std::shared_ptr<const Storage>& file = require_file(stream, "a zip archive");
  const std::vector<ZipMember> members = read_zip_directory(*file);
  const auto named = [&](const std::string& name) {
    return std::find_if(members.begin(), members.end(),
                        [&](const ZipMember& member) { return member.name == name; });
  };
  if (is_npz(members) && (request.member.empty() || named(request.member) == members.end())) {
    return read_npz(file, members, request);
  }
  std::vector<std::string> names;
  for (const ZipMember& member : members) {
    if (member.name.starts_with("xl/workbook."))
      throw DataError("it is an Excel workbook; save it as CSV");
    if (is_plain_member(member.name)) names.push_back(member.name);
  }
  if (request.member.empty()) std::erase_if(names, is_documentation);
  Request inner = request;
  inner.path = choose_member(names, request);
  inner.member.clear();
  try {
    Contents contents = read_any(open_zip_member(file, *named(inner.path), request.context), inner);
    contents.info.notes.insert(contents.info.notes.begin(), "member " + excerpt(inner.path));
    return contents;
  } catch (const DataError& error) {
    throw DataError(fmt::format("{}: {}", excerpt(inner.path), error.what()));
  }
}

}  // namespace sketchmul::io
