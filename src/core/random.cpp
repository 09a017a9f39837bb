#include "core/random.hpp"

#include <Random123/philox.h>
#include <pthread.h>
#include <sys/random.h>
#include <unistd.h>

#include <atomic>
#include <cmath>
#include <numbers>
#include <random>

namespace sketchmul {
namespace {

double to_uniform(std::uint64_t word) {
  return (static_cast<double>(word >> 12U) + 0.5) * 0x1p-52;
}

/// Box–Muller: four normal numbers from four words.
std::array<double, 4> to_normals(const std::array<std::uint64_t, 4>& words) {
  std::array<double, 4> normals{};
  for (int i = 0; i < 4; i += 2) {
    const double radius = std::sqrt(-2 * std::log(to_uniform(words[i])));
    const double angle = 2 * std::numbers::pi * to_uniform(words[i + 1]);
    normals[i] = radius * std::cos(angle);
    normals[i + 1] = radius * std::sin(angle);
  }
  return normals;
}

/// Calls put(i, value) for i below `count`, where `make` turns a block number into four values.
template <class Make, class Put>
void generate(Index first, Index count, Make make, Put put) {
  for (Index i = 0; i < count;) {
    const auto values = make((first + i) / 4);
    for (Index lane = (first + i) % 4; lane < 4 && i < count; ++lane) put(i++, values[lane]);
  }
}

}  // namespace

namespace {

std::uint64_t entropy() {
  std::uint64_t fresh = 0;
  if (getentropy(&fresh, sizeof fresh) == 0) return fresh;
  std::random_device device;
  return (std::uint64_t{device()} << 32U) | device();
}

/// Asking the operating system for each seed would take longer than a small product.
std::uint64_t next_seed_key() {
  static std::atomic<std::uint64_t> key = entropy();
  [[maybe_unused]] static const int registered =
      pthread_atfork(nullptr, nullptr, [] { key = entropy(); });
  return key++;
}

}  // namespace

std::uint64_t resolve_seed(std::optional<std::uint64_t> seed) {
  if (seed) return *seed;
  // 53 bits survive a JSON reader that knows only doubles.
  return RandomStream(next_seed_key(), Purpose::pilot).bits(0)[0] >> 11U;
}

std::array<std::uint64_t, 4> RandomStream::bits(Index block) const {
  const r123::Philox4x64::ctr_type counter = {{static_cast<std::uint64_t>(block), stream_, 0, 0}};
  const r123::Philox4x64::key_type key = {{seed_, static_cast<std::uint64_t>(purpose_)}};
  const auto words = r123::Philox4x64()(counter, key);
  return {words[0], words[1], words[2], words[3]};
}

double RandomStream::uniform(Index index) const {
  return to_uniform(bits(index / 4)[index % 4]);
}

void RandomStream::fill_bits(Index first, std::span<std::uint64_t> out) const {
  generate(
      first, std::ssize(out), [&](Index block) { return bits(block); },
      [&](Index i, std::uint64_t word) { out[i] = word; });
}

void RandomStream::fill_uniform(Index first, std::span<double> out) const {
  generate(
      first, std::ssize(out), [&](Index block) { return bits(block); },
      [&](Index i, std::uint64_t word) { out[i] = to_uniform(word); });
}

template <class T>
void RandomStream::fill_normal(Index first, MatrixView<T> out) const {
  for (Index i = 0; i < out.rows; ++i) {
    generate(
        first + i * out.cols, out.cols, [&](Index block) { return to_normals(bits(block)); },
        [&](Index j, double value) { out(i, j) = static_cast<T>(value); });
  }
}

template void RandomStream::fill_normal(Index, MatrixView<float>) const;
template void RandomStream::fill_normal(Index, MatrixView<double>) const;

}  // namespace sketchmul
