#include "kernels/sparse_rows.hpp"

#include "kernels/dispatch.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sparse_rows.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "kernels/vector-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace sketchmul::HWY_NAMESPACE {

/// c += Σ factors[e]·b[terms[e]].
template <class T>
HWY_INLINE void add_combination(T* c, const Index* terms, const T* factors, Index count,
                                MatrixView<const T> b) {
  const hn::ScalableTag<T> d;
  constexpr int vectors = 4;
  Index j = 0;
  for (; j + vectors * lanes<T> <= b.cols; j += vectors * lanes<T>) {
    Vector<T> sums[vectors];
#pragma GCC unroll 4
    for (auto& sum : sums) sum = hn::Zero(d);
    for (Index e = 0; e < count; ++e) {
      const T* row = b.row(terms[e]) + j;
      const auto factor = hn::Set(d, factors[e]);
#pragma GCC unroll 4
      for (int v = 0; v < vectors; ++v) {
        sums[v] = hn::MulAdd(factor, hn::LoadU(d, row + v * lanes<T>), sums[v]);
      }
    }
#pragma GCC unroll 4
    for (int v = 0; v < vectors; ++v) {
      T* to = c + j + v * lanes<T>;
      hn::StoreU(hn::Add(hn::LoadU(d, to), sums[v]), d, to);
    }
  }
  for (; j < b.cols; j += lanes<T>) {
    auto sum = hn::Zero(d);
    for (Index e = 0; e < count; ++e) {
      sum = hn::MulAdd(hn::Set(d, factors[e]), load_up_to(b.row(terms[e]) + j, b.cols - j), sum);
    }
    HWY_ALIGN T spilled[lanes<T>];
    hn::Store(sum, d, spilled);
    for (Index l = 0; l < std::min(lanes<T>, b.cols - j); ++l) c[j + l] += spilled[l];
  }
}

template <class T>
void sparse_times_dense_kernel(T* c, const SparseMatrix<T>& a, Range entries,
                               MatrixView<const T> b) {
  // As many rows of b as the processor can follow at once.
  constexpr Index streams = 16;
  for (Index e = entries.first; e < entries.end(); e += streams) {
    add_combination(c, &a.columns[e], &a.values[e], std::min(streams, entries.end() - e), b);
  }
}

}  // namespace sketchmul::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sketchmul {

template <class T>
void add_sparse_times_dense(T* c, const SparseMatrix<T>& a, Range entries, ConstView<T> b) {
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

template void add_sparse_times_dense(float*, const SparseMatrix<float>&, Range, ConstView<float>);
template void add_sparse_times_dense(double*, const SparseMatrix<double>&, Range,
                                     ConstView<double>);
template void add_sparse_times_sparse(double*, const SparseMatrix<float>&, Range,
                                      const SparseMatrix<float>&, Index, Index);
template void add_sparse_times_sparse(double*, const SparseMatrix<double>&, Range,
                                      const SparseMatrix<double>&, Index, Index);

}  // namespace sketchmul
#endif
