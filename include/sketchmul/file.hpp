#pragma once

#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "sketchmul/operand.hpp"
#include "sketchmul/progress.hpp"

// Matrix files. Link sketchmul::io to use them.
namespace sketchmul {

/// A column of a file, by its place from 0 (from the end if negative) or by its name. A string
/// that names no column may spell a place.
using ColumnKey = std::variant<Index, std::string>;

/// What is left unset is worked out from the file.
struct ReadOptions {
  std::optional<bool> header = {};     ///< Whether a table starts with column names.
  std::optional<bool> row_names = {};  ///< Whether its first column holds names.
  std::optional<char> delimiter = {};  ///< A space stands for any run of spaces and tabs.
  std::optional<char> decimal = {};    ///< '.' or ','.
  std::optional<Index> skip = {};      ///< The number of lines above the header or the first row.
  std::optional<Index> memory = {};    ///< In bytes. By default, half of what the process may use.
  std::optional<int> threads = {};
  ProgressCallback progress =
      {};  ///< A MatrixFile keeps it, for sparse entries that it loads later.
  /// Reads empty cells and the spellings of NA as NaN. Otherwise they are errors.
  bool missing_as_nan = false;
  /// Keeps the names of the rows, if the file has any, in FileInfo::row_labels.
  bool keep_row_labels = false;
  std::vector<ColumnKey> usecols = {};  ///< If any, only these columns are read, in this order.
  std::vector<ColumnKey> drop = {};     ///< These columns are not read.
  /// Skips a line of empty cells between rows that have no names. Otherwise it is a row of gaps.
  bool skip_empty_rows = false;
};

/// What a file holds, and how it was understood.
struct FileInfo {
  std::string format;
  Index rows = 0;
  Index cols = 0;
  bool sparse = false;
  bool float32 = false;          ///< Whether the entries are floats of at most 32 bits.
  bool one_dimensional = false;  ///< A vector, which is given as one column.
  std::vector<std::string> column_names = {};
  std::optional<Index> header_line = {};  ///< Counting from 1.
  bool row_names = false;                 ///< Whether a first column of names was left out.
  std::vector<std::string> notes = {};    ///< Each guess that was made, for display.
  /// One for each row, or none. See ReadOptions::keep_row_labels.
  std::vector<std::string> row_labels = {};
  /// Guesses that left out a column or a line with numbers in it. Show them to the user.
  std::vector<std::string> warnings = {};
  /// One of its whole numbers that float64 cannot hold, if it has any. `load` rounds those. No
  /// bound would allow for that, so `operand` throws DataError.
  std::string rounded_integer = {};
};

namespace io {
class OpenFile;
}

/// An opened file, of any size. `path` may be "-" for standard input, and may end in ":name" to
/// choose one matrix of several. Throws IoError, DataError or MemoryError, naming the file.
class MatrixFile {
 public:
  explicit MatrixFile(const std::string& path, const ReadOptions& options = {});
  /// Files with the same columns, as one matrix: their rows, in the order of the paths.
  static MatrixFile joined(const std::vector<std::string>& paths, const ReadOptions& options = {});
  /// For the library's own use.
  explicit MatrixFile(std::shared_ptr<const io::OpenFile> file) : file_(std::move(file)) {}

  const FileInfo& info() const;

  /// The matrix as float or double, for as long as this object or a copy of it lives.
  template <class T>
  Operand<T> operand() const;

 private:
  std::shared_ptr<const io::OpenFile> file_;
};

/// The whole of a file in memory, dense or sparse whichever way it was stored. Any warnings are
/// printed on standard error; MatrixFile hands them to the caller instead.
template <class T>
Matrix<T> load(const std::string& path, const ReadOptions& options = {});
template <class T>
SparseMatrix<T> load_sparse(const std::string& path, const ReadOptions& options = {});

struct SaveOptions {
  std::vector<std::string> column_names = {};  ///< Only tables and AnnData keep names.
  std::vector<std::string> row_names = {};
  bool one_dimensional = false;  ///< Stores one column as a vector, where the format has those.
  std::optional<int> threads = {};
  ProgressCallback progress = {};
  bool whole_numbers = false;  ///< A table shows 3.0 as 3.
};

/// Writes in the format that the extension names; "-" is CSV on standard output. An existing file
/// is replaced only once the new one is whole. With ":name", the file's other matrices are kept.
void save(const std::string& path, const Operand<float>& matrix, const SaveOptions& = {});
void save(const std::string& path, const Operand<double>& matrix, const SaveOptions& = {});

/// Throws what `save` would for an unknown extension or a place that cannot be written.
void check_writable(const std::string& path);

}  // namespace sketchmul
