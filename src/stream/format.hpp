#pragma once

#include <string>

#include "stream/batch.hpp"

namespace sketchmul {

/// An accumulator with nothing left waiting: what is merged, and what is saved.
struct Summary {
  StreamSettings settings;
  std::vector<std::uint64_t> streams;  ///< All that have gone in, its own too, in ascending order.
  StreamStats stats;
  double norm_floor = 0;
  Index batches = 0;
  bool float32 = false;  ///< The precision that it worked in.
  Matrix<double> sum;    ///< Its upper triangle, as one row. Empty if there are no rows.
};

/// docs/files.md states the format. A change needs a new version, and a new file in the tests.
std::string encode(const Summary& summary);
/// Throws DataError.
Summary decode(std::string_view bytes);
/// The same for `float32` alone, without reading the sum.
bool was_float32(std::string_view bytes);
/// A state may be followed by the names of its columns, as a JSON list, which `decode` passes over.
std::string with_names(std::string state, std::string_view names);
/// The state and the names, which are empty if there are none. Throws DataError.
std::pair<std::string_view, std::string_view> split_names(std::string_view bytes);
/// FNV-1a, a 64-bit word at a time.
std::uint64_t state_checksum(std::string_view bytes);

}  // namespace sketchmul
