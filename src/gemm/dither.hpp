#pragma once

#include <array>
#include <vector>

#include "kernels/packed_panel.hpp"
#include "kernels/quantize.hpp"
#include "random/stream.hpp"

namespace sketchmul {

/// Random numbers cheap enough to spend one on every entry: a shuffled grid, which each row of each
/// side enters at a random place. They need only be good enough, since probes judge the outcome.
class DitherTable {
 public:
  /// The numbers of one slice.
  class Slice {
   public:
    Slice() = default;
    Slice(const DitherTable& table, Index first_term) : table_(table.table_.data()) {
      std::array<std::uint64_t, slice_terms> bits{};
      table.stream_.fill_bits(period + first_term, bits);
      for (const unsigned side : {0U, 1U}) {
        for (Index i = 0; i < slice_terms; ++i)
          starts_[side][i] = (bits[i] >> (32 * side)) % period;
      }
    }
    Dither of(std::size_t side) const { return {table_, starts_[side]}; }

   private:
    const float* table_ = nullptr;
    std::uint32_t starts_[2][slice_terms] = {};
  };

  explicit DitherTable(const RandomStream& stream) : stream_(stream), table_(2 * period + 16) {
    std::vector<std::uint64_t> bits(period);
    stream.fill_bits(0, bits);
    for (Index i = 0; i < period; ++i) {
      table_[i] = (static_cast<float>(i) + 0.5F) / period;
      std::swap(table_[i], table_[bits[i] % (i + 1)]);
    }
    for (Index i = period; i < std::ssize(table_); ++i) table_[i] = table_[i - period];
  }

 private:
  static constexpr Index period = Dither::period;

  RandomStream stream_;
  std::vector<float> table_;
};

}  // namespace sketchmul
