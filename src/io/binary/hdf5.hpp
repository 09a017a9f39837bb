#pragma once

#include <hdf5.h>

#include <string>
#include <utility>
#include <vector>

#include "core/range.hpp"

// Every function of HDF5 is named through H5(), and every identifier that it keeps in a variable
// through H5_ID(). A borrowed library may be any version from 1.10 on, so only calls that are the
// same in all of them are used, and none of the header's macros that call the library.
#ifdef SKETCHMUL_BORROWED_HDF5
#define H5(name) reinterpret_cast<decltype(&H5##name)>(::sketchmul::io::hdf5::symbol("H5" #name))
#define H5_ID(name) (*static_cast<const hid_t*>(::sketchmul::io::hdf5::symbol("H5" #name "_g")))
#else
#define H5(name) H5##name
#define H5_ID(name) H5##name##_g
#endif

// What reading and writing HDF5 share.
namespace sketchmul::io::hdf5 {

// The header's macros for these check the library's version.
constexpr unsigned read_only = 0;
constexpr unsigned read_write = 1;
constexpr unsigned truncate = 2;

void* symbol(const char* name);

/// HDF5 may be built without thread safety, and prints its errors unless told not to. Every call
/// is made while one of these lives.
class Access {
 public:
  Access();
  Access(const Access&) = delete;
  Access& operator=(const Access&) = delete;
  ~Access();

 private:
  H5E_auto2_t printer_ = nullptr;
  void* printer_data_ = nullptr;
};

/// Returns a call's result, or throws DataError with HDF5's reason if it is negative.
hid_t check(hid_t result);

/// Owns an identifier of any kind.
class Handle {
 public:
  explicit Handle(hid_t id) : id_(check(id)) {}
  Handle(Handle&& other) noexcept : id_(std::exchange(other.id_, H5I_INVALID_HID)) {}
  ~Handle() {
    if (id_ >= 0) H5(Idec_ref)(id_);
  }

  operator hid_t() const { return id_; }
  /// For a file, whose last bytes are written when it is closed.
  void close() { check(H5(Idec_ref)(std::exchange(id_, H5I_INVALID_HID))); }

 private:
  hid_t id_;
};

Handle make_space(const std::vector<Index>& shape);
std::vector<Index> shape_of(const Handle& space);

/// The two spaces that move some rows between a dataset and packed memory.
struct RowSelection {
  RowSelection(const std::vector<Index>& shape, Range rows);

  Handle file;
  Handle memory;
};

/// For reading.
Handle open_file(const std::string& path);
/// The name by which the file that holds an object was opened.
std::string file_of(hid_t object);

/// These throw DataError for what leads outside the folder of the parent's file. `depth` counts the
/// virtual datasets that have led here.
bool exists(hid_t parent, const std::string& path);
Handle open(hid_t parent, const std::string& path, int depth = 0);
bool is_dataset(hid_t object);
bool is_group(hid_t object);
/// The names in a group that are not links to elsewhere.
std::vector<std::string> members_of(hid_t group);

bool has_attribute(hid_t object, const char* name);
/// Empty if there is no such attribute, or it is of another type.
std::string text_attribute(hid_t object, const char* name);
std::vector<double> number_attribute(hid_t object, const char* name);

/// The strings of a dataset, or of one field of a compound one. Empty if it holds none.
std::vector<std::string> read_strings(hid_t dataset, const char* field = nullptr);
/// All of a small dataset.
std::vector<Index> read_integers(hid_t dataset);

}  // namespace sketchmul::io::hdf5
