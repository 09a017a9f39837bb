#pragma once

#include "core/context.hpp"
#include "sketchmul/error.hpp"
#include "source/source.hpp"

namespace sketchmul {

/// Throws DataError, with the position in the caller's matrix, at the first NaN or infinity. This
/// is a whole pass: call it when some sum has come out non-finite.
/// With `gaps`, a NaN is let through.
template <class T>
void require_finite(Context& context, const Source<T>& source, bool gaps = false);

/// Finite input left the range of its type on the way to a result. It may not in a wider type, or
/// at another scale.
class RangeError : public DataError {
 public:
  using DataError::DataError;
};

/// Throws RangeError for a result that numbers of so many bytes cannot hold.
[[noreturn]] void refuse_overflow(std::size_t bytes);

/// Throws RangeError for a column whose spread is too "small" or too "large".
[[noreturn]] void refuse_spread(const SourceName& name, Index column, std::string_view size);

}  // namespace sketchmul
