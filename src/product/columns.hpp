#pragma once

#include <span>

#include "product/problem.hpp"

// The maps that centre and standardise columns.
namespace sketchmul {

/// Sets the shift to the mean of the rows. A constant column is shifted to exactly zero.
template <class T>
void shift_to_mean(ColumnMap<T>& map, ConstView<T> rows);

/// A map that shifts by the mean of some evenly spaced terms.
template <class T>
ColumnMap<T> rough_centring(const Source<T>& source);

/// Gives the side the map to zero mean and unit mean square, and returns its constant columns,
/// which map to zero. Adds the passes that it makes, usually one, to the call's.
template <class T>
std::vector<Index> standardise(Call& call, Side<T>& side);

}  // namespace sketchmul
