#include "source/source_pair.hpp"

#include <fmt/format.h>

#include "sketchmul/error.hpp"
#include "source/cluster.hpp"

namespace sketchmul {
namespace {

/// Whether two operands, each with one term in a row, are one array or one stored matrix.
template <class T>
bool same_view(const Operand<T>& a, const Operand<T>& b) {
  if (a.rows() != b.rows() || a.cols() != b.cols()) return false;
  if (a.dense() && b.dense()) {
    return a.dense()->data == b.dense()->data && a.dense()->row_stride == b.dense()->row_stride &&
           a.dense()->col_stride == b.dense()->col_stride;
  }
  if (a.converted() && b.converted()) return *a.converted() == *b.converted();
  return a.stored() && b.stored() && a.stored()->matrix == b.stored()->matrix &&
         a.stored()->is_transposed == b.stored()->is_transposed;
}

/// What shows only once the sources are open.
template <class T>
bool same_terms(const Source<T>& left, const Source<T>& right) {
  if (left.cluster() != nullptr) return left.cluster()->sides() == 1;
  return left.sparse() && right.sparse() && *left.sparse() == *right.sparse();
}

template <class T>
const Operand<T>* fitting(const Operand<T>& a, const Operand<T>& b, const std::string& a_name,
                          const std::string& b_name) {
  if (a.cols() == b.rows()) return &b;
  throw ShapeError(fmt::format("the inner dimensions differ: {} is {} x {} and {} is {} x {}",
                               a_name, a.rows(), a.cols(), b_name, b.rows(), b.cols()));
}

}  // namespace

template <class T>
SourcePair<T>::SourcePair(const Operand<T>& a, const Operand<T>& b, const std::string& a_name,
                          const std::string& b_name)
    : SourcePair(a, fitting(a, b, a_name, b_name), {a_name, true}, {b_name}) {}

template <class T>
SourcePair<T>::SourcePair(const Operand<T>& left, const Operand<T>* right, SourceName left_name,
                          SourceName right_name) {
  const bool same =
      right == nullptr || same_view(left_name.transposed ? left.transposed() : left, *right);
  left_ = make_source(left, std::move(left_name));
  if (!same) right_ = make_source(*right, std::move(right_name));
  if (!same && same_terms(*left_, *right_)) right_.reset();
}

SKETCHMUL_INSTANTIATE_TYPE(class SourcePair);

}  // namespace sketchmul
