#pragma once

#include "io/binary/hdf5.hpp"
#include "io/columns.hpp"

namespace sketchmul::io {

// A netCDF-4 file is an HDF5 file whose attributes say what the stored numbers stand for.

/// The values that a dataset's stored numbers stand for: themselves, unless it has such attributes.
Array unpack_netcdf(hid_t dataset, Array stored, const Request& request, FileInfo& info);

/// Whether a dataset only gives the coordinates along an axis of others.
bool is_coordinate(hid_t dataset);

// Where AnnData and 10x Genomics keep the names of cells and genes. Names that are not there, or
// are in a form that is not known, give an empty list.

/// Whether a sparse matrix is Cell Ranger's, which stores genes as rows.
bool is_10x_group(hid_t group);

/// For the matrix at `path` in the file.
Names cell_names(hid_t file, const std::string& path);
Names gene_names(hid_t file, const std::string& path);

/// How many rows one of AnnData's tables has, or -1 if its names cannot be read.
Index axis_length(hid_t file, const std::string& path);

}  // namespace sketchmul::io
