#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <span>
#include <type_traits>

#include "sketchmul/error.hpp"
#include "sketchmul/matrix.hpp"
#include "sketchmul/sparse.hpp"

// Optional: views between Eigen and Sketchmul. Nothing is copied, so what is viewed must outlive
// the view.
namespace sketchmul {
namespace detail {

/// Whether the numbers may be the object's own, as a constant Ref's are if it had to copy them.
template <class E>
constexpr bool owns_numbers = std::is_base_of_v<Eigen::PlainObjectBase<E>, E>;
template <class T, int options, class I>
constexpr bool owns_numbers<Eigen::SparseMatrix<T, options, I>> = true;
template <class Plain, int options, class Stride>
constexpr bool owns_numbers<Eigen::Ref<const Plain, options, Stride>> = true;

/// A variable, or a map, block or transpose of one. A temporary matrix would leave a view dangling.
template <class E>
concept Lasting = std::is_lvalue_reference_v<E> || !owns_numbers<std::remove_cvref_t<E>>;

template <class E, class Plain = std::remove_cvref_t<E>>
concept StoredDense = (Plain::Flags & Eigen::DirectAccessBit) != 0 && Lasting<E>;

template <class E, class Plain = std::remove_cvref_t<E>>
concept StoredSparse = (Plain::Flags & Eigen::CompressedAccessBit) != 0 && Lasting<E>;

}  // namespace detail

/// A dense matrix, map or block. Unless it is constant, the view can be the output of a product.
template <detail::StoredDense E>
auto view(E&& dense) {
  auto& matrix = dense.derived();
  using Scalar = std::remove_pointer_t<decltype(matrix.data())>;
  return MatrixView<Scalar>{matrix.data(), matrix.rows(), matrix.cols(), matrix.rowStride(),
                            matrix.colStride()};
}

/// A sparse matrix or map. Throws ArgumentError unless it is compressed.
template <detail::StoredSparse E>
auto view(E&& sparse) {
  const auto& matrix = sparse.derived();
  const auto* starts = matrix.outerIndexPtr();
  if (!matrix.isCompressed() || starts == nullptr || starts[0] != 0) {
    throw ArgumentError("only a whole sparse matrix has a view, and only after makeCompressed()");
  }
  using Plain = std::remove_cvref_t<E>;
  using Indices = std::span<const typename Plain::StorageIndex>;
  const auto count = static_cast<std::size_t>(matrix.nonZeros());
  const SparseView<typename Plain::Scalar> by_outer{SparseFormat::csr,
                                                    matrix.outerSize(),
                                                    matrix.innerSize(),
                                                    Indices(starts, matrix.outerSize() + 1),
                                                    Indices(matrix.innerIndexPtr(), count),
                                                    {matrix.valuePtr(), count}};
  return Plain::IsRowMajor ? by_outer : by_outer.transposed();
}

/// A vector whose entries are adjacent, as weights or probabilities.
template <detail::StoredDense E, class Plain = std::remove_cvref_t<E>>
requires(Plain::IsVectorAtCompileTime != 0 &&
         Plain::InnerStrideAtCompileTime ==
             1) std::span<const typename Plain::Scalar> as_span(E&& vector) {
  return {vector.derived().data(), static_cast<std::size_t>(vector.size())};
}

template <class T>
auto as_eigen(const Matrix<T>& matrix) {
  using RowMajor = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  return Eigen::Map<const RowMajor>(matrix.data(), matrix.rows(), matrix.cols());
}

template <class T>
void as_eigen(Matrix<T>&& temporary) = delete;

}  // namespace sketchmul
