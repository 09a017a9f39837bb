#include <fmt/format.h>

#include <cmath>

#include "io/binary/hdf5_conventions.hpp"
#include "io/formats.hpp"

namespace sketchmul::io {
namespace {

using hdf5::check;
using hdf5::Handle;
using hdf5::is_dataset;
using hdf5::text_attribute;

constexpr Index block_bytes = Index{16} << 20U;
constexpr int deepest_group = 8;
constexpr std::size_t most_listed = 10000;

bool is_sparse_group(hid_t object) {
  return hdf5::is_group(object) && hdf5::exists(object, "data") &&
         hdf5::exists(object, "indices") && hdf5::exists(object, "indptr");
}

bool is_numeric(const Handle& type) {
  const H5T_class_t kind = H5(Tget_class)(type);
  return kind == H5T_INTEGER || kind == H5T_FLOAT || kind == H5T_ENUM;
}

bool is_matrix(hid_t object) {
  if (!is_dataset(object)) return is_sparse_group(object);
  const std::size_t dimensions = hdf5::shape_of(Handle(H5(Dget_space)(object))).size();
  return is_numeric(Handle(H5(Dget_type)(object))) && (dimensions == 1 || dimensions == 2);
}

struct Listing {
  Names matrices;
  Names variables;  ///< The matrices that are not coordinates of others.
  Names all;
  Names data;  ///< All but the groups that only hold others.

  void add_group(hid_t group, const std::string& prefix, int depth) {
    for (const std::string& name : hdf5::members_of(group)) {
      if (all.size() >= most_listed) return;
      all.push_back(fmt::format("{}/{}", prefix, name));
      std::optional<Handle> opened;
      try {
        opened.emplace(hdf5::open(group, name));
      } catch (const DataError&) {
        // It is an error only if it is chosen.
        matrices.push_back(all.back());
        data.push_back(all.back().substr(1));
        continue;
      }
      const Handle& object = *opened;
      if (is_dataset(object) || is_matrix(object) || depth == deepest_group)
        data.push_back(all.back().substr(1));
      if (is_matrix(object)) {
        matrices.push_back(all.back());
        if (!is_coordinate(object)) variables.push_back(all.back());
      } else if (hdf5::is_group(object) && depth < deepest_group) {
        add_group(object, std::string(all.back()), depth + 1);
      }
    }
  }
};

std::string choose_path(hid_t file, const Request& request) {
  const bool anndata =
      text_attribute(file, "encoding-type") == "anndata" || extension_of(request.path) == ".h5ad";
  std::string wanted = request.member.empty() && anndata ? "X" : request.member;
  if (!wanted.empty() && hdf5::exists(file, wanted)) return wanted;
  Listing listing;
  listing.add_group(file, "", 0);
  // Where the variables have three dimensions, a lone matrix is more likely their bounds.
  if (wanted.empty() && listing.variables.size() == 1 &&
      listing.matrices.size() == listing.all.size()) {
    return listing.variables[0];
  }
  if (wanted.empty() && !listing.matrices.empty()) return choose_member(listing.matrices, request);
  throw DataError(
      fmt::format("it has no {}; it holds {}", wanted.empty() ? "matrix" : excerpt(wanted),
                  list_members(listing.matrices.empty() ? listing.all : listing.matrices)));
}

/// The type in which HDF5 is asked for the elements.
Handle memory_type(const Handle& stored) {
  constexpr int complex_class = 11;  // From version 2 on.
  if (H5(Tget_class)(stored) == complex_class ||
      (H5(Tget_class)(stored) == H5T_COMPOUND && H5(Tget_nmembers)(stored) == 2 &&
       (H5(Tget_member_index)(stored, "i") >= 0 || H5(Tget_member_index)(stored, "imag") >= 0))) {
    refuse_complex();
  }
  if (!is_numeric(stored)) throw DataError("the dataset does not hold plain numbers");
  if (H5(Tget_class)(stored) != H5T_FLOAT)
    return Handle(H5(Tget_native_type)(stored, H5T_DIR_ASCEND));
  return Handle(
      H5(Tcopy)(H5(Tget_size)(stored) <= 4 ? H5_ID(T_NATIVE_FLOAT) : H5_ID(T_NATIVE_DOUBLE)));
}

Element element_for(const Handle& type) {
  const Kind kind = H5(Tget_class)(type) == H5T_FLOAT     ? Kind::floating
                    : H5(Tget_sign)(type) == H5T_SGN_NONE ? Kind::unsigned_integer
                                                          : Kind::signed_integer;
  const Element element{kind, static_cast<Index>(H5(Tget_size)(type))};
  if (!element.is_supported()) throw DataError("the dataset's type of number is not supported");
  return element;
}

class Hdf5Reader {
 public:
  Hdf5Reader(std::shared_ptr<const Storage> bytes, const Request& request)
      : bytes_(std::move(bytes)), request_(request) {}

