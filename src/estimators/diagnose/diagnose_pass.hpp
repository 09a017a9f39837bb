#pragma once

#include <vector>

#include "core/context.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// What a diagnosis learns from the data, with each side scaled so that its entries are near one.
struct ProductFigures {
  std::vector<double> weights;
  double squared_norms = 0;  ///< ‖A‖²‖B‖²
  double squared_norm = 0;   ///< An estimate of ‖AB‖².
  double stable_ranks[2] = {};
};

/// Reads each side once, and the wider of two once more. Throws DataError at a NaN or an infinity.
template <class T>
ProductFigures measure_product(Context& context, const Source<T>& left, const Source<T>& right,
                               std::uint64_t seed);

}  // namespace sketchmul
