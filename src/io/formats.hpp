#pragma once

#include "io/reader.hpp"
#include "io/writer.hpp"

// Each format is recognised by the start of its bytes, read and written in a file of its own.
// One that holds several matrices also lists them, by the names that follow a colon.
namespace sketchmul::io {

class Text;

bool is_npy(std::string_view start);
Contents read_npy(Stream& stream, const Request& request);
void write_npy(const Outgoing& matrix, Output& output);
// The parts of that format which .npz needs too.
struct NpyHeader {
  std::string type;  ///< As NumPy spells it, such as "<f4".
  std::vector<Index> shape;
  bool fortran_order = false;
};
NpyHeader read_npy_header(Stream& stream);
/// Reads the header, and takes the numbers behind it.
Array read_npy_array(Stream& stream, const Request& request);
std::string npy_type(Element element);
std::string encode_npy_header(std::string_view type, const std::vector<Index>& shape);

/// An .npz, or any other file in an archive.
bool is_zip(std::string_view start);
Contents read_zip(Stream& stream, const Request& request);
Names list_npz(Stream& stream, const std::string& path);
void write_npz(const Outgoing& matrix, Output& output);

/// HDF5 drags in network libraries wherever it is packaged, but for the copy inside h5py. So the
/// Python package links none, and lends that copy when such a file is first met.
struct Hdf5Lender {
  /// Takes the lock of the library's owner, and returns the path of a loaded library that links it.
  std::string (*acquire)();
  void (*release)();
};
inline Hdf5Lender hdf5_lender = {};

bool is_hdf5(std::string_view start);
Contents read_hdf5(Stream& stream, const Request& request);
Names list_hdf5(Stream& stream, const std::string& path);
void write_hdf5(const Outgoing& matrix, Output& output);

bool is_safetensors(std::string_view start);
Contents read_safetensors(Stream& stream, const Request& request);
Names list_safetensors(Stream& stream, const std::string& path);
void write_safetensors(const Outgoing& matrix, Output& output);

/// Parquet, Feather and Arrow's streams are decoded by Arrow, which is too large to link. A program
/// that has it sets this.
inline Contents (*read_with_arrow)(const Request& request, std::string_view format) = nullptr;

/// These have no signature, only an extension.
bool is_vecs(std::string_view extension);
Contents read_vecs(Stream& stream, const Request& request);

bool is_idx(std::string_view start);
Contents read_idx(Stream& stream, const Request& request);

bool is_matrix_market(std::string_view start);
Contents read_matrix_market(Text& text, const Request& request);
/// A dense matrix must come transposed, since the format lists it by columns.
void write_matrix_market(const Outgoing& matrix, Output& output);

bool is_svmlight(std::string_view start);
Contents read_svmlight(Text& text, const Request& request);

Contents read_table(Text& text, const Request& request);
void write_table(const Outgoing& matrix, Output& output);

}  // namespace sketchmul::io
