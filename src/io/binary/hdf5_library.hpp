#pragma once

#include <string>

// HDF5 drags in network libraries wherever it is packaged, but for the copy inside h5py. So the
// Python package links none, and borrows that copy when it first meets such a file.
namespace sketchmul::io::hdf5 {

struct Lender {
  /// Takes the lock of the library's owner, and returns the path of a loaded library that links it.
  std::string (*acquire)();
  void (*release)();
};

void borrow_library(Lender lender);

}  // namespace sketchmul::io::hdf5
