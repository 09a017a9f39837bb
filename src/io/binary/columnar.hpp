#pragma once

#include "io/columns.hpp"

// Parquet and Feather are decoded by Arrow, which is too large to link. The Python package lends
// pyarrow, if that is installed.
namespace sketchmul::io {

struct ColumnarSchema {
  enum class Kind { float32, number, text, label };

  Names names;
  std::vector<Kind> kinds;  ///< A label is part of the index that pandas has stored.
};

/// An opened file. Its calls throw DataError.
class ColumnarFile {
 public:
  /// Takes some rows, packed, as float32 or float64, with NaN for a gap.
  using Take = std::function<void(std::string_view bytes)>;

  virtual ~ColumnarFile() = default;
  virtual ColumnarSchema schema() const = 0;
  /// The first values of a column of numbers.
  virtual std::vector<double> head(Index column) const = 0;
  virtual Names texts(Index column) const = 0;
  virtual void read(const std::vector<Index>& columns, bool float32, const Take& take) const = 0;
};

using ColumnarOpener = std::unique_ptr<ColumnarFile> (*)(const std::string& path,
                                                         std::string_view format);
void set_columnar_opener(ColumnarOpener opener);

}  // namespace sketchmul::io
