#include "io/binary/hdf5.hpp"

extern "C" {
#include <lzf.h>
}

#include "sketchmul/error.hpp"

namespace sketchmul::io::hdf5 {
namespace {

std::mutex library_mutex;

std::vector<Index> with_rows(std::vector<Index> shape, Index rows) {
  shape[0] = rows;
  return shape;
}

/// The innermost error has the cause, unless it only tells of a search for a missing filter.
herr_t keep_reason(unsigned /*depth*/, const H5E_error2_t* error, void* reason) {
  auto& text = *static_cast<std::string*>(reason);
  if (text.empty() && error->desc != nullptr && error->maj_num != H5E_PLUGIN) text = error->desc;
  return 0;
}

/// h5py's own filter, which AnnData has used. Its third parameter is the size of a chunk.
std::size_t unpack_lzf(unsigned flags, std::size_t parameter_count, const unsigned* parameters,
                       std::size_t packed, std::size_t* capacity, void** buffer) {
  if ((flags & H5Z_FLAG_REVERSE) == 0 || parameter_count < 3 || packed == 0) return 0;
  void* chunk = H5allocate_memory(parameters[2], false);
  if (chunk == nullptr) return 0;
  const unsigned size =
      lzf_decompress(*buffer, static_cast<unsigned>(packed), chunk, parameters[2]);
  if (size > 0) {
    std::swap(chunk, *buffer);
    *capacity = parameters[2];
  }
  H5free_memory(chunk);
  return size;
}

void register_lzf() {
  constexpr H5Z_filter_t lzf = 32000;
  const H5Z_class2_t filter{H5Z_CLASS_T_VERS, lzf, 0, 1, "lzf", nullptr, nullptr, unpack_lzf};
  if (H5Zfilter_avail(lzf) <= 0) H5Zregister(&filter);
}

}  // namespace

Access::Access() : lock_(library_mutex) {
  H5Eget_auto2(H5E_DEFAULT, &printer_, &printer_data_);
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  register_lzf();
}

Access::~Access() {
  H5Eset_auto2(H5E_DEFAULT, printer_, printer_data_);
}

hid_t check(hid_t result) {
  if (result >= 0) return result;
  std::string reason;
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_reason, &reason);
  std::erase(reason, '\n');
  throw DataError("HDF5 failed: " + reason);
}

Handle make_space(const std::vector<Index>& shape) {
  const std::vector<hsize_t> extents(shape.begin(), shape.end());
  return Handle(H5Screate_simple(static_cast<int>(extents.size()), extents.data(), nullptr));
}

std::vector<Index> shape_of(const Handle& space) {
  std::vector<hsize_t> extents(check(H5Sget_simple_extent_ndims(space)));
  check(H5Sget_simple_extent_dims(space, extents.data(), nullptr));
  return {extents.begin(), extents.end()};
}

RowSelection::RowSelection(const std::vector<Index>& shape, Range rows)
    : file(make_space(shape)), memory(make_space(with_rows(shape, rows.count))) {
  std::vector<hsize_t> start(shape.size());
  std::vector<hsize_t> count(shape.begin(), shape.end());
  start[0] = rows.first;
  count[0] = rows.count;
  check(H5Sselect_hyperslab(file, H5S_SELECT_SET, start.data(), nullptr, count.data(), nullptr));
}

bool exists(hid_t parent, const std::string& path) {
  return H5Lexists(parent, path.c_str(), H5P_DEFAULT) > 0;
}

}  // namespace sketchmul::io::hdf5
