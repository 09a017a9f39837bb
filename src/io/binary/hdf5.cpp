#include "io/binary/hdf5.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#ifndef SKETCHMUL_BORROWED_HDF5
extern "C" {
#include <lzf.h>
}
#endif

#include <cerrno>
#include <climits>
#include <filesystem>
#include <functional>
#include <mutex>

#include "io/formats.hpp"

namespace sketchmul::io::hdf5 {
namespace {

std::mutex library_mutex;
void* borrowed = RTLD_DEFAULT;

void lock_library() {
  if (hdf5_lender.acquire == nullptr) return library_mutex.lock();
  const std::string path = hdf5_lender.acquire();
  if (borrowed != RTLD_DEFAULT) return;
  // A search through this handle goes on in the libraries that it links.
  void* handle = dlopen(path.c_str(), RTLD_LAZY | RTLD_NOLOAD);
  if (handle == nullptr || dlsym(handle, "H5open") == nullptr) {
    hdf5_lender.release();
    throw IoError(fmt::format("{} does not link a shared HDF5 library", path));
  }
  borrowed = handle;
}

std::vector<Index> with_rows(std::vector<Index> shape, Index rows) {
  shape[0] = rows;
  return shape;
}

/// The innermost error has the cause, unless it only tells of a search for a missing filter.
herr_t keep_reason(unsigned /*depth*/, const H5E_error2_t* error, void* reason) {
  auto& text = *static_cast<std::string*>(reason);
  if (text.empty() && error->desc != nullptr && error->maj_num != H5_ID(E_PLUGIN))
    text = error->desc;
  return 0;
}

#ifdef SKETCHMUL_BORROWED_HDF5
void register_lzf() {}  // h5py has its own.
#else
/// h5py's filter. Its third parameter is the size of a chunk, but for strings there is none.
std::size_t unpack_lzf(unsigned flags, std::size_t parameter_count, const unsigned* parameters,
                       std::size_t packed, std::size_t* capacity, void** buffer) {
  if ((flags & H5Z_FLAG_REVERSE) == 0 || packed == 0) return 0;
  std::size_t room = parameter_count >= 3 && parameters[2] > 0 ? parameters[2] : 4 * packed;
  for (; room <= std::numeric_limits<unsigned>::max(); room *= 2) {
    void* chunk = H5(allocate_memory)(room, false);
    if (chunk == nullptr) return 0;
    const unsigned size =
        lzf_decompress(*buffer, static_cast<unsigned>(packed), chunk, static_cast<unsigned>(room));
    const bool too_small = size == 0 && errno == E2BIG;
    if (size > 0) {
      std::swap(chunk, *buffer);
      *capacity = room;
    }
    H5(free_memory)(chunk);
    if (!too_small) return size;
  }
  return 0;
}

void register_lzf() {
  constexpr H5Z_filter_t lzf = 32000;
  const H5Z_class2_t filter{H5Z_CLASS_T_VERS, lzf, 0, 1, "lzf", nullptr, nullptr, unpack_lzf};
  if (H5(Zfilter_avail)(lzf) <= 0) H5(Zregister)(&filter);
}
#endif

/// `count` strings of this type, which `read` puts in a buffer.
std::vector<std::string> decode_strings(const Handle& type, Index count,
                                        const std::function<herr_t(void*)>& read) {
  if (H5(Tget_class)(type) != H5T_STRING || count == 0) return {};
  std::vector<std::string> strings;
  if (H5(Tis_variable_str)(type) > 0) {
    auto pointers = Matrix<char*>::zeros(1, count);
    check(read(pointers.data()));
    for (char* text : std::span(pointers.data(), count)) {
      strings.push_back(to_utf8(text == nullptr ? "" : text));
      H5(free_memory)(text);
    }
    return strings;
  }
  Matrix<char> fixed(count, static_cast<Index>(H5(Tget_size)(type)));
  check(read(fixed.data()));
  for (Index i = 0; i < count; ++i) {
    const std::string_view padded(&fixed(i, 0), fixed.cols());
    strings.push_back(to_utf8(padded.substr(0, padded.find('\0'))));
  }
  return strings;
}

/// HDF5 looks for a linked file beside the one that links it, and then elsewhere. So the file must
/// be there: `target`, with all symbolic links followed, in or below the folder of `holder`.
bool is_beside(const std::string& holder, const std::filesystem::path& target) {
  std::error_code absent;
  const auto folder = canonical(std::filesystem::absolute(holder).parent_path(), absent);
  const auto file = canonical(folder / target, absent);
  return is_regular_file(file, absent) && file.string().starts_with((folder / "").string());
}

/// Why a link was not followed. An exception cannot pass through HDF5.
thread_local std::string refused_link;

[[noreturn]] void refuse_outside(const std::string& name) {
  throw DataError(fmt::format("it refers to {}, which is not a file in its folder", excerpt(name)));
}

Handle link_rules() {
  Handle rules(H5(Pcreate)(H5_ID(P_CLS_LINK_ACCESS_ID)));
  const auto follow = [](const char* holder, const char*, const char* target, const char*,
                         unsigned*, hid_t, void*) -> herr_t {
    return is_beside(holder, target) ? 0 : (refused_link = target, -1);
  };
  check(H5(Pset_elink_cb)(rules, follow, nullptr));
  return rules;
}

/// A name that HDF5 copies into a buffer, having first been asked for its length.
std::string name_from(const std::function<ssize_t(char*, std::size_t)>& get) {
  std::string name(check(get(nullptr, 0)), 0);
  check(get(name.data(), name.size() + 1));
  return name;
}

/// The numbers of a dataset may lie in raw files, or in the datasets that a virtual one joins.
void require_data_beside(hid_t dataset, const std::string& holder, int depth) {
  constexpr int deepest_virtual = 4;
  const Handle layout(H5(Dget_create_plist)(dataset));
  for (int i = 0; i < H5(Pget_external_count)(layout); ++i) {
    char name[PATH_MAX + 1] = {};
    check(H5(Pget_external)(layout, i, PATH_MAX, name, nullptr, nullptr));
    // These are looked for from the working directory.
    if (!is_beside(holder, std::filesystem::absolute(name))) refuse_outside(name);
  }
  std::size_t sources = 0;
  if (H5(Pget_layout)(layout) == H5D_VIRTUAL) check(H5(Pget_virtual_count)(layout, &sources));
  for (std::size_t i = 0; i < sources; ++i) {
    if (depth == deepest_virtual)
      throw DataError("its virtual datasets are nested past the limit of 4");
    const std::string file = name_from(
        [&](char* to, std::size_t size) { return H5(Pget_virtual_filename)(layout, i, to, size); });
    const std::string path = name_from(
        [&](char* to, std::size_t size) { return H5(Pget_virtual_dsetname)(layout, i, to, size); });
    // A percent sign makes a pattern, which stands for other names than the one that is checked.
    if ((file + path).find('%') != std::string::npos || (file != "." && !is_beside(holder, file))) {
      refuse_outside(file);
    }
    open(file == "." ? open(dataset, "/")
                     : open_file(std::filesystem::path(holder).parent_path() / file),
         path, depth + 1);
  }
}

Index count_of(const Handle& space) {
  return check(H5(Sget_simple_extent_npoints)(space));
}

}  // namespace

void* symbol(const char* name) {
  if (void* address = dlsym(borrowed, name)) return address;
  throw IoError(fmt::format("the HDF5 library has no {}", name));
}

Access::Access() {
  lock_library();
  H5(open)();
  H5(Eget_auto2)(H5E_DEFAULT, &printer_, &printer_data_);
  H5(Eset_auto2)(H5E_DEFAULT, nullptr, nullptr);
  register_lzf();
}

Access::~Access() {
  H5(Eset_auto2)(H5E_DEFAULT, printer_, printer_data_);
  hdf5_lender.release != nullptr ? hdf5_lender.release() : library_mutex.unlock();
}

hid_t check(hid_t result) {
  if (result >= 0) return result;
  if (!refused_link.empty()) refuse_outside(std::exchange(refused_link, {}));
  std::string reason;
  H5(Ewalk2)(H5E_DEFAULT, H5E_WALK_UPWARD, keep_reason, &reason);
  throw DataError("HDF5 failed: " + printable(reason));
}

Handle make_space(const std::vector<Index>& shape) {
  const std::vector<hsize_t> extents(shape.begin(), shape.end());
  return Handle(H5(Screate_simple)(static_cast<int>(extents.size()), extents.data(), nullptr));
}

std::vector<Index> shape_of(const Handle& space) {
  std::vector<hsize_t> extents(check(H5(Sget_simple_extent_ndims)(space)));
  check(H5(Sget_simple_extent_dims)(space, extents.data(), nullptr));
  return {extents.begin(), extents.end()};
}

RowSelection::RowSelection(const std::vector<Index>& shape, Range rows)
    : file(make_space(shape)), memory(make_space(with_rows(shape, rows.count))) {
  std::vector<hsize_t> start(shape.size());
  std::vector<hsize_t> count(shape.begin(), shape.end());
  start[0] = rows.first;
  count[0] = rows.count;
  check(H5(Sselect_hyperslab)(file, H5S_SELECT_SET, start.data(), nullptr, count.data(), nullptr));
}

Handle open_file(const std::string& path) {
  // If this process has the file open already, HDF5 insists on the same way of locking it.
  for (unsigned way = 0;; ++way) {
    const Handle access(H5(Pcreate)(H5_ID(P_CLS_FILE_ACCESS_ID)));
    if (way > 0) check(H5(Pset_file_locking)(access, (way & 1U) != 0, (way & 2U) != 0));
    try {
      return Handle(H5(Fopen)(path.c_str(), read_only, access));
    } catch (const DataError& error) {
      if (way == 4 || !std::string_view(error.what()).ends_with("values don't match")) throw;
    }
  }
}

std::string file_of(hid_t object) {
  return name_from([&](char* to, std::size_t size) { return H5(Fget_name)(object, to, size); });
}

bool exists(hid_t parent, const std::string& path) {
  const htri_t found = H5(Lexists)(parent, path.c_str(), link_rules());
  return (refused_link.empty() ? found : check(-1)) > 0;
}

Handle open(hid_t parent, const std::string& path, int depth) {
  const Handle rules = link_rules();
  Handle object(H5(Oopen)(parent, path.c_str(), rules));
  const std::string holder = file_of(object);
  if (holder != file_of(parent) && !is_beside(file_of(parent), std::filesystem::absolute(holder))) {
    refuse_outside(holder);
  }
  if (is_dataset(object)) require_data_beside(object, holder, depth);
  return object;
}

bool is_dataset(hid_t object) {
  return H5(Iget_type)(object) == H5I_DATASET;
}

bool is_group(hid_t object) {
  return H5(Iget_type)(object) == H5I_GROUP;
}

std::vector<std::string> members_of(hid_t group) {
  std::vector<std::string> names;
  const auto keep = [](hid_t, const char* name, const H5L_info_t* link, void* to) -> herr_t {
    if (link->type == H5L_TYPE_HARD) static_cast<std::vector<std::string>*>(to)->push_back(name);
    return 0;
  };
  // Version 1.12 renamed the call, and changed what it tells of a link, but not its first field.
#ifdef SKETCHMUL_BORROWED_HDF5
  const auto iterate = reinterpret_cast<decltype(&H5Literate)>(
      symbol(dlsym(borrowed, "H5Literate2") != nullptr ? "H5Literate2" : "H5Literate"));
#else
  const auto iterate = &H5Literate;
#endif
  check(iterate(group, H5_INDEX_NAME, H5_ITER_INC, nullptr, keep, &names));
  return names;
}

bool has_attribute(hid_t object, const char* name) {
  return H5(Aexists)(object, name) > 0;
}

std::string text_attribute(hid_t object, const char* name) {
  if (!has_attribute(object, name)) return "";
  const Handle attribute(H5(Aopen)(object, name, H5P_DEFAULT));
  const Handle type(H5(Aget_type)(attribute));
  const std::vector<std::string> values =
      decode_strings(type, count_of(Handle(H5(Aget_space)(attribute))),
                     [&](void* to) { return H5(Aread)(attribute, type, to); });
  return values.empty() ? "" : values[0];
}

std::vector<double> number_attribute(hid_t object, const char* name) {
  if (!has_attribute(object, name)) return {};
  const Handle attribute(H5(Aopen)(object, name, H5P_DEFAULT));
  const H5T_class_t kind = H5(Tget_class)(Handle(H5(Aget_type)(attribute)));
  if (kind != H5T_INTEGER && kind != H5T_FLOAT) return {};
  std::vector<double> values(count_of(Handle(H5(Aget_space)(attribute))));
  if (!values.empty()) check(H5(Aread)(attribute, H5_ID(T_NATIVE_DOUBLE), values.data()));
  return values;
}

std::vector<std::string> read_strings(hid_t dataset, const char* field) {
  const Handle stored(H5(Dget_type)(dataset));
  const Index count = count_of(Handle(H5(Dget_space)(dataset)));
  const auto read_as = [&](hid_t type, void* to) {
    return H5(Dread)(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, to);
  };
  if (field == nullptr) {
    return decode_strings(stored, count, [&](void* to) { return read_as(stored, to); });
  }
  if (H5(Tget_class)(stored) != H5T_COMPOUND || H5(Tget_member_index)(stored, field) < 0) return {};
  const Handle type(H5(Tget_member_type)(stored, H5(Tget_member_index)(stored, field)));
  const Handle alone(H5(Tcreate)(H5T_COMPOUND, H5(Tget_size)(type)));
  check(H5(Tinsert)(alone, field, 0, type));
  return decode_strings(type, count, [&](void* to) { return read_as(alone, to); });
}

std::vector<Index> read_integers(hid_t dataset) {
  Matrix<Index> values(1, count_of(Handle(H5(Dget_space)(dataset))));
  if (values.size() == 0) return {};
  check(H5(Dread)(dataset, H5_ID(T_NATIVE_INT64), H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data()));
  return {values.data(), values.data() + values.size()};
}

}  // namespace sketchmul::io::hdf5