  Contents read() const {
    const std::string name = request_.path == "-" ? "/dev/stdin" : request_.path;
    const Handle file = hdf5::open_file(name);
    // A library that is shared with h5py would join its open file, whose bytes are not all written.
    unsigned intent = 0;
    check(H5(Fget_intent)(file, &intent));
    if ((intent & hdf5::read_write) != 0) {
      throw DataError("this program has it open for writing; close it first");
    }
    // HDF5 opens the file anew, and the offsets that it finds must be those of ours.
    if (request_.path != "-" && !bytes_->is_at_path()) {
      throw IoError(fmt::format("{} was replaced while in use", request_.path));
    }
    const std::string path = choose_path(file, request_);
    const Handle object = hdf5::open(file, path);
    FileInfo info{.format = "HDF5", .notes = {"dataset " + excerpt(path)}};
    if (is_dataset(object)) {
      const Array dense = unpack_netcdf(object, array(object), request_, info);
      add_names(file, path, dense.rows(), dense.cols(), info);
      return {dense, info};
    }
    if (!is_sparse_group(object)) {
      Listing listing;
      listing.add_group(object, path, 0);
      throw DataError(
          fmt::format("{} is a group, which holds {}", excerpt(path), list_members(listing.all)));
    }
    const SparseArrays arrays = sparse(object, info);
    add_names(file, path, arrays.rows, arrays.cols, info);
    return {arrays, info};
  }

 private:
  /// A dataset that lies in one piece in this very file is read from there, without HDF5.
  std::optional<Index> offset_of(const Handle& dataset, Index bytes) const {
    const haddr_t offset = H5(Dget_offset)(dataset);
    if (offset == HADDR_UNDEF || H5(Dget_storage_size)(dataset) != static_cast<hsize_t>(bytes))
      return {};
    if (hdf5::file_of(dataset) != request_.path) return {};
    if (bytes > bytes_->size() || offset > static_cast<haddr_t>(bytes_->size() - bytes)) {
      throw DataError("the file is truncated: the dataset reaches past its end");
    }
    return static_cast<Index>(offset);
  }

  /// Whole chunks if memory allows, so that none is unpacked twice.
  Index rows_per_block(const Handle& dataset, const Array& layout) const {
    const Index row_bytes = std::max<Index>(layout.cols() * layout.element.size, 1);
    const Handle properties(H5(Dget_create_plist)(dataset));
    hsize_t chunk[2] = {1, 1};
    if (H5(Pget_layout)(properties) == H5D_CHUNKED) check(H5(Pget_chunk)(properties, 2, chunk));
    const Index wanted = round_up(ceil_div(block_bytes, row_bytes),
                                  std::max<Index>(static_cast<Index>(chunk[0]), 1));
    return std::max<Index>(std::min({wanted, request_.share() / row_bytes, layout.rows()}), 1);
  }

