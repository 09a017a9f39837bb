#pragma once

#include "steps/step.hpp"

// The steps that look at terms as they are.
namespace sketchmul {

template <class T>
struct Gather {
  static constexpr StepKind kind = StepKind::gather;
  /// The rows of each side, and their places in `terms`.
  struct Found {
    std::vector<Index> places;
    std::vector<Tile<T>> rows;

    auto fields() { return std::tie(places, rows); }
  };

  std::vector<Index> terms;

  auto fields() { return std::tie(terms); }
  Listed<Found> run(Context& context, const Chunk<T>& chunk) const;
};

/// The given terms of each side, unmapped.
template <class T>
std::vector<Tile<T>> gather_terms(Context& context, const Problem<T>& problem,
                                  const std::vector<Index>& terms);

template <class T>
struct RequireFinite {
  static constexpr StepKind kind = StepKind::require_finite;

  Added run(Context& context, const Chunk<T>& chunk) const;
};

/// Throws DataError, with its position, at a NaN or an infinity. This is a whole pass.
template <class T>
void require_finite(Context& context, const Problem<T>& problem) {
  run_step<T>(context, {problem}, RequireFinite<T>{});
}

}  // namespace sketchmul
