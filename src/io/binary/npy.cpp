#include <fmt/format.h>

#include <charconv>

#include "io/formats.hpp"

namespace sketchmul::io {
namespace {

constexpr std::string_view magic = "\x93NUMPY";
constexpr std::uint64_t longest_header = std::uint64_t{1} << 20U;

/// The header is a Python dictionary of three keys, which are looked for and never evaluated.
NpyHeader parse_header(std::string text) {
  const std::string damaged = "its header is damaged: " + excerpt(text);
  std::replace(text.begin(), text.end(), '"', '\'');
  std::erase_if(text, [](char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; });
  if (text.find("'descr':[") != text.npos) {
    throw DataError("it holds records with named fields, not plain numbers");
  }
  const auto between = [&](std::string_view before, const char* after) {
    const std::size_t start = text.find(before);
    const std::size_t end = text.find_first_of(after, start + before.size());
    if (start == text.npos || end == text.npos) throw DataError(damaged);
    return std::string_view(text).substr(0, end).substr(start + before.size());
  };
  const std::string_view order = between("'fortran_order':", ",}");
  if ((order != "True" && order != "False") || std::count(text.begin(), text.end(), ':') != 3) {
    throw DataError(damaged);
  }
  NpyHeader header{std::string(between("'descr':'", "'")), {}, order == "True"};
  const std::string_view sizes = between("'shape':(", ")");
  for (const char *at = sizes.data(), *end = at + sizes.size(); at < end; ++at) {
    const auto [stop, error] = std::from_chars(at, end, header.shape.emplace_back());
    at = stop + (*stop == 'L' ? 1 : 0);  // Python 2 wrote that.
    if (error != std::errc() || (at < end && *at != ',')) throw DataError(damaged);
  }
  return header;
}

Element parse_type(std::string_view type) {
  std::string_view rest = type;
  Element element{.size = 0, .big_endian = rest.starts_with('>')};
  if (rest.find_first_of("<>|=") == 0) rest.remove_prefix(1);
  if (rest.starts_with('c')) refuse_complex();
  if (rest.starts_with('O')) {
    throw DataError("it holds pickled Python objects, which are never loaded; save plain numbers");
  }
  const std::size_t kind = rest.empty() ? rest.npos : std::string_view("biuf").find(rest[0]);
  if (kind != rest.npos) {
    element.kind = static_cast<Kind>(kind);
    const char* end = rest.data() + rest.size();
    if (std::from_chars(rest.data() + 1, end, element.size).ptr == end && element.is_supported()) {
      return element;
    }
  }
  throw DataError(fmt::format("its type {} is not one of real numbers", excerpt(type)));
}

}  // namespace

bool is_npy(std::string_view start) {
  return start.starts_with(magic);
}

NpyHeader read_npy_header(Stream& stream) {
  const std::string start = stream.read_exactly(std::ssize(magic) + 2, "its header");
  if (!is_npy(start)) throw DataError("it is not a .npy array");
  const int version = static_cast<unsigned char>(start[magic.size()]);
  if (version < 1 || version > 3) {
    throw DataError(fmt::format("version {} of the .npy format is not supported", version));
  }
  const std::uint64_t length =
      little_endian(stream.read_exactly(version == 1 ? 2 : 4, "its header"));
  if (length > longest_header) {
    throw DataError(fmt::format("its header of {} bytes is past the limit of 1 MiB", length));
  }
  return parse_header(stream.read_exactly(static_cast<Index>(length), "its header"));
}

Array read_npy_array(Stream& stream, const Request& request) {
  const NpyHeader header = read_npy_header(stream);
  return take_last_array(stream, {parse_type(header.type), header.shape, header.fortran_order},
                         request);
}

Contents read_npy(Stream& stream, const Request& request) {
  return {read_npy_array(stream, request), {.format = "npy"}};
}

std::string npy_type(Element element) {
  return fmt::format("<{}{}", element.is_integer() ? 'i' : 'f', element.size);
}

std::string encode_npy_header(std::string_view type, const std::vector<Index>& shape) {
  std::string text = fmt::format("{{'descr': '{}', 'fortran_order': False, 'shape': {}, }}", type,
                                 shape_text(shape));
  const Index before = std::ssize(magic) + 4;
  text.resize(round_up(before + std::ssize(text) + 1, 64) - before, ' ');
  text.back() = '\n';
  return std::string(magic) + to_little_endian(1, 2) + to_little_endian(text.size(), 2) + text;
}

void write_npy(const Outgoing& matrix, Output& output) {
  output.write(encode_npy_header(npy_type(matrix.element), matrix.shape()));
  matrix.write_rows(output);
}

}  // namespace sketchmul::io
