#include <fmt/format.h>

#include <array>

#include "io/formats.hpp"
#include "io/json.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

constexpr std::uint64_t longest_catalogue = std::uint64_t{16} << 20U;
constexpr std::string_view metadata = "__metadata__";

constexpr std::array<std::pair<std::string_view, Element>, 13> types{{
    {"F64", {Kind::floating, 8}},
    {"F32", {Kind::floating, 4}},
    {"F16", {Kind::floating, 2}},
    {"BF16", {Kind::brain_float, 2}},
    {"I64", {Kind::signed_integer, 8}},
    {"I32", {Kind::signed_integer, 4}},
    {"I16", {Kind::signed_integer, 2}},
    {"I8", {Kind::signed_integer, 1}},
    {"U64", {Kind::unsigned_integer, 8}},
    {"U32", {Kind::unsigned_integer, 4}},
    {"U16", {Kind::unsigned_integer, 2}},
    {"U8", {Kind::unsigned_integer, 1}},
    {"BOOL", {Kind::boolean, 1}},
}};

Json read_catalogue(Stream& stream) {
  const std::uint64_t length = little_endian(stream.read_exactly(8, "its header"));
  if (length > longest_catalogue) {
    throw DataError(fmt::format("its header of {} bytes is past the limit of 16 MiB", length));
  }
  Json header = Json::parse(stream.read_exactly(static_cast<Index>(length), "its header"));
  if (header.shape != Json::Shape::object) throw DataError("its header is not a JSON object");
  return header;
}

[[noreturn]] void refuse_field(std::string_view key) {
  throw DataError(fmt::format("its header has a tensor without a valid '{}'", key));
}

std::vector<Index> counts_of(const Json& tensor, std::string_view key) {
  const Json* list = tensor.find(key);
  if (list == nullptr || list->shape != Json::Shape::array) refuse_field(key);
  std::vector<Index> counts;
  for (const Json& item : list->items) {
    const auto* count = std::get_if<std::uint64_t>(&item.scalar);
    if (count == nullptr || static_cast<Index>(*count) < 0) refuse_field(key);
    counts.push_back(static_cast<Index>(*count));
  }
  return counts;
}

Element type_of(const Json& tensor) {
  const Json* type = tensor.find("dtype");
  const auto* name = type == nullptr ? nullptr : std::get_if<std::string>(&type->scalar);
  if (name == nullptr) refuse_field("dtype");
  for (const auto& [known, element] : types) {
    if (*name == known) return element;
  }
  if (name->starts_with('C')) refuse_complex();
  throw DataError(fmt::format("the type {} is not supported", excerpt(*name)));
}

/// Where a tensor lies in the file. The stream must be just past the header.
Range place_of(const Json& tensor, const Stream& stream) {
  const std::vector<Index> ends = counts_of(tensor, "data_offsets");
  if (ends.size() != 2 || ends[0] > ends[1]) refuse_field("data_offsets");
  if (const Index held = stream.most() - stream.position(); ends[1] > held) {
    throw DataError(
        fmt::format("the file is truncated: its header claims {} bytes of data, but it holds {}",
                    ends[1], held));
  }
  return {stream.position() + ends[0], ends[1] - ends[0]};
}

/// A header that is being written, with the tensors laid end to end.
struct Catalogue {
  Json header;
  Index bytes = 0;

  void add(std::string_view name, const Json& type, const std::vector<Index>& shape, Index size) {
    Json tensor;
    tensor.add("dtype", type).add("shape", shape);
    header.add(name, tensor.add("data_offsets", std::vector{bytes, bytes + size}));
    bytes += size;
  }

  /// Adds all of an old file but one tensor, and returns what must be copied from it.
  std::vector<Range> keep_others(Stream& old, std::string_view replaced) {
    const Json tensors = read_catalogue(old);
    std::vector<Range> kept;
    for (std::size_t i = 0; i < tensors.keys.size(); ++i) {
      const Json& tensor = tensors.items[i];
      if (tensors.keys[i] == metadata) {
        header.add(metadata, tensor);
      } else if (tensors.keys[i] != replaced) {
        if (tensor.find("dtype") == nullptr) refuse_field("dtype");
        kept.push_back(place_of(tensor, old));
        add(tensors.keys[i], *tensor.find("dtype"), counts_of(tensor, "shape"), kept.back().count);
      }
    }
    return kept;
  }
};

}  // namespace

bool is_safetensors(std::string_view start) {
  return start.size() > 8 && start[8] == '{' && little_endian(start.substr(4, 4)) == 0;
}

Contents read_safetensors(Stream& stream, const Request& request) {
  const std::shared_ptr<const Storage>& file = require_file(stream, "safetensors");
  const Json header = read_catalogue(stream);
  std::vector<std::string> names = header.keys;
  std::erase(names, metadata);
  const std::string name = choose_member(names, request);
  const Json& tensor = *header.find(name);
  const Range place = place_of(tensor, stream);
  const Array array{type_of(tensor), counts_of(tensor, "shape"), false, file, place.first};
  if (array.bytes() != place.count) {
    throw DataError(fmt::format("{} has {} bytes, but its shape {} needs {}", excerpt(name),
                                place.count, shape_text(array.shape), array.bytes()));
  }
  return {array, {.format = "safetensors", .notes = {"tensor " + excerpt(name)}}};
}

void write_safetensors(const Outgoing& matrix, Output& output) {
  const std::string name = matrix.member.empty() ? "X" : matrix.member;
  if (name == metadata) throw ArgumentError("a tensor cannot be called __metadata__");
  Catalogue catalogue;
  catalogue.add(name, matrix.element.size == 4 ? "F32" : "F64", matrix.shape(), matrix.bytes());
  std::shared_ptr<const Storage> old_file;
  std::vector<Range> kept;
  if (matrix.joins_file()) {
    Stream old = open_stream(matrix.path, matrix.context, 0);
    old_file = require_file(old, "safetensors");
    kept = catalogue.keep_others(old, name);
  }
  std::string header = catalogue.header.text();
  header.resize(round_up(std::ssize(header), 8), ' ');
  output.write(to_little_endian(header.size(), 8) + header);
  matrix.write_rows(output);
  for (const Range bytes : kept) copy_bytes(*old_file, bytes, output, matrix.context);
}

}  // namespace sketchmul::io
