#include <fmt/format.h>
#include <unistd.h>

#include "io/formats.hpp"
#include "io/rearrange.hpp"
#include "io/sources.hpp"
#include "io/text/text.hpp"

namespace sketchmul::io {
namespace {

constexpr Index signature_bytes = 512;

void refuse_member(const Request& request) {
  if (request.member.empty()) return;
  throw DataError(
      fmt::format("it holds one matrix, and nothing called {}", excerpt(request.member)));
}

/// Binary bytes, or text in which numbers could pass for a table: JSON, HTML, XML, a Git LFS
/// pointer.
bool is_foreign(std::string_view text, std::string_view extension) {
  if (text.substr(0, 4096).find('\0') != text.npos) return true;
  text.remove_prefix(std::min(text.find_first_not_of(" \t\r\n"), text.size()));
  const std::string tag = lower_case(text.substr(0, 32));
  for (const char* start :
       {"<!doctype", "<html", "<table", "<?xml", "{\\rtf", "%pdf-", "version https:"}) {
    if (tag.starts_with(start)) return true;
  }
  if (!text.starts_with('{') && !text.starts_with('[')) return false;
  if (extension.starts_with(".json") || extension == ".ndjson") return true;
  const std::size_t next = text.find_first_not_of(" \t\r\n", 1);
  if (next == text.npos) return false;
  if (text[0] == '{') return text[next] == '"';
  const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
  const bool list = std::string_view("-0123456789").find(text[next]) != text.npos &&
                    line.find(']') >= line.size() - 2;
  return text[next] == '[' || text[next] == '{' || list;
}

std::string_view arrow_format(std::string_view start) {
  if (start.starts_with("PAR1\x15")) return "Parquet";
  if (start.starts_with({"ARROW1\0", 7}) || start.starts_with({"FEA1\0", 5})) return "Feather";
  return start.starts_with("\xFF\xFF\xFF\xFF") && start.size() > 8 && start[7] == 0 ? "Arrow" : "";
}

Contents read_text(Stream stream, const Request& request) {
  Text text(std::move(stream), request.context);
  const std::string_view start = text.peek();
  if (start.empty()) throw DataError("the file is empty");
  const std::string extension = extension_of(request.path);
  if (is_foreign(start, extension)) {
    throw DataError(
        "it is in none of the formats that are read: a table of text (UTF-16 needs its byte-order "
        "mark), Matrix Market, svmlight, npy, npz, HDF5, AnnData, netCDF-4, safetensors, Parquet, "
        "Feather, Arrow, IDX, fvecs, ivecs or bvecs; only gzip and zip are unpacked");
  }
  const bool market = is_matrix_market(start) || extension == ".mtx";
  if (!market && (is_svmlight(start) || extension == ".svm" || extension == ".libsvm" ||
                  extension == ".svmlight")) {
    return read_svmlight(text, request);
  }
  refuse_member(request);
  return market ? read_matrix_market(text, request) : read_table(text, request);
}

void describe(const Array& array, FileInfo& info) {
  if (array.shape.empty() || array.shape.size() > 2) {
    throw DataError(
        fmt::format("it has the shape {}, and is not a matrix", shape_text(array.shape)));
  }
  info.rows = array.rows();
  info.cols = array.cols();
  info.float32 = array.element.fits_float32();
  info.one_dimensional = array.shape.size() == 1;
}

void describe(const SparseArrays& arrays, FileInfo& info) {
  if (arrays.rows < 0 || arrays.cols < 0 || std::max(arrays.rows, arrays.cols) > Index{1} << 56U) {
    throw DataError(
        fmt::format("it claims the impossible shape ({}, {})", arrays.rows, arrays.cols));
  }
  for (const Array* part : {&arrays.row_index, &arrays.col_index, &arrays.values}) {
    if (part->shape.size() != 1 || (part != &arrays.values && !part->element.is_integer())) {
      throw DataError("its sparse matrix needs two vectors of integers and one of values");
    }
  }
  info.rows = arrays.rows;
  info.cols = arrays.cols;
  info.sparse = true;
  info.float32 = arrays.values.element.fits_float32();
}

void find_rounded_integer(Context& context, const Array& array, FileInfo& info) {
  if (!array.element.is_integer() || array.element.size < 8) return;
  constexpr Index step = Index{1} << 15U;
  const bool is_signed = array.element.kind == Kind::signed_integer;
  const Range all{0, array.count()};
  std::vector<Index> found(all.pieces(step));
  context.stage("checking integers");
  context.for_each(all.pieces(step), [&](Index task, int /*worker*/) {
    for (const std::uint64_t bits : array.values<Index>(all.piece(task, step))) {
      const std::uint64_t magnitude = is_signed && bits >> 63U != 0 ? 0 - bits : bits;
      if (magnitude >> 53U != 0 && magnitude >> std::countr_zero(magnitude) >> 53U != 0) {
        return void(found[task] = static_cast<Index>(bits));
      }
    }
  });
  std::erase(found, 0);
  if (found.empty()) return;
  info.rounded_integer =
      is_signed ? std::to_string(found[0]) : std::to_string(static_cast<std::uint64_t>(found[0]));
}

void apply_column_choice(Contents& contents, const Request& request) {
  if (contents.columns_chosen ||
      (request.options.usecols.empty() && request.options.drop.empty())) {
    return;
  }
  FileInfo& info = contents.info;
  // A small sparse file may have any width, and dropping lists all the columns that stay.
  constexpr Index bytes_per_column = 3 * sizeof(Index);
  constexpr Index always_listed = Index{1} << 20U;
  if (request.options.usecols.empty() &&
      info.cols > std::max(request.memory / bytes_per_column, always_listed)) {
    throw MemoryError(fmt::format(
        "dropping some of {} columns needs more memory than is allowed; list those to keep with "
        "--usecols, or raise --memory",
        info.cols));
  }
  const std::vector<Index> wanted = wanted_columns(info.column_names, info.cols, request, info);
  if (!info.one_dimensional) contents = take(contents, true, wanted, request);
}

}  // namespace

std::pair<std::string, std::string> split_member(const std::string& path) {
  if (path.find('\0') != path.npos) throw ArgumentError("a path cannot hold a null character");
  const auto exists = [](const std::string& file) { return access(file.c_str(), F_OK) == 0; };
  if (exists(path)) return {path, ""};
  for (std::size_t colon = path.find(':'); colon != path.npos; colon = path.find(':', colon + 1)) {
    if (exists(path.substr(0, colon))) return {path.substr(0, colon), path.substr(colon + 1)};
  }
  return {path, ""};
}

Contents read_any(Stream stream, const Request& request) {
  if (is_gzip(stream.peek(signature_bytes))) stream = gunzip(std::move(stream));
  const std::string start(stream.peek(signature_bytes));
  if (start.empty()) throw DataError("the file is empty");
  const std::string extension = extension_of(request.path);
  if (is_vecs(extension)) return refuse_member(request), read_vecs(stream, request);
  if (is_npy(start)) return refuse_member(request), read_npy(stream, request);
  if (is_zip(start)) return read_zip(stream, request);
  if (is_hdf5(start)) return read_hdf5(stream, request);
  if (is_safetensors(start)) return read_safetensors(stream, request);
  if (const std::string_view format = arrow_format(start); !format.empty()) {
    if (read_with_arrow == nullptr) {
      throw DataError(fmt::format(
          "it is in the {} format, which only the Python package and its command read", format));
    }
    require_file(stream, format);
    return refuse_member(request), read_with_arrow(request, format);
  }
  if (is_idx(start)) return refuse_member(request), read_idx(stream, request);
  // HDF5 allows other bytes before its signature.
  if (extension == ".h5" || extension == ".hdf5" || extension == ".h5ad") {
    return read_hdf5(stream, request);
  }
  if (extension == ".npy" || extension == ".npz" || extension == ".safetensors" ||
      extension == ".parquet" || extension == ".feather" || extension == ".zip") {
    throw DataError(
        fmt::format("it is truncated or damaged: it does not start as a {} file does", extension));
  }
  return read_text(std::move(stream), request);
}

Contents read_file(const std::string& path, Request request) {
  std::tie(request.path, request.member) = split_member(path);
  Context& context = request.context;
  const std::string name = shown_path(path);
  Stream stream = open_stream(request.path, context);
  // A file that changes as it is read may parse, or may seem damaged. The change is what to report.
  const auto check_unchanged = [bytes = stream.file()] {
    if (bytes) bytes->check_unchanged();
  };
  try {
    Contents contents = read_any(std::move(stream), request);
    if (const auto* array = std::get_if<Array>(&contents.matrix)) describe(*array, contents.info);
    if (const auto* arrays = std::get_if<SparseArrays>(&contents.matrix)) {
      describe(*arrays, contents.info);
      if (!contents.checked) check_stored_structure(context, *arrays);
      find_rounded_integer(context, arrays->values, contents.info);
      if (arrays->values.element.kind == Kind::boolean)
        contents.matrix = without_repeats(*arrays, request);
    }
    apply_column_choice(contents, request);
    if (const auto* array = std::get_if<Array>(&contents.matrix)) {
      find_rounded_integer(context, *array, contents.info);
    }
    check_unchanged();
    contents.name = name;
    return contents;
  } catch (const DataError& error) {
    check_unchanged();
    throw DataError(fmt::format("{}: {}", name, error.what()));
  } catch (const MemoryError& error) {
    throw MemoryError(fmt::format("{}: {}", name, error.what()));
  }
}

}  // namespace sketchmul::io
