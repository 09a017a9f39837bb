#include <fmt/format.h>

#include <map>

#include "io/formats.hpp"

namespace sketchmul::io {
namespace {

const std::map<char, Element> idx_elements{
    {0x08, {Kind::unsigned_integer, 1}},     {0x09, {Kind::signed_integer, 1}},
    {0x0B, {Kind::signed_integer, 2, true}}, {0x0C, {Kind::signed_integer, 4, true}},
    {0x0D, {Kind::floating, 4, true}},       {0x0E, {Kind::floating, 8, true}},
};

}  // namespace

bool is_idx(std::string_view start) {
  return start.size() >= 4 && start[0] == 0 && start[1] == 0 && idx_elements.contains(start[2]) &&
         start[3] > 0;
}

Contents read_idx(Stream& stream, const Request& request) {
  const std::string magic = stream.read_exactly(4, "its header");
  Array layout{idx_elements.at(magic[2]), {}};
  for (int i = 0; i < magic[3]; ++i) {
    std::string extent = stream.read_exactly(4, "its header");
    std::reverse(extent.begin(), extent.end());
    layout.shape.push_back(static_cast<Index>(little_endian(extent)));
  }
  Array array = take_last_array(stream, layout, request);
  FileInfo info{.format = "IDX"};
  if (array.shape.size() > 2) {
    const Array item{array.element, {array.shape.begin() + 1, array.shape.end()}};
    info.notes.push_back(fmt::format("each item of shape {} is a row", shape_text(item.shape)));
    array.shape = {array.rows(), item.count()};
  }
  return {array, info};
}

}  // namespace sketchmul::io
