#include "stream/format.hpp"

#include <fmt/format.h>

#include <bit>
#include <cmath>

#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::string_view state_signature = "SKMLGRAM";
constexpr std::string_view names_signature = "SKMLNAME";
constexpr std::uint64_t state_version = 2;
constexpr std::size_t word_bytes = 8;
constexpr Index largest_count = Index{1} << 60U;

[[noreturn]] void refuse_state(std::string_view cause) {
  throw DataError(fmt::format("cannot resume the accumulator: {}", cause));
}

struct StateWriter {
  std::string bytes{state_signature};

  template <class T>
  void operator()(T* values, Index count = 1) {
    static_assert(sizeof(T) == word_bytes);
    bytes.append(reinterpret_cast<const char*>(values), count * word_bytes);
  }
};

struct StateReader {
  std::string_view rest;

  Index words() const { return static_cast<Index>(rest.size() / word_bytes); }
  template <class T>
  void operator()(T* values, Index count = 1) {
    if (count > words()) refuse_state("its state is truncated");
    rest.remove_prefix(rest.copy(reinterpret_cast<char*>(values), count * word_bytes));
  }
};

/// The fields that are not stored as they stand in a Summary.
struct Coded {
  std::uint64_t element_bytes = 0;
  std::uint64_t center = 0;
  std::uint64_t method = 0;
  std::uint64_t seed = 0;
  Index streams = 0;
  // Version 1 has none of these, nor a bound on the entries.
  std::uint64_t norm = static_cast<std::uint64_t>(Norm::frobenius);
  std::uint64_t precision = static_cast<std::uint64_t>(Precision::float64);
};

// One list of fields serves both directions.
template <class Transfer, class AnySummary>
void transfer_head(Transfer& transfer, AnySummary& summary, Coded& coded, std::uint64_t version) {
  auto& settings = summary.settings;
  auto& stats = summary.stats;
  transfer(&settings.columns);
  for (auto* word : {&coded.element_bytes, &coded.center, &coded.method, &coded.seed})
    transfer(word);
  transfer(&settings.stream);
  transfer(&coded.streams);
  for (auto* count :
       {&summary.batches, &stats.rows, &stats.samples, &stats.directions, &stats.sums}) {
    transfer(count);
  }
  for (auto* number : {&settings.options.rtol, &settings.options.atol, &settings.options.delta,
                       &stats.deviation, &stats.range, &stats.rounding, &summary.norm_floor}) {
    transfer(number);
  }
  if (version == 1) return;
  transfer(&coded.norm);
  transfer(&coded.precision);
  transfer(&stats.entry);
}

template <class Transfer, class AnySummary>
void transfer_arrays(Transfer& transfer, AnySummary& summary) {
  transfer(summary.streams.data(), std::ssize(summary.streams));
  for (auto* part : {&summary.stats.mean.high, &summary.stats.mean.low}) {
    transfer(part->data(), std::ssize(*part));
  }
  transfer(summary.sum.data(), summary.sum.size());
}

bool is_sound(const Summary& summary, const Coded& coded) {
  const StreamStats& stats = summary.stats;
  for (const Index count :
       {summary.batches, stats.rows, stats.samples, stats.directions, stats.sums, coded.streams}) {
    if (count < 0 || count > largest_count) return false;
  }
  for (const double number :
       {stats.deviation, stats.range, stats.rounding, stats.entry, summary.norm_floor}) {
    if (!(number >= 0)) return false;
  }
  return summary.settings.columns > 0 && summary.settings.columns < Index{1} << 28U &&
         coded.center <= 1 && (coded.element_bytes == 4 || coded.element_bytes == 8) &&
         coded.method <= static_cast<std::uint64_t>(Method::narrow) &&
         coded.norm <= static_cast<std::uint64_t>(Norm::direction) &&
         coded.precision <= static_cast<std::uint64_t>(Precision::float64);
}

