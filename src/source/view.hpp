#pragma once

#include <optional>
#include <vector>

#include "source/source.hpp"

namespace sketchmul {

/// Row k becomes rootₖ·((row − means) − corrections)∘scales. What is empty changes nothing. With
/// each row centred and multiplied by the root of its weight, a weighted sum of products is a plain
/// one.
struct RowMap {
  std::span<const double> roots = {};  ///< Borrowed.
  std::vector<double> means = {};
  std::vector<double> corrections = {};  ///< The digits of each mean that a double cannot hold.
  std::vector<double> scales = {};
  /// The columns of a sparse matrix that are filled in and centred, ascending. The means of the
  /// others are its remainder. Filling those whose mean exceeds their deviation less than doubles
  /// their entries, and subtracting the rest from a product later costs one bit at most.
  std::vector<Index> full = {};
  bool squared = false;  ///< Whether each entry is then squared. Not with means.

  /// For a cluster, which takes no weights.
  auto fields() { return std::tie(means, corrections, scales, full); }
};

/// The most roundings of an entry as a view maps it, in float64, with eight for its root.
constexpr Index view_roundings = 12;

/// Another source as T, mapped in float64 and rounded once as its rows are read. A dense source is
/// never copied whole, and a sparse one stays sparse. The source must outlive the view.
template <class T, class From>
std::unique_ptr<Source<T>> view_of(const Source<From>& source, RowMap map = {},
                                   std::optional<SourceName> name = {});

/// Throws unless there is a weight for each row, none is negative, and their sum is finite and not
/// zero. `name` and `matrix` are for the message.
void check_weights(std::span<const double> weights, std::string_view name, Index rows,
                   std::string_view matrix);

std::vector<double> square_roots(std::span<const double> weights);

}  // namespace sketchmul
