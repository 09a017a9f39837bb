#include "pass/source_pair.hpp"

#include <fmt/format.h>

#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

bool equal(const IndexView& a, const IndexView& b) {
  if (a.size() != b.size()) return false;
  for (Index i = 0; i < a.size(); ++i) {
    if (a[i] != b[i]) return false;
  }
  return true;
}

template <class T>
bool same_view(const Operand<T>& a, const Operand<T>& b) {
  if (a.rows() != b.rows() || a.cols() != b.cols()) return false;
  if (a.dense() && b.dense()) {
    return a.dense()->data == b.dense()->data && a.dense()->row_stride == b.dense()->row_stride &&
           a.dense()->col_stride == b.dense()->col_stride;
  }
  if (a.stored() && b.stored()) {
    return a.stored()->matrix == b.stored()->matrix &&
           a.stored()->is_transposed == b.stored()->is_transposed;
  }
  const SparseView<T>* x = a.sparse();
  const SparseView<T>* y = b.sparse();
  return x && y && x->format == y->format && x->values.data() == y->values.data() &&
         x->values.size() == y->values.size() && equal(x->row_index, y->row_index) &&
         equal(x->col_index, y->col_index);
}

}  // namespace

template <class T>
SourcePair<T>::SourcePair(const Operand<T>& a, const Operand<T>& b, std::string a_name,
                          std::string b_name) {
  if (a.cols() != b.rows()) {
    throw ShapeError(fmt::format("the inner dimensions differ: {} is {} x {} and {} is {} x {}",
                                 a_name, a.rows(), a.cols(), b_name, b.rows(), b.cols()));
  }
  if (!same_view(a.transposed(), b)) left_ = make_source(a, {std::move(a_name), true});
  right_ = make_source(b, {std::move(b_name)});
}

template class SourcePair<float>;
template class SourcePair<double>;

}  // namespace sketchmul
