#pragma once

#include "io/binary/hdf5.hpp"
#include "io/reader.hpp"

// A netCDF-4 file is an HDF5 file whose attributes say what the stored numbers stand for.
namespace sketchmul::io {

/// The values that a dataset's stored numbers stand for: themselves, unless it has such attributes.
Array unpack_netcdf(hid_t dataset, Array stored, const Request& request, FileInfo& info);

/// Whether a dataset only gives the coordinates along an axis of others.
bool is_coordinate(hid_t dataset);

}  // namespace sketchmul::io
