#include <fmt/format.h>

#include <charconv>

#include "io/formats.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

constexpr std::string_view magic = "\x93NUMPY";
constexpr std::uint64_t longest_header = std::uint64_t{1} << 20U;

/// The header is a Python dictionary, which is matched here and never evaluated.
class HeaderParser {
 public:
  explicit HeaderParser(std::string_view text) : rest_(text) {}

  NpyHeader parse() {
    std::optional<std::string> type;
    std::optional<std::vector<Index>> shape;
    std::optional<bool> fortran_order;
    expect("{");
    while (!accept("}")) {
      const std::string key = string();
      expect(":");
      if (key == "descr") {
        if (accept("[")) throw DataError("it holds records with named fields, not plain numbers");
        type = string();
      } else if (key == "shape") {
        shape = tuple();
      } else if (key == "fortran_order") {
        fortran_order = accept("True");
        if (!*fortran_order) expect("False");
      } else {
        throw DataError(fmt::format("its header has the unknown key {}", excerpt(key)));
      }
      accept(",");
    }
    if (!type || !shape || !fortran_order) {
      throw DataError("its header lacks 'descr', 'fortran_order' or 'shape'");
    }
    return {*type, *shape, *fortran_order};
  }

 private:
  [[noreturn]] void fail(std::string_view expected) const {
    throw DataError(
        fmt::format("its header is damaged: expected {} at {}", expected, excerpt(rest_)));
  }

  bool accept(std::string_view token) {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t\r\n"), rest_.size()));
    if (!rest_.starts_with(token)) return false;
    rest_.remove_prefix(token.size());
    return true;
  }

  void expect(std::string_view token) {
    if (!accept(token)) fail(excerpt(token));
  }

  std::string string() {
    const char quote = accept("\"") ? '"' : (expect("'"), '\'');
    const std::size_t length = rest_.find(quote);
    if (length == std::string_view::npos) fail("a closing quote");
    std::string value(rest_.substr(0, length));
    rest_.remove_prefix(length + 1);
    return value;
  }

  std::vector<Index> tuple() {
    std::vector<Index> values;
    expect("(");
    while (!accept(")")) {
      const auto [end, error] =
          std::from_chars(rest_.data(), rest_.data() + rest_.size(), values.emplace_back());
      if (error != std::errc()) fail("a size");
      rest_.remove_prefix(end - rest_.data());
      accept("L");  // Python 2 wrote this.
      accept(",");
    }
    return values;
  }

  std::string_view rest_;
};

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
  return HeaderParser(stream.read_exactly(static_cast<Index>(length), "its header")).parse();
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
