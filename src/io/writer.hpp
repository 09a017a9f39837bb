#pragma once

#include "io/array.hpp"
#include "io/output.hpp"
#include "sketchmul/file.hpp"

namespace sketchmul::io {

/// Pairs of rows with their scores. A side without names is shown by its rows' numbers.
struct Edges {
  std::span<const Index> rows;
  std::span<const Index> neighbors;
  std::variant<std::span<const float>, std::span<const double>> scores;
  std::span<const std::string> row_names;
  std::span<const std::string> neighbor_names;
};

/// Writes the three columns row, neighbor and score. Only tables keep the names.
void save_edges(const std::string& path, const Edges& edges, const SaveOptions& options);

/// A matrix on its way to a file, as bytes, so that no writer depends on the precision.
struct Outgoing {
  struct Sparse {
    std::span<const Index> offsets;
    std::span<const Index> columns;
    std::string_view values;
  };

  Context& context;
  const SaveOptions& options;
  std::string path;
  std::string member;  ///< If set, the other members of an existing file are kept.
  Element element;
  Index rows = 0;
  Index cols = 0;
  /// Consecutive rows, packed, with zeros filled in. Any thread may call it.
  std::function<std::string(Range rows)> read = {};
  std::optional<Sparse> sparse = {};
  const Edges* edges = nullptr;  ///< If set, the matrix is their scores.

  std::vector<Index> shape() const {
    return options.one_dimensional ? std::vector{rows} : std::vector{rows, cols};
  }
  Index bytes() const { return Array{element, shape()}.bytes(); }
  Index rows_per_block() const {
    return std::max<Index>((Index{1} << 20U) / std::max<Index>(cols * element.size, 1), 1);
  }
  /// Visits blocks of rows in order, on this thread.
  void for_each_block(const std::function<void(Range rows)>& visit) const {
    for_each_piece(context, {0, cols == 0 ? 0 : rows}, rows_per_block(), visit);
  }
  /// Whether there is a file whose other members must be kept.
  bool joins_file() const;
  /// Writes encode(piece) for each piece of 0 to `count`. Pieces are encoded in parallel.
  void write_pieces(Output& output, Index count, Index step,
                    const std::function<std::string(Range)>& encode) const;
  void write_rows(Output& output) const { write_pieces(output, rows, rows_per_block(), read); }
};

/// Throws unless each output can be written without replacing an input, another output, or a file's
/// other matrices.
void check_nothing_is_lost(const std::vector<std::string>& inputs,
                           const std::vector<std::string>& outputs, Context& context);

/// Appends some bytes of a file.
void copy_bytes(const Storage& from, Range bytes, Output& output, Context& context);

}  // namespace sketchmul::io
