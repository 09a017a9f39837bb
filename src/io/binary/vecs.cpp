#include <fmt/format.h>

#include "io/formats.hpp"

// The files of the nearest-neighbour benchmarks. Each row is its length in 32 bits, then its
// numbers.
namespace sketchmul::io {

bool is_vecs(std::string_view extension) {
  return extension == ".fvecs" || extension == ".ivecs" || extension == ".bvecs";
}

Contents read_vecs(Stream& stream, const Request& request) {
  constexpr Index longest_vector = Index{1} << 24U;
  constexpr Index bytes_per_block = Index{1} << 20U;
  const std::string format = extension_of(request.path).substr(1);
  const Element element = format == "fvecs"   ? element_of<float>()
                          : format == "ivecs" ? element_of<std::int32_t>()
                                              : Element{Kind::unsigned_integer, 1};
  const auto width = static_cast<Index>(little_endian(stream.peek(4)));
  if (width < 1 || width > longest_vector) {
    throw DataError(fmt::format("its first vector claims {} numbers, but the limit is 1 to {}",
                                width, longest_vector));
  }
  const Index row_bytes = 4 + width * element.size;
  const std::shared_ptr<Storage> spool = request.spool();
  if (stream.file()) spool->expect(stream.most() / row_bytes * (row_bytes - 4));
  std::string block(ceil_div(bytes_per_block, row_bytes) * row_bytes, 0);
  Index rows = 0;
  while (const Index got = stream.read(block.data(), std::ssize(block))) {
    std::string numbers;
    for (Index at = 0; at < got; at += row_bytes, ++rows) {
      const std::string_view row =
          std::string_view(block).substr(at, std::min(row_bytes, got - at));
      if (row.size() >= 4 && std::cmp_not_equal(little_endian(row.substr(0, 4)), width)) {
        throw DataError(fmt::format("row {} from 0 has {} numbers, but the first has {}", rows,
                                    little_endian(row.substr(0, 4)), width));
      }
      if (std::ssize(row) < row_bytes) {
        throw DataError(fmt::format("the file is truncated: it ends inside row {} from 0", rows));
      }
      numbers += row.substr(4);
    }
    spool->append(numbers);
  }
  return {Array{element, {rows, width}, false, spool}, {.format = format}};
}

}  // namespace sketchmul::io
