#include <fmt/format.h>

#include <map>
#include <nlohmann/json.hpp>

#include "io/formats.hpp"

namespace sketchmul::io {
namespace {

using Json = nlohmann::json;

constexpr std::uint64_t longest_catalogue = std::uint64_t{16} << 20U;
constexpr int deepest_catalogue = 16;
constexpr const char* metadata = "__metadata__";

const std::map<std::string_view, Element> types{
    {"F64", {Kind::floating, 8}},         {"F32", {Kind::floating, 4}},
    {"F16", {Kind::floating, 2}},         {"BF16", {Kind::brain_float, 2}},
    {"I64", {Kind::signed_integer, 8}},   {"I32", {Kind::signed_integer, 4}},
    {"I16", {Kind::signed_integer, 2}},   {"I8", {Kind::signed_integer, 1}},
    {"U64", {Kind::unsigned_integer, 8}}, {"U32", {Kind::unsigned_integer, 4}},
    {"U16", {Kind::unsigned_integer, 2}}, {"U8", {Kind::unsigned_integer, 1}},
    {"BOOL", {Kind::boolean, 1}},
};

/// The JSON library has no limit of its own, and its callback takes quadratic time.
void check_depth(std::string_view json) {
  bool quoted = false;
  for (Index i = 0, depth = 0; i < std::ssize(json); i += json[i] == '\\' ? 2 : 1) {
    quoted = quoted != (json[i] == '"');
    if (!quoted && (json[i] == ']' || json[i] == '}')) --depth;
    if (!quoted && (json[i] == '[' || json[i] == '{') && ++depth > deepest_catalogue) {
      throw DataError(fmt::format("its JSON is nested too deeply, past the limit of {} levels",
                                  deepest_catalogue));
    }
  }
}

Json read_catalogue(Stream& stream) {
  const std::uint64_t length = little_endian(stream.read_exactly(8, "its header"));
  if (length > longest_catalogue) {
    throw DataError(fmt::format("its header of {} bytes is past the limit of 16 MiB", length));
  }
  const std::string text = stream.read_exactly(static_cast<Index>(length), "its header");
  check_depth(text);
  Json header = Json::parse(text, nullptr, false);
  if (header.is_discarded()) throw DataError("its header is not valid JSON");
  if (!header.is_object()) throw DataError("its header is not a JSON object");
  return header;
}

[[noreturn]] void refuse_field(std::string_view key) {
  throw DataError(fmt::format("its header has a tensor without a valid '{}'", key));
}

std::vector<Index> counts_of(const Json& tensor, const char* key) {
  if (!tensor.contains(key) || !tensor[key].is_array()) refuse_field(key);
  std::vector<Index> counts;
  for (const Json& item : tensor[key]) {
    if (!item.is_number_unsigned() || item.get<Index>() < 0) refuse_field(key);
    counts.push_back(item.get<Index>());
  }
  return counts;
}

Element type_of(const Json& tensor) {
  if (!tensor.contains("dtype") || !tensor["dtype"].is_string()) refuse_field("dtype");
  const std::string name = tensor["dtype"];
  if (types.contains(name)) return types.at(name);
  if (name.starts_with('C')) refuse_complex();
  throw DataError(fmt::format("the type {} is not supported", excerpt(name)));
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

Names tensor_names(const Json& header) {
  Names names;
  for (const auto& [name, tensor] : header.items()) {
    if (name != metadata) names.push_back(name);
  }
  return names;
}

}  // namespace

bool is_safetensors(std::string_view start) {
  return start.size() > 8 && start[8] == '{' && little_endian(start.substr(4, 4)) == 0;
}

Contents read_safetensors(Stream& stream, const Request& request) {
  const std::shared_ptr<const Storage>& file = require_file(stream, "safetensors");
  const Json header = read_catalogue(stream);
  const std::string name = choose_member(tensor_names(header), request);
  const Json& tensor = header[name];
  const Range place = place_of(tensor, stream);
  const Array array{type_of(tensor), counts_of(tensor, "shape"), false, file, place.first};
  if (array.bytes() != place.count) {
    throw DataError(fmt::format("{} has {} bytes, but its shape {} needs {}", excerpt(name),
                                place.count, shape_text(array.shape), array.bytes()));
  }
  return {array, {.format = "safetensors", .notes = {"tensor " + excerpt(name)}}};
}

Names list_safetensors(Stream& stream, const std::string& /*path*/) {
  return tensor_names(read_catalogue(stream));
}

void write_safetensors(const Outgoing& matrix, Output& output) {
  const std::string name = matrix.member.empty() ? "X" : matrix.member;
  if (name == metadata) throw ArgumentError("a tensor cannot be called __metadata__");
  Json header;
  std::shared_ptr<const Storage> old_file;
  std::vector<Range> kept;
  if (matrix.joins_file()) {
    Stream old = open_stream(matrix.path, matrix.context);
    old_file = require_file(old, "safetensors");
    header = read_catalogue(old);
    header.erase(name);
    // The other tensors follow the new one, end to end.
    Index end = matrix.bytes();
    for (const std::string& other : tensor_names(header)) {
      kept.push_back(place_of(header[other], old));
      header[other]["data_offsets"] = {end, end + kept.back().count};
      end += kept.back().count;
    }
  }
  header[name] = {{"dtype", matrix.element.size == 4 ? "F32" : "F64"},
                  {"shape", matrix.shape()},
                  {"data_offsets", {0, matrix.bytes()}}};
  std::string text = header.dump(-1, ' ', false, Json::error_handler_t::replace);
  text.resize(round_up(std::ssize(text), 8), ' ');
  output.write(to_little_endian(text.size(), 8) + text);
  matrix.write_rows(output);
  for (const Range bytes : kept) copy_bytes(*old_file, bytes, output, matrix.context);
}

}  // namespace sketchmul::io
