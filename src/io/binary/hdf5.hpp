#pragma once

#include <hdf5.h>

#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "core/range.hpp"

// What reading and writing HDF5 share.
namespace sketchmul::io::hdf5 {

/// HDF5 may be built without thread safety, and prints its errors unless told not to. Every call
/// is made while one of these lives.
class Access {
 public:
  Access();
  Access(const Access&) = delete;
  Access& operator=(const Access&) = delete;
  ~Access();

 private:
  std::unique_lock<std::mutex> lock_;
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
    if (id_ >= 0) H5Idec_ref(id_);
  }

  operator hid_t() const { return id_; }
  /// For a file, whose last bytes are written when it is closed.
  void close() { check(H5Idec_ref(std::exchange(id_, H5I_INVALID_HID))); }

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

bool exists(hid_t parent, const std::string& path);

}  // namespace sketchmul::io::hdf5
