#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>

#include "core/range.hpp"

namespace sketchmul {

/// What random numbers are for. Streams of different purposes are independent. The values are part
/// of every seeded result: add new ones at the end.
enum class Purpose : std::uint32_t {
  pilot,
  inclusion,
  spectrum,
  probe,
  rounding,
  draw,
  sketch,
  leverage,
  batch,
  reservoir,
};

/// The given seed, or a fresh one, which differs between processes and after a fork.
std::uint64_t resolve_seed(std::optional<std::uint64_t> seed);

/// Random numbers as a function of (seed, purpose, stream, index), so that no result depends on
/// which thread or machine asks for them.
class RandomStream {
 public:
  RandomStream(std::uint64_t seed, Purpose purpose, std::uint64_t stream = 0)
      : seed_(seed), purpose_(purpose), stream_(stream) {}

  /// 256 random bits. Words 4·block to 4·block + 3 of the stream.
  std::array<std::uint64_t, 4> bits(Index block) const;

  /// Uniform on (0, 1), made from word `index`.
  double uniform(Index index) const;

  /// out[i] is made from word first + i.
  void fill_bits(Index first, std::span<std::uint64_t> out) const;
  void fill_uniform(Index first, std::span<double> out) const;

  /// out(i, j) is the standard normal number first + i·cols + j of the stream.
  template <class T>
  void fill_normal(Index first, MatrixView<T> out) const;

 private:
  std::uint64_t seed_;
  Purpose purpose_;
  std::uint64_t stream_;
};

}  // namespace sketchmul
