#pragma once

#include <vector>

#include "core/random.hpp"
#include "kernels/quantize.hpp"

namespace sketchmul {

/// Random numbers cheap enough to spend one on every entry: a shuffled grid, which each row of each
/// side enters at a random place. They need only be good enough, since probes judge the outcome.
class DitherTable {
 public:
  /// The numbers of some consecutive terms.
  class Slice {
   public:
    /// Of no table, for rounding to nearest.
    Slice() = default;
    Slice(const DitherTable& table, Range terms) : table_(table.table_.data()) {
      std::vector<std::uint64_t> bits(terms.count);
      table.stream_.fill_bits(period + terms.first, bits);
      for (const std::uint64_t both : bits) {
        for (const unsigned side : {0U, 1U})
          starts_[side].push_back((both >> (32 * side)) % period);
      }
    }
    /// From the term that comes `skipped` after the first.
    Dither of(std::size_t side, Index skipped = 0) const {
      return table_ == nullptr ? Dither{} : Dither{table_, starts_[side].data() + skipped};
    }

   private:
    const float* table_ = nullptr;
    std::vector<std::uint32_t> starts_[2];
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
