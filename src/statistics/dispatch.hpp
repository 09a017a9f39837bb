#pragma once

#include "product/request.hpp"

// Sends a request to the certified product, or to the statistic that its options ask for.
namespace sketchmul {

/// Ends the message about a NaN in a covariance or a correlation.
constexpr std::string_view advice_on_nan = "; to leave out gaps, use missing=\"pairwise\"";

/// Whether the options ask for no more than a certified product.
bool is_plain(const Options& options);

/// Throws RangeError where the other two go on, at another scale.
template <class T>
Result<T> answer_in_range(const Request<T>& request);

template <class T>
Result<T> answer_new(const Request<T>& request);

template <class T>
Report answer_into(MatrixView<T> out, const Request<T>& request);

}  // namespace sketchmul
