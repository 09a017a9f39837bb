#include "kernels/sparse_rows.hpp"

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sparse_rows.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// c += Σ factors[e]·rows[e], in whole vectors from column j on. Returns the first column left.
template <int Vectors, class T>
HWY_INLINE Index add_combination(T* c, const T* const* rows, const T* factors, Index count, Index j,
                                 Index width) {
  const hn::ScalableTag<T> d;
  constexpr Index step = Vectors * lanes<T>;
  for (; j + step <= width; j += step) {
    Vector<T> sums[Vectors];
#pragma GCC unroll 8
    for (auto& sum : sums) sum = hn::Zero(d);
    for (Index e = 0; e < count; ++e) {
      const T* row = rows[e] + j;
      const auto factor = hn::Set(d, factors[e]);
#pragma GCC unroll 8
      for (int v = 0; v < Vectors; ++v) {
        sums[v] = hn::MulAdd(factor, hn::LoadU(d, row + v * lanes<T>), sums[v]);
      }
    }
#pragma GCC unroll 8
    for (int v = 0; v < Vectors; ++v) {
      T* to = c + j + v * lanes<T>;
      hn::StoreU(hn::Add(hn::LoadU(d, to), sums[v]), d, to);
    }
  }
  if constexpr (Vectors > 1) return add_combination<Vectors / 2>(c, rows, factors, count, j, width);
  return j;
}

template <class T>
void sparse_times_dense_kernel(T* c, const SparseView<T>& a, Range entries, MatrixView<const T> b) {
  for (Index group = 0; group < entries.pieces(sparse_group); ++group) {
    const Range some = entries.piece(group, sparse_group);
    const T* const factors = a.values.data() + some.first;
    const T* rows[sparse_group];
    for (Index e = 0; e < some.count; ++e) rows[e] = b.row(a.col_index[some.first + e]);
    for (Index j = add_combination<8>(c, rows, factors, some.count, 0, b.cols); j < b.cols; ++j) {
      T sum = 0;
      for (Index e = 0; e < some.count; ++e) sum += factors[e] * rows[e][j];
      c[j] += sum;
    }
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void add_sparse_times_dense(T* c, const SparseView<T>& a, Range entries, ConstView<T> b) {
  SKETCHMUL_DISPATCH(sparse_times_dense_kernel<T>)(c, a, entries, b);
}

template <class T>
void add_sparse_times_sparse(double* sums, const SparseMatrix<T>& a, Range entries,
                             const SparseMatrix<T>& b, Index first_term, Index first_column) {
  const Index* const terms = a.columns.data();
  const Index* const offsets = b.offsets.data() + first_term;
  const Index* const columns = b.columns.data();
  const T* const values = b.values.data();
  const Index last = std::ssize(a.columns) - 1;
  for (Index e = entries.first; e < entries.end(); ++e) {
    // The rows of b come in no order that the processor could foresee.
    __builtin_prefetch(offsets + terms[std::min(e + 12, last)] + 1);
    const Index ahead = offsets[terms[std::min(e + 6, last)] + 1];
#pragma GCC unroll 4
    for (Index back = 1; back < 32; back += 8) {
      __builtin_prefetch(columns + std::max<Index>(ahead - back, 0));
      if (back % (64 / sizeof(T)) == 1)
        __builtin_prefetch(values + std::max<Index>(ahead - back, 0));
    }

    const double factor = a.values[e];
    const Index first = offsets[terms[e]];
    Index f = offsets[terms[e] + 1];
    for (; f - 4 >= first && columns[f - 4] >= first_column; f -= 4) {
#pragma GCC unroll 4
      for (Index g = f - 4; g < f; ++g) sums[columns[g]] += factor * values[g];
    }
    for (--f; f >= first && columns[f] >= first_column; --f) sums[columns[f]] += factor * values[f];
  }
}

template void add_sparse_times_dense(float*, const SparseView<float>&, Range, ConstView<float>);
template void add_sparse_times_dense(double*, const SparseView<double>&, Range, ConstView<double>);
SKETCHMUL_INSTANTIATE(add_sparse_times_sparse);

}  // namespace sketchmul
#endif
