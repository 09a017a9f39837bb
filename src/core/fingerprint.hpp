#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <span>

namespace sketchmul {

/// A hash of some bytes and their order, at the speed of memory. It notices accidents, not attacks.
inline std::uint64_t fingerprint(std::span<const std::uint8_t> bytes) {
  // Each step is one to one in the word and in the state, so no single change can vanish.
  const auto mix = [](std::uint64_t state, std::uint64_t word) {
    return std::rotl((state ^ word) * 0x9E3779B97F4A7C15U, 29);
  };
  std::array<std::uint64_t, 8> lanes = {1, 2, 3, 4, 5, 6, 7, 8};
  std::size_t done = 0;
  for (; done + sizeof(lanes) <= bytes.size(); done += sizeof(lanes)) {
#pragma GCC unroll 8
    for (std::size_t i = 0; i < lanes.size(); ++i) {
      std::uint64_t word = 0;
      std::memcpy(&word, &bytes[done + i * sizeof(word)], sizeof(word));
      lanes[i] = mix(lanes[i], word);
    }
  }
  std::uint64_t state = bytes.size();
  for (const std::uint64_t lane : lanes) state = mix(state, lane);
  for (const std::uint8_t byte : bytes.subspan(done)) state = mix(state, byte);
  return state;
}

}  // namespace sketchmul
