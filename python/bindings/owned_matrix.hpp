#pragma once

#include "convert.hpp"
#include "sketchmul/sampling.hpp"

namespace sketchmul::python {

/// An array, or the tuple (values, columns, offsets, shape).
template <class T>
nb::object to_numpy(OwnedMatrix<T> matrix) {
  if (auto* dense = std::get_if<Matrix<T>>(&matrix)) return to_numpy(std::move(*dense));
  auto& sparse = std::get<SparseMatrix<T>>(matrix);
  return nb::make_tuple(to_numpy(std::move(sparse.values)), to_numpy(std::move(sparse.columns)),
                        to_numpy(std::move(sparse.offsets)),
                        nb::make_tuple(sparse.rows, sparse.cols));
}

}  // namespace sketchmul::python
