#pragma once

#include "core/context.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// Throws DataError, with the position in the caller's matrix, at the first NaN or infinity. This
/// is a whole pass: call it when some sum has come out non-finite.
template <class T>
void require_finite(Context& context, const Source<T>& source);

}  // namespace sketchmul
