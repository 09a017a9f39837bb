#include <fmt/format.h>

#include <array>

#include "io/binary/hdf5_conventions.hpp"
#include "io/formats.hpp"

namespace sketchmul::io {
namespace {

using hdf5::check;
using hdf5::Handle;

void set_attribute(hid_t object, const char* name, hid_t type, const Handle& space,
                   const void* value) {
  const Handle attribute(H5(Acreate2)(object, name, type, space, H5P_DEFAULT, H5P_DEFAULT));
  if (value != nullptr) check(H5(Awrite)(attribute, type, value));
}

Handle string_type() {
  Handle type(H5(Tcopy)(H5_ID(T_C_S1)));
  check(H5(Tset_size)(type, H5T_VARIABLE));
  check(H5(Tset_cset)(type, H5T_CSET_UTF8));
  return type;
}

void set_text(hid_t object, const char* name, const char* text) {
  set_attribute(object, name, string_type(), Handle(H5(Screate)(H5S_SCALAR)), &text);
}

/// How AnnData knows what an object is.
void set_encoding(hid_t object, const char* encoding, const char* version) {
  set_text(object, "encoding-type", encoding);
  set_text(object, "encoding-version", version);
}

Handle with_parents() {
  Handle properties(H5(Pcreate)(H5_ID(P_CLS_LINK_CREATE_ID)));
  check(H5(Pset_create_intermediate_group)(properties, 1));
  return properties;
}

Handle create_dataset(hid_t parent, const std::string& path, hid_t type,
                      const std::vector<Index>& shape) {
  return Handle(H5(Dcreate2)(parent, path.c_str(), type, hdf5::make_space(shape), with_parents(),
                             H5P_DEFAULT, H5P_DEFAULT));
}

Handle create_group(hid_t parent, const std::string& path) {
  return Handle(H5(Gcreate2)(parent, path.c_str(), with_parents(), H5P_DEFAULT, H5P_DEFAULT));
}

void write_vector(hid_t group, const char* name, hid_t type, Index count, const void* values) {
  const Handle dataset = create_dataset(group, name, type, {count});
  if (count > 0) check(H5(Dwrite)(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values));
}

void write_sparse(hid_t file, const std::string& path, hid_t type, const Outgoing& matrix,
                  const Outgoing::Sparse& sparse) {
  const Handle group = create_group(file, path);
  set_encoding(group, "csr_matrix", "0.1.0");
  const Index shape[] = {matrix.rows, matrix.cols};
  set_attribute(group, "shape", H5_ID(T_NATIVE_INT64), hdf5::make_space({2}), shape);
  const Index entries = std::ssize(sparse.columns);
  write_vector(group, "indptr", H5_ID(T_NATIVE_INT64), matrix.rows + 1, sparse.offsets.data());
  write_vector(group, "indices", H5_ID(T_NATIVE_INT64), entries, sparse.columns.data());
  write_vector(group, "data", type, entries, sparse.values.data());
}

void write_dense(hid_t file, const std::string& path, hid_t type, const std::vector<Index>& shape,
                 const Outgoing& matrix) {
  const Handle dataset = create_dataset(file, path, type, shape);
  set_encoding(dataset, "array", "0.2.0");
  matrix.for_each_block([&](Range piece) {
    const hdf5::RowSelection selection(shape, piece);
    check(H5(Dwrite)(dataset, type, selection.memory, selection.file, H5P_DEFAULT,
                     matrix.read(piece).data()));
  });
}

/// A group that is not itself a matrix holds other data, which a slip of the path must not erase.
void remove_old(hid_t file, const std::string& path) {
  if (!hdf5::exists(file, path)) return;
  const Handle old = hdf5::open(file, path);
  if (H5(Iget_type)(old) == H5I_GROUP && !hdf5::exists(old, "indptr")) {
    throw DataError(fmt::format("{} is a group, which would be lost", excerpt(path)));
  }
  check(H5(Ldelete)(file, path.c_str(), H5P_DEFAULT));
}

/// One of AnnData's tables, with only an index. One that is there already must have as many rows.
void ensure_axis(hid_t file, const std::string& path, Index count, Names names) {
  if (hdf5::exists(file, path)) {
    const Index held = axis_length(file, path);
    if (held < 0 || held == count) return;
    throw DataError(fmt::format("its {} has {} entries, but the matrix has {}", path, held, count));
  }
  const Handle table = create_group(file, path);
  set_encoding(table, "dataframe", "0.2.0");
  set_text(table, "_index", "_index");
  set_attribute(table, "column-order", H5_ID(T_NATIVE_DOUBLE), hdf5::make_space({0}), nullptr);
  while (std::ssize(names) < count) names.push_back(std::to_string(names.size()));
  std::vector<const char*> pointers;
  pointers.reserve(count);
  for (const std::string& name : names) pointers.push_back(name.c_str());
  write_vector(table, "_index", string_type(), count, pointers.data());
  set_encoding(hdf5::open(table, "_index"), "string-array", "0.2.0");
}

/// Adds what AnnData needs around a matrix: its own marks, and the names of cells and genes.
void prepare_anndata(hid_t file, std::string path, const Outgoing& matrix) {
  struct Slot {
    std::string_view name;
    const char* rows;
    const char* cols;
  };
  static constexpr std::array slots{
      Slot{"X", "obs", "var"},       Slot{"layers/", "obs", "var"}, Slot{"raw/X", "obs", "raw/var"},
      Slot{"obsm/", "obs", nullptr}, Slot{"varm/", "var", nullptr}, Slot{"obsp/", "obs", "obs"},
      Slot{"varp/", "var", "var"},   Slot{"uns/", nullptr, nullptr}};
  path.erase(0, path.find_first_not_of('/'));
  const auto* slot = std::find_if(slots.begin(), slots.end(), [&](const Slot& s) {
    return s.name.ends_with('/') ? path.starts_with(s.name) : path == s.name;
  });
  if (slot == slots.end()) {
    throw DataError(fmt::format(
        "AnnData has no place called {}; use X, raw/X, or a name under layers, obsm, varm, obsp, "
        "varp or uns",
        excerpt(path)));
  }
  if (!matrix.joins_file()) set_encoding(file, "anndata", "0.1.0");
  for (std::size_t end = path.find('/'); end != path.npos; end = path.find('/', end + 1)) {
    const std::string parent = path.substr(0, end);
    if (hdf5::exists(file, parent)) continue;
    set_encoding(create_group(file, parent), parent == "raw" ? "raw" : "dict", "0.1.0");
  }
  if (slot->rows != nullptr) ensure_axis(file, slot->rows, matrix.rows, matrix.options.row_names);
  if (slot->cols != nullptr)
    ensure_axis(file, slot->cols, matrix.cols, matrix.options.column_names);
}

Index room_for_names(const Outgoing& matrix) {
  if (extension_of(matrix.path) != ".h5ad") return 0;
  constexpr Index per_name = 64;
  Index bytes = per_name * (matrix.rows + matrix.cols);
  for (const auto* names : {&matrix.options.row_names, &matrix.options.column_names}) {
    for (const std::string& name : *names) bytes += std::ssize(name);
  }
  return bytes;
}

}  // namespace

void write_hdf5(const Outgoing& matrix, Output& output) {
  const bool joins = matrix.joins_file();
  if (joins) {
    const Stream old = open_stream(matrix.path, matrix.context);
    copy_bytes(*require_file(old, "HDF5"), {0, old.most()}, output, matrix.context);
  }
  // HDF5 cannot close a file that it fails to write, and then crashes when the process ends.
  constexpr Index overhead = Index{1} << 16U;
  output.check_room(
      overhead + room_for_names(matrix) +
      (matrix.sparse ? 16 * std::ssize(matrix.sparse->columns) + 8 * matrix.rows : matrix.bytes()));
  const char* temporary = output.temporary_path().c_str();
  const std::string path = matrix.member.empty() ? "X" : matrix.member;
  const hdf5::Access access;
  Handle file(joins ? H5(Fopen)(temporary, hdf5::read_write, H5P_DEFAULT)
                    : H5(Fcreate)(temporary, hdf5::truncate, H5P_DEFAULT, H5P_DEFAULT));
  const hid_t type = matrix.element.size == 4 ? H5_ID(T_NATIVE_FLOAT) : H5_ID(T_NATIVE_DOUBLE);
  const bool anndata = extension_of(matrix.path) == ".h5ad";
  if (anndata) prepare_anndata(file, path, matrix);
  remove_old(file, path);
  if (matrix.sparse) {
    write_sparse(file, path, type, matrix, *matrix.sparse);
  } else {
    write_dense(file, path, type, anndata ? std::vector{matrix.rows, matrix.cols} : matrix.shape(),
                matrix);
  }
  file.close();
}

}  // namespace sketchmul::io
