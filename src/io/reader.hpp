#pragma once

#include <variant>

#include "io/array.hpp"
#include "io/stream.hpp"
#include "sketchmul/file.hpp"

// What the readers of all formats share. Their errors leave out the file's name, which read_file
// puts in front.
namespace sketchmul::io {

using Names = std::vector<std::string>;

/// Takes the rows of a table as they are parsed, on the calling thread.
using RowSink = std::function<void(MatrixView<const double> rows)>;

/// The cap that the options set.
Index memory_cap(const ReadOptions& options);

struct Request {
  Context& context;
  const ReadOptions& options;
  std::string path = {};
  std::string member = {};             ///< What follows the colon, if anything.
  Index memory = memory_cap(options);  ///< The cap on the whole job.
  RowSink sink = {};                   ///< If set, a table's rows go here and are not kept.
  /// Whether the same options go to other files, which need not have the same columns.
  bool one_of_several = false;
  /// Whether the caller will refuse any number of rows but that of a matrix which it has already.
  bool length_is_checked = false;

  /// How much one file may hold in memory, leaving room for a second file and for the work.
  Index share() const { return memory / 3; }
  /// An empty spool that takes one of `parts` parts of the share.
  std::shared_ptr<Storage> spool(Index parts = 1) const {
    return std::make_shared<Storage>(share() / parts);
  }
};

struct Contents {
  /// Neither, if the rows went to a sink.
  std::variant<std::monostate, Array, SparseArrays> matrix;
  /// A reader gives the format, names and notes; the rest follows from the matrix.
  FileInfo info;
  bool checked = false;         ///< Whether the reader has seen every sparse index to be in range.
  bool columns_chosen = false;  ///< Whether the reader has applied `usecols` and `drop` itself.
  std::string name = {};        ///< Of the file, for later messages.
};

/// Recognises the format and reads the file. The request's path and member are filled in here.
Contents read_file(const std::string& path, Request request);
/// The same for the bytes of a stream, without the checks that follow.
Contents read_any(Stream stream, const Request& request);

/// The file and the name after the colon, which starts one only if the whole is not itself a file.
std::pair<std::string, std::string> split_member(const std::string& path);

/// The array whose elements are the rest of the stream. It stays in its file if it can.
Array take_last_array(Stream& stream, Array layout, const Request& request);

/// The file itself, for a format that is not read in order. Throws for a pipe or gzip.
const std::shared_ptr<const Storage>& require_file(const Stream& stream, std::string_view format);

/// The member that the request names, or the only one. Otherwise throws, listing them.
std::string choose_member(const Names& members, const Request& request);
/// For a message: the first `most` of `count` items, and how many more there are.
std::string listed(Index count, const std::function<std::string(Index)>& item, Index most = 20);
std::string list_members(const Names& members);

/// The format of SciPy's and AnnData's names, which start with "csr", "csc" or "coo".
SparseFormat parse_sparse_format(std::string_view name);

[[noreturn]] void refuse_complex();

/// Ends the message about a missing value.
constexpr std::string_view advice_on_gaps =
    "; a covariance or correlation takes gaps with --missing pairwise";

/// Valid UTF-8, with U+FFFD for the bytes that are not.
std::string to_utf8(std::string_view text);
bool is_ascii(std::string_view text);
/// Changes ASCII letters only, whatever the locale.
std::string lower_case(std::string_view text);
/// As UTF-8 that no terminal takes for a command: control characters but `kept` become spaces.
std::string printable(std::string_view text, std::string_view kept = "");
/// Text from a file, made short and printable for a message, in quotes.
std::string excerpt(std::string_view text);

/// In lower case, with the dot, and without any final ".gz".
std::string extension_of(std::string_view path);

}  // namespace sketchmul::io
