#include <fmt/format.h>

#include "io/binary/hdf5.hpp"
#include "io/encoding.hpp"
#include "io/formats.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

using hdf5::check;
using hdf5::Handle;

constexpr Index block_bytes = Index{16} << 20U;
constexpr int deepest_group = 8;
constexpr std::size_t most_listed = 10000;

Handle open_object(hid_t parent, const std::string& path) {
  return Handle(H5Oopen(parent, path.c_str(), H5P_DEFAULT));
}

bool is_dataset(hid_t object) {
  return H5Iget_type(object) == H5I_DATASET;
}

/// The strings of an attribute or a dataset, which `read` fetches as the given type.
std::vector<std::string> read_strings(const Handle& type, const Handle& space,
                                      const std::function<herr_t(hid_t, void*)>& read) {
  if (H5Tget_class(type) != H5T_STRING) return {};
  const Index count = check(H5Sget_simple_extent_npoints(space));
  std::vector<std::string> strings;
  if (H5Tis_variable_str(type) > 0) {
    auto pointers = Matrix<char*>::zeros(1, count);
    check(read(type, pointers.data()));
    for (char* text : std::span(pointers.data(), count)) {
      strings.push_back(to_utf8(text == nullptr ? "" : text));
      H5free_memory(text);
    }
    return strings;
  }
  Matrix<char> fixed(count, static_cast<Index>(H5Tget_size(type)));
  check(read(type, fixed.data()));
  for (Index i = 0; i < count; ++i) {
    const std::string_view padded(&fixed(i, 0), fixed.cols());
    strings.push_back(to_utf8(padded.substr(0, padded.find('\0'))));
  }
  return strings;
}

std::string text_attribute(hid_t object, const char* name) {
  if (H5Aexists(object, name) <= 0) return "";
  const Handle attribute(H5Aopen(object, name, H5P_DEFAULT));
  const std::vector<std::string> values =
      read_strings(Handle(H5Aget_type(attribute)), Handle(H5Aget_space(attribute)),
                   [&](hid_t type, void* to) { return H5Aread(attribute, type, to); });
  return values.empty() ? "" : values[0];
}

bool is_sparse_group(hid_t object) {
  return H5Iget_type(object) == H5I_GROUP && hdf5::exists(object, "data") &&
         hdf5::exists(object, "indices") && hdf5::exists(object, "indptr");
}

bool is_numeric(const Handle& type) {
  const H5T_class_t kind = H5Tget_class(type);
  return kind == H5T_INTEGER || kind == H5T_FLOAT || kind == H5T_ENUM;
}

bool is_matrix(hid_t object) {
  if (!is_dataset(object)) return is_sparse_group(object);
  const std::size_t dimensions = hdf5::shape_of(Handle(H5Dget_space(object))).size();
  return is_numeric(Handle(H5Dget_type(object))) && (dimensions == 1 || dimensions == 2);
}

struct Listing {
  std::vector<std::string> matrices;
  std::vector<std::string> all;

