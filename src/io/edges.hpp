#pragma once

#include <span>

#include "sketchmul/file.hpp"

namespace sketchmul::io {

/// Pairs of rows with their scores. A side without names is shown by its rows' numbers.
struct Edges {
  std::span<const Index> rows;
  std::span<const Index> neighbors;
  std::variant<std::span<const float>, std::span<const double>> scores;
  std::span<const std::string> row_names;
  std::span<const std::string> neighbor_names;
};

/// Writes the three columns row, neighbor and score. Only tables keep the names.
void save_edges(const std::string& path, const Edges& edges, const SaveOptions& options);

}  // namespace sketchmul::io
