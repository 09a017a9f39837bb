#pragma once

#include <span>
#include <vector>

#include "core/range.hpp"

namespace sketchmul {

/// Ranks one vector after another, in the same workspace. Each thread needs its own.
class Ranker {
 public:
  /// Replaces each value by its rank, from 1 up, where ties get their average. A NaN stays as it is
  /// and is not counted. Returns false if there was an infinity, which is ranked like any value.
  bool rank(std::span<double> values);

 private:
  struct Placed {
    double value;
    Index place;
  };

  std::vector<Placed> sorted_;
};

}  // namespace sketchmul