StateReader read_head(std::string_view bytes, Summary& summary, Coded& coded) {
  if (!bytes.starts_with(state_signature)) refuse_state("this is not a saved state");
  StateReader read{bytes.substr(state_signature.size())};
  std::uint64_t version = 0;
  read(&version);
  if (version < 1 || version > state_version) {
    refuse_state(
        fmt::format("its state is of version {}, and this Sketchmul reads up to version {}",
                    version, state_version));
  }
  summary.stats.entry = unbounded;
  transfer_head(read, summary, coded, version);
  if (!is_sound(summary, coded)) refuse_state("its state is damaged");
  summary.settings.center = coded.center == 1;
  summary.settings.options.method = static_cast<Method>(coded.method);
  summary.settings.options.norm = static_cast<Norm>(coded.norm);
  summary.stats.precision = static_cast<Precision>(coded.precision);
  summary.settings.options.rng = coded.seed;
  summary.float32 = coded.element_bytes == 4;
  return read;
}

/// Nothing is allocated until the bytes are known to be there.
void make_room(Summary& summary, const Coded& coded, Index words) {
  const Index width = summary.stats.rows > 0 ? summary.settings.columns : 0;
  const Index means = summary.settings.center ? width : 0;
  if (coded.streams + 2 * means + width * (width + 1) / 2 != words) {
    refuse_state("the length of its state does not fit its shape");
  }
  summary.streams.resize(coded.streams);
  summary.stats.mean = {std::vector<double>(means), std::vector<double>(means)};
  summary.sum = Matrix<double>(1, width * (width + 1) / 2);
}

}  // namespace

std::uint64_t state_checksum(std::string_view bytes) {
  std::uint64_t hash = 0xCBF29CE484222325U;
  for (std::uint64_t word = 0; bytes.size() >= word_bytes; bytes.remove_prefix(word_bytes)) {
    bytes.copy(reinterpret_cast<char*>(&word), word_bytes);
    hash = (hash ^ word) * 0x100000001B3U;
  }
  return hash;
}

std::string encode(const Summary& summary) {
  const StreamSettings& settings = summary.settings;
  Coded coded{summary.float32 ? 4U : 8U,
              settings.center ? 1U : 0U,
              static_cast<std::uint64_t>(settings.options.method),
              settings.options.rng.value_or(0),
              std::ssize(summary.streams),
              static_cast<std::uint64_t>(settings.options.norm),
              static_cast<std::uint64_t>(summary.stats.precision)};
  StateWriter write;
  write(&state_version);
  transfer_head(write, summary, coded, state_version);
  transfer_arrays(write, summary);
  const std::uint64_t check = state_checksum(write.bytes);
  write(&check);
  return std::move(write.bytes);
}

bool was_float32(std::string_view bytes) {
  Summary summary;
  Coded coded;
  read_head(bytes, summary, coded);
  return summary.float32;
}

std::string with_names(std::string state, std::string_view names) {
  if (names.empty()) return state;
  std::string padded(names);
  padded.resize(names.size() + -names.size() % word_bytes, ' ');
  StateWriter write{std::move(state) + padded};
  const std::uint64_t ending[] = {padded.size(), state_checksum(padded)};
  write(ending, 2);
  return std::move(write.bytes.append(names_signature));
}

std::pair<std::string_view, std::string_view> split_names(std::string_view bytes) {
  if (!bytes.ends_with(names_signature) || bytes.size() < 3 * word_bytes) return {bytes, {}};
  const std::size_t end = bytes.size() - 3 * word_bytes;
  std::uint64_t ending[2] = {};
  StateReader{bytes.substr(end)}(ending, 2);
  const auto [size, check] = ending;
  if (size > end || check != state_checksum(bytes.substr(end - size, size))) {
    refuse_state("the names of its columns are damaged");
  }
  return {bytes.substr(0, end - size), bytes.substr(end - size, size)};
}

Summary decode(std::string_view bytes) {
  bytes = split_names(bytes).first;
  Summary summary;
  Coded coded;
  StateReader read = read_head(bytes, summary, coded);
  make_room(summary, coded, read.words() - 1);
  transfer_arrays(read, summary);
  std::uint64_t check = 0;
  read(&check);
  const std::vector<std::uint64_t>& streams = summary.streams;
  if (!read.rest.empty() || check != state_checksum(bytes.substr(0, bytes.size() - word_bytes)) ||
      !std::is_sorted(streams.begin(), streams.end()) ||
      !std::binary_search(streams.begin(), streams.end(), summary.settings.stream)) {
    refuse_state("its state is damaged");
  }
  return summary;
}

}  // namespace sketchmul