  void add_group(hid_t group, const std::string& prefix, int depth) {
    std::vector<std::string> names;
    const auto keep = [](hid_t, const char* name, const H5L_info_t* link, void* to) -> herr_t {
      if (link->type == H5L_TYPE_HARD) static_cast<std::vector<std::string>*>(to)->push_back(name);
      return 0;
    };
    check(H5Literate(group, H5_INDEX_NAME, H5_ITER_INC, nullptr, keep, &names));
    for (const std::string& name : names) {
      if (all.size() >= most_listed) return;
      const Handle object = open_object(group, name);
      all.push_back(fmt::format("{}/{}", prefix, name));
      if (is_matrix(object)) {
        matrices.push_back(all.back());
      } else if (H5Iget_type(object) == H5I_GROUP && depth < deepest_group) {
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
  if (wanted.empty() && !listing.matrices.empty()) return choose_member(listing.matrices, request);
  throw DataError(
      fmt::format("it has no {}; it holds {}", wanted.empty() ? "matrix" : excerpt(wanted),
                  list_members(listing.matrices.empty() ? listing.all : listing.matrices)));
}

/// The type in which HDF5 is asked for the elements.
Handle memory_type(const Handle& stored) {
  if (H5Tget_class(stored) == H5T_COMPOUND && H5Tget_nmembers(stored) == 2 &&
      (H5Tget_member_index(stored, "i") >= 0 || H5Tget_member_index(stored, "imag") >= 0)) {
    refuse_complex();
  }
  if (!is_numeric(stored)) throw DataError("the dataset does not hold plain numbers");
  if (H5Tget_class(stored) != H5T_FLOAT) return Handle(H5Tget_native_type(stored, H5T_DIR_ASCEND));
  return Handle(H5Tcopy(H5Tget_size(stored) <= 4 ? H5T_NATIVE_FLOAT : H5T_NATIVE_DOUBLE));
}

Element element_for(const Handle& type) {
  const Kind kind = H5Tget_class(type) == H5T_FLOAT     ? Kind::floating
                    : H5Tget_sign(type) == H5T_SGN_NONE ? Kind::unsigned_integer
                                                        : Kind::signed_integer;
  const Element element{kind, static_cast<Index>(H5Tget_size(type))};
  if (!element.is_supported()) throw DataError("the dataset's type of number is not supported");
  return element;
}

class Hdf5Reader {
 public:
  Hdf5Reader(std::shared_ptr<const Storage> bytes, const Request& request)
      : bytes_(std::move(bytes)), request_(request) {}

  Contents read() const {
    const std::string name = request_.path == "-" ? "/dev/stdin" : request_.path;
    const Handle file(H5Fopen(name.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT));
    // HDF5 opens the file anew, and the offsets that it finds must be those of ours.
    if (request_.path != "-" && !bytes_->is_at_path()) {
      throw IoError(fmt::format("{} was replaced while in use", request_.path));
    }
    const std::string path = choose_path(file, request_);
    const Handle object = open_object(file, path);
    FileInfo info{.format = "HDF5", .notes = {"dataset " + excerpt(path)}};
    const bool features = path == "X" || path == "/X" || path.find("layers/") <= 1;
    if (is_dataset(object)) {
      const Array dense = array(object);
      if (features) info.column_names = variable_names(file, dense.cols());
      return {dense, info};
    }
    if (!is_sparse_group(object)) {
      Listing listing;
      listing.add_group(object, path, 0);
      throw DataError(
          fmt::format("{} is a group, which holds {}", excerpt(path), list_members(listing.all)));
    }
    const SparseArrays arrays = sparse(object);
    if (features) info.column_names = variable_names(file, arrays.cols);
    return {arrays, info};
  }

 private:
  /// A dataset that lies in one piece in this very file is read from there, without HDF5.
  std::optional<Index> offset_of(const Handle& dataset, Index bytes) const {
    const haddr_t offset = H5Dget_offset(dataset);
    if (offset == HADDR_UNDEF || H5Dget_storage_size(dataset) != static_cast<hsize_t>(bytes))
      return {};
    std::string holder(check(H5Fget_name(dataset, nullptr, 0)), 0);
    check(H5Fget_name(dataset, holder.data(), holder.size() + 1));
    if (holder != request_.path) return {};
    if (bytes > bytes_->size() || offset > static_cast<haddr_t>(bytes_->size() - bytes)) {
      throw DataError("the file is truncated: the dataset reaches past its end");
    }
    return static_cast<Index>(offset);
  }

  /// Whole chunks if memory allows, so that none is unpacked twice.
  Index rows_per_block(const Handle& dataset, const Array& layout) const {
    const Index row_bytes = std::max<Index>(layout.cols() * layout.element.size, 1);
    const Handle properties(H5Dget_create_plist(dataset));
    hsize_t chunk[2] = {1, 1};
    if (H5Pget_layout(properties) == H5D_CHUNKED) check(H5Pget_chunk(properties, 2, chunk));
    const Index wanted = round_up(ceil_div(block_bytes, row_bytes),
                                  std::max<Index>(static_cast<Index>(chunk[0]), 1));
    return std::max<Index>(std::min({wanted, request_.share() / row_bytes, layout.rows()}), 1);
  }

  Array array(const Handle& dataset) const {
    const Handle stored(H5Dget_type(dataset));
    const Handle type = memory_type(stored);
    Array array{element_for(type), hdf5::shape_of(Handle(H5Dget_space(dataset))), false, bytes_};
    if (array.shape.empty() || array.shape.size() > 2 || array.bytes() == 0) return array;
    if (const auto offset = offset_of(dataset, array.bytes());
        offset && H5Tequal(stored, type) > 0) {
      array.offset = *offset;
      return array;
    }
    const std::shared_ptr<Storage> spool = request_.spool();
    spool->expect(array.bytes());
    const Range rows{0, array.rows()};
    Matrix<char> block(rows_per_block(dataset, array), array.cols() * array.element.size);
    request_.context.stage("reading");
    for (Index i = 0; i < rows.pieces(block.rows()); ++i) {
      const Range piece = rows.piece(i, block.rows());
      const hdf5::RowSelection selection(array.shape, piece);
      check(H5Dread(dataset, type, selection.memory, selection.file, H5P_DEFAULT, block.data()));
      spool->append({block.data(), static_cast<std::size_t>(piece.count * block.cols())});
      request_.context.poll(static_cast<double>(piece.end()) / static_cast<double>(rows.count));
    }
    array.storage = spool;
    return array;
  }

  /// AnnData's layout, under the names of its old and new versions.
  SparseArrays sparse(const Handle& group) const {
    const bool old = H5Aexists(group, "h5sparse_format") > 0;
    const char* shape_name = old ? "h5sparse_shape" : "shape";
    if (H5Aexists(group, shape_name) <= 0)
      throw DataError("its sparse matrix has no shape attribute");
    const Handle shape(H5Aopen(group, shape_name, H5P_DEFAULT));
    if (H5Sget_simple_extent_npoints(Handle(H5Aget_space(shape))) != 2) {
      throw DataError("its sparse matrix does not have two dimensions");
    }
    Index extents[2] = {};
    check(H5Aread(shape, H5T_NATIVE_INT64, extents));
    SparseArrays arrays{
        parse_sparse_format(text_attribute(group, old ? "h5sparse_format" : "encoding-type")),
        extents[0],
        extents[1],
        array(open_object(group, "indptr")),
        array(open_object(group, "indices")),
        array(open_object(group, "data"))};
    if (arrays.format == SparseFormat::csc) std::swap(arrays.row_index, arrays.col_index);
    return arrays;
  }

  /// The index of AnnData's `var`, if there is one of the right length.
  static std::vector<std::string> variable_names(hid_t file, Index count) {
    if (!hdf5::exists(file, "var")) return {};
    const Handle table = open_object(file, "var");
    const std::string index = text_attribute(table, "_index");
    if (index.empty() || !hdf5::exists(table, index)) return {};
    const Handle stored = open_object(table, index);
    if (!is_dataset(stored) && !hdf5::exists(stored, "values")) return {};
    const Handle names = open_object(stored, is_dataset(stored) ? "." : "values");
    const Handle space(H5Dget_space(names));
    if (H5Sget_simple_extent_npoints(space) != count) return {};
    return read_strings(Handle(H5Dget_type(names)), space, [&](hid_t type, void* to) {
      return H5Dread(names, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, to);
    });
  }

  std::shared_ptr<const Storage> bytes_;
  const Request& request_;
};

}  // namespace

bool is_hdf5(std::string_view start) {
  return start.starts_with("\x89HDF\r\n\x1A\n");
}

Contents read_hdf5(Stream& stream, const Request& request) {
  const hdf5::Access access;
  return Hdf5Reader(require_file(stream, "HDF5"), request).read();
}

}  // namespace sketchmul::io