  Array array(const Handle& dataset) const {
    const Handle stored(H5(Dget_type)(dataset));
    const Handle type = memory_type(stored);
    Array array{element_for(type), hdf5::shape_of(Handle(H5(Dget_space)(dataset))), false, bytes_};
    if (array.shape.empty() || array.shape.size() > 2 || array.bytes() == 0) return array;
    if (const auto offset = offset_of(dataset, array.bytes());
        offset && H5(Tequal)(stored, type) > 0) {
      array.offset = *offset;
      return array;
    }
    const std::shared_ptr<Storage> spool = request_.spool();
    spool->expect(array.bytes());
    Matrix<char> block(rows_per_block(dataset, array), array.cols() * array.element.size);
    request_.context.stage("reading");
    for_each_piece(request_.context, {0, array.rows()}, block.rows(), [&](Range piece) {
      const hdf5::RowSelection selection(array.shape, piece);
      check(H5(Dread)(dataset, type, selection.memory, selection.file, H5P_DEFAULT, block.data()));
      spool->append({block.data(), static_cast<std::size_t>(piece.count * block.cols())});
    });
    array.storage = spool;
    return array;
  }

  /// AnnData's layout, under the names of its old and new versions, or that of 10x Genomics.
  SparseArrays sparse(const Handle& group, FileInfo& info) const {
    const bool old = hdf5::has_attribute(group, "h5sparse_format");
    const std::vector<Index> shape = sparse_shape(group, old ? "h5sparse_shape" : "shape");
    SparseArrays arrays{SparseFormat::csr,
                        shape[0],
                        shape[1],
                        array(hdf5::open(group, "indptr")),
                        array(hdf5::open(group, "indices")),
                        array(hdf5::open(group, "data"))};
    if (is_10x_group(group)) {
      // Genes by cells in compressed columns are cells by genes in compressed rows.
      std::swap(arrays.rows, arrays.cols);
      info.notes.emplace_back("10x Genomics, with cells as rows");
      return arrays;
    }
    const std::string format = text_attribute(group, old ? "h5sparse_format" : "encoding-type");
    if (format.empty() && shape[0] == shape[1]) {
      throw DataError(
          "its square sparse matrix does not say whether it is stored by rows or columns");
    }
    const bool by_rows = arrays.row_index.rows() - 1 == shape[0];
    arrays.format = parse_sparse_format(!format.empty() ? format : by_rows ? "csr" : "csc");
    if (arrays.format == SparseFormat::csc) std::swap(arrays.row_index, arrays.col_index);
    return arrays;
  }

  static std::vector<Index> sparse_shape(const Handle& group, const char* name) {
    std::vector<Index> shape;
    for (const double extent : hdf5::number_attribute(group, name)) {
      shape.push_back(std::abs(extent) < 1e18 ? static_cast<Index>(extent) : -1);
    }
    if (shape.empty() && !hdf5::exists(group, name))
      throw DataError("its sparse matrix has no shape");
    if (shape.empty()) shape = hdf5::read_integers(hdf5::open(group, name));
    if (shape.size() != 2) throw DataError("its sparse matrix does not have two dimensions");
    return shape;
  }

  void add_names(hid_t file, const std::string& path, Index rows, Index cols,
                 FileInfo& info) const {
    info.column_names = gene_names(file, path);
    if (std::ssize(info.column_names) != cols) info.column_names.clear();
    if (request_.options.keep_row_labels) info.row_labels = cell_names(file, path);
    if (std::ssize(info.row_labels) != rows) info.row_labels.clear();
  }

  std::shared_ptr<const Storage> bytes_;
  const Request& request_;
};

}  // namespace

bool is_hdf5(std::string_view start) {
  return start.starts_with("\x89HDF\r\n\x1A\n");
}

Names list_hdf5(Stream& /*stream*/, const std::string& path) {
  const hdf5::Access access;
  Listing listing;
  listing.add_group(hdf5::open_file(path), "", 0);
  return listing.data;
}

Contents read_hdf5(Stream& stream, const Request& request) {
  const hdf5::Access access;
  return Hdf5Reader(require_file(stream, "HDF5"), request).read();
}

}  // namespace sketchmul::io
