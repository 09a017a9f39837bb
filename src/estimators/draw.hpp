#pragma once

#include <span>
#include <vector>

#include "core/context.hpp"
#include "core/random.hpp"
#include "sketchmul/sampling.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// Terms and the factors to scale them by: the sampling matrix S.
struct Selection {
  std::vector<Index> indices;
  std::vector<double> scales;
};

double accurate_sum(std::span<const double> values);

/// Divides weights by their sum. If all are zero any term is as good as another.
std::vector<double> normalized(std::vector<double> weights);

/// Probabilities in proportion to left[k]·right[k], positive wherever both factors are.
std::vector<double> in_proportion(std::span<const double> left, std::span<const double> right);

/// Throws ArgumentError for a count below one.
void require_count(Index count, std::string_view name);

/// Throws ShapeError if A has no entries.
void require_entries(Index rows, Index cols);

/// Independent draws, with replacement. Draw t is made from word t of the stream.
Selection draw_terms(Context& context, std::span<const double> probabilities, Index samples,
                     const RandomStream& stream);

/// The same with equal probabilities, in time that does not depend on `terms`.
Selection draw_uniformly(Index terms, Index samples, const RandomStream& stream);

/// The first position of each distinct index, with the root of its number of repeats as the scale.
Selection merge_repeats(std::span<const Index> indices);

/// SᵀX: the selected terms, scaled, and sparse if the source is. No other term is read unless one
/// of these is not finite, which throws DataError.
template <class T>
OwnedMatrix<T> take_terms(Context& context, const Source<T>& source, const Selection& selection);

}  // namespace sketchmul
