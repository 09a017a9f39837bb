#pragma once

#include "io/reader.hpp"
#include "io/writer.hpp"

// Each format is recognised by the start of its bytes, read and written in a file of its own.
namespace sketchmul::io {

class Text;

bool is_npy(std::string_view start);
Contents read_npy(Stream& stream, const Request& request);
void write_npy(const Outgoing& matrix, Output& output);

bool is_npz(std::string_view start);
Contents read_npz(Stream& stream, const Request& request);
void write_npz(const Outgoing& matrix, Output& output);

bool is_hdf5(std::string_view start);
Contents read_hdf5(Stream& stream, const Request& request);
void write_hdf5(const Outgoing& matrix, Output& output);

bool is_safetensors(std::string_view start);
Contents read_safetensors(Stream& stream, const Request& request);
void write_safetensors(const Outgoing& matrix, Output& output);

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
