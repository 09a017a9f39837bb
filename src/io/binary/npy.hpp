#pragma once

#include "io/reader.hpp"

// The parts of the .npy format that .npz needs too.
namespace sketchmul::io {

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

}  // namespace sketchmul::io
