#include <fmt/format.h>

#include "io/binary/hdf5.hpp"
#include "io/formats.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

using hdf5::check;
using hdf5::Handle;

void set_attribute(hid_t object, const char* name, hid_t type, const Handle& space,
                   const void* value) {
  const Handle attribute(H5Acreate2(object, name, type, space, H5P_DEFAULT, H5P_DEFAULT));
  check(H5Awrite(attribute, type, value));
}

/// How AnnData knows what an object is.
void set_encoding(hid_t object, const char* encoding, const char* version) {
  const Handle type(H5Tcopy(H5T_C_S1));
  check(H5Tset_size(type, H5T_VARIABLE));
  check(H5Tset_cset(type, H5T_CSET_UTF8));
  const Handle scalar(H5Screate(H5S_SCALAR));
  set_attribute(object, "encoding-type", type, scalar, &encoding);
  set_attribute(object, "encoding-version", type, scalar, &version);
}

Handle with_parents() {
  Handle properties(H5Pcreate(H5P_LINK_CREATE));
  check(H5Pset_create_intermediate_group(properties, 1));
  return properties;
}

Handle create_dataset(hid_t parent, const std::string& path, hid_t type,
                      const std::vector<Index>& shape) {
  return Handle(H5Dcreate2(parent, path.c_str(), type, hdf5::make_space(shape), with_parents(),
                           H5P_DEFAULT, H5P_DEFAULT));
}

void write_vector(hid_t group, const char* name, hid_t type, Index count, const void* values) {
  const Handle dataset = create_dataset(group, name, type, {count});
  if (count > 0) check(H5Dwrite(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values));
}

void write_sparse(hid_t file, const std::string& path, hid_t type, const Outgoing& matrix,
                  const Outgoing::Sparse& sparse) {
  const Handle group(H5Gcreate2(file, path.c_str(), with_parents(), H5P_DEFAULT, H5P_DEFAULT));
  set_encoding(group, "csr_matrix", "0.1.0");
  const Index shape[] = {matrix.rows, matrix.cols};
  set_attribute(group, "shape", H5T_NATIVE_INT64, hdf5::make_space({2}), shape);
  const Index entries = std::ssize(sparse.columns);
  write_vector(group, "indptr", H5T_NATIVE_INT64, matrix.rows + 1, sparse.offsets.data());
  write_vector(group, "indices", H5T_NATIVE_INT64, entries, sparse.columns.data());
  write_vector(group, "data", type, entries, sparse.values.data());
}

void write_dense(hid_t file, const std::string& path, hid_t type, const Outgoing& matrix) {
  const Handle dataset = create_dataset(file, path, type, matrix.shape());
  set_encoding(dataset, "array", "0.2.0");
  const Range rows{0, matrix.cols == 0 ? 0 : matrix.rows};
  for (Index i = 0; i < rows.pieces(matrix.rows_per_block()); ++i) {
    const Range piece = rows.piece(i, matrix.rows_per_block());
    const hdf5::RowSelection selection(matrix.shape(), piece);
    check(H5Dwrite(dataset, type, selection.memory, selection.file, H5P_DEFAULT,
                   matrix.read(piece).data()));
    matrix.context.poll(static_cast<double>(piece.end()) / static_cast<double>(rows.count));
  }
}

/// A group that is not itself a matrix holds other data, which a slip of the path must not erase.
void remove_old(hid_t file, const std::string& path) {
  if (!hdf5::exists(file, path)) return;
  const Handle old(H5Oopen(file, path.c_str(), H5P_DEFAULT));
  if (H5Iget_type(old) == H5I_GROUP && !hdf5::exists(old, "indptr")) {
    throw DataError(fmt::format("{} is a group, which would be lost", excerpt(path)));
  }
  check(H5Ldelete(file, path.c_str(), H5P_DEFAULT));
}

}  // namespace

void write_hdf5(const Outgoing& matrix, Output& output) {
  const bool joins = matrix.joins_file();
  if (joins) copy_existing(matrix, output);
  // HDF5 cannot close a file that it fails to write, and then crashes when the process ends.
  constexpr Index overhead = Index{1} << 16U;
  output.check_room(overhead + (matrix.sparse
                                    ? 16 * std::ssize(matrix.sparse->columns) + 8 * matrix.rows
                                    : matrix.bytes()));
  const char* temporary = output.temporary_path().c_str();
  const std::string path = matrix.member.empty() ? "X" : matrix.member;
  const hdf5::Access access;
  Handle file(joins ? H5Fopen(temporary, H5F_ACC_RDWR, H5P_DEFAULT)
                    : H5Fcreate(temporary, H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT));
  const hid_t type = matrix.element.size == 4 ? H5T_NATIVE_FLOAT : H5T_NATIVE_DOUBLE;
  remove_old(file, path);
  if (matrix.sparse) {
    write_sparse(file, path, type, matrix, *matrix.sparse);
  } else {
    write_dense(file, path, type, matrix);
  }
  file.close();
}

}  // namespace sketchmul::io
