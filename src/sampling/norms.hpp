#pragma once

#include <vector>

#include "core/context.hpp"
#include "pass/source.hpp"

namespace sketchmul {

/// The norm of each term, from one pass. It is zero only for a term of zeros, however small or
/// large the entries. Throws DataError at a NaN or an infinity.
template <class T>
std::vector<double> term_norms(Context& context, const Source<T>& source);

/// The norms of the two factors of each term of a product.
struct TermNorms {
  std::vector<double> left;
  std::vector<double> right;
};

/// Reads once if the two sources are one.
template <class T>
TermNorms term_norms(Context& context, const Source<T>& left, const Source<T>& right) {
  TermNorms norms{term_norms(context, left), {}};
  norms.right = &left == &right ? norms.left : term_norms(context, right);
  return norms;
}

}  // namespace sketchmul
