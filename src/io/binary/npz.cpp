#include <fmt/format.h>
#include <unistd.h>
#include <zip.h>

#include <list>

#include "io/binary/npy.hpp"
#include "io/binary/scipy_layouts.hpp"
#include "io/formats.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

constexpr std::string_view suffix = ".npy";

using Archive = std::unique_ptr<zip_t, decltype(&zip_discard)>;

class NpzReader {
 public:
  NpzReader(const Storage& file, const Request& request) : file_(file), request_(request) {
    const int copy = dup(file.file().number());
    int code = 0;
    archive_.reset(zip_fdopen(copy, 0, &code));
    if (!archive_) {
      close(copy);
      throw DataError("the archive is truncated or damaged");
    }
    for (Index i = 0; i < zip_get_num_entries(archive_.get(), 0); ++i) {
      const char* name = zip_get_name(archive_.get(), i, 0);
      const std::string_view whole = name == nullptr ? "" : name;
      if (whole == "xl/workbook.xml") throw DataError("it is an Excel workbook; save it as CSV");
      if (whole.ends_with(suffix))
        names_.emplace_back(whole.substr(0, whole.size() - suffix.size()));
    }
    if (names_.empty()) throw DataError("it is a zip archive with no .npy array in it");
  }

  Contents read() {
    if (request_.member.empty() && has("format") && has("shape") && has("data")) {
      return {sparse(), {.format = "npz"}};
    }
    const std::string name = choose_member(names_, request_);
    return {array(name), {.format = "npz", .notes = {"array " + excerpt(name)}}};
  }

 private:
  bool has(std::string_view name) const {
    return std::count(names_.begin(), names_.end(), name) > 0;
  }

  void check_size(const zip_stat_t& member, const std::string& name) {
    if (member.comp_size > static_cast<zip_uint64_t>(file_.size()) ||
        (member.comp_method == ZIP_CM_STORE && member.size > member.comp_size)) {
      throw DataError(fmt::format("{} claims more bytes than the archive holds", excerpt(name)));
    }
    if (member.comp_method != ZIP_CM_STORE) expanded_ += static_cast<double>(member.size);
    if (expanded_ > static_cast<double>(request_.memory)) {
      throw MemoryError(fmt::format("it expands to {:.4g} MB, past the cap of {:.4g} MB (--memory)",
                                    expanded_ / 1e6, static_cast<double>(request_.memory) / 1e6));
    }
  }

  Stream open(const std::string& name) {
    const std::string whole = name + std::string(suffix);
    zip_stat_t member;
    if (zip_stat(archive_.get(), whole.c_str(), 0, &member) != 0) {
      throw DataError(fmt::format("it lacks the array {}", excerpt(name)));
    }
    check_size(member, name);
    zip_file_t* opened = zip_fopen_index(archive_.get(), member.index, 0);
    if (opened == nullptr) {
      throw DataError(
          fmt::format("cannot unpack {}: {}", excerpt(name), zip_strerror(archive_.get())));
    }
    const auto pull = [file = std::shared_ptr<zip_file_t>(opened, zip_fclose)](char* to,
                                                                               Index count) {
      const Index got = zip_fread(file.get(), to, count);
      if (got >= 0) return got;
      throw DataError(fmt::format("the archive is damaged: {}", zip_file_strerror(file.get())));
    };
    request_.context.stage("unpacking");
    return Stream(pull, static_cast<Index>(member.size));
  }

  Array array(const std::string& name) {
    Stream member = open(name);
    return read_npy_array(member, request_);
  }

  /// SciPy has stored the three letters both as bytes and as UTF-32.
  std::string format_name() {
    Stream member = open("format");
    read_npy_header(member);
    std::string name(member.peek(12));
    std::erase(name, '\0');
    return name;
  }

  SparseArrays sparse() {
    const std::string format = format_name();
    SparseArrays arrays;
    const Array shape = array("shape");
    if (!shape.element.is_integer() || shape.count() != 2) {
      throw DataError("its sparse array does not have two dimensions");
    }
    shape.read({0, 1}, &arrays.rows);
    shape.read({1, 1}, &arrays.cols);
    if (format == "dia") {
      return expand_diagonals(arrays.rows, arrays.cols, array("offsets"), array("data"), request_);
    }
    if (format != "bsr") arrays.format = parse_sparse_format(format);
    const bool coordinates = arrays.format == SparseFormat::coo;
    arrays.row_index = array(coordinates ? "row" : "indptr");
    arrays.col_index = array(coordinates ? "col" : "indices");
    if (arrays.format == SparseFormat::csc) std::swap(arrays.row_index, arrays.col_index);
    arrays.values = array("data");
    return format == "bsr" ? expand_blocks(arrays, request_) : arrays;
  }

  const Storage& file_;
  const Request& request_;
  Archive archive_{nullptr, zip_discard};
  std::vector<std::string> names_;
  double expanded_ = 0;
};

/// One .npy file, made a piece at a time as libzip asks for it.
struct Member {
  std::string header;
  Index bytes = 0;
  /// Some of the bytes, from an offset at which the last call stopped.
  std::function<std::string(Index offset)> produce;
  std::exception_ptr& failure;
  std::string piece = {};
  std::size_t given = 0;
  Index produced = 0;

  Index read(char* to, std::size_t count) {
    if (given == piece.size() && produced < bytes) {
      piece = produce(produced);
      produced += std::ssize(piece);
      given = 0;
    }
    const std::size_t copied = piece.copy(to, count, given);
    given += copied;
    return static_cast<Index>(copied);
  }

  zip_int64_t answer(void* data, zip_uint64_t length, zip_source_cmd_t command) {
    if (command == ZIP_SOURCE_READ) return read(static_cast<char*>(data), length);
    if (command == ZIP_SOURCE_OPEN) piece = header, given = 0, produced = 0;
    if (command == ZIP_SOURCE_SUPPORTS) return ZIP_SOURCE_SUPPORTS_READABLE;
    if (command == ZIP_SOURCE_ERROR) {
      zip_error_t error{.zip_err = ZIP_ER_READ};
      return zip_error_to_data(&error, data, length);
    }
    if (command != ZIP_SOURCE_STAT) return 0;
    auto* status = static_cast<zip_stat_t*>(data);
    status->size = header.size() + bytes;
    status->valid |= ZIP_STAT_SIZE;
    return sizeof(zip_stat_t);
  }

  static zip_int64_t call(void* self, void* data, zip_uint64_t length, zip_source_cmd_t command) {
    auto& member = *static_cast<Member*>(self);
    try {
      return member.answer(data, length, command);
    } catch (...) {
      member.failure = std::current_exception();
      return -1;
    }
  }
};

class NpzWriter {
 public:
  NpzWriter(const Outgoing& matrix, Output& output) : matrix_(matrix) {
    if (matrix.joins_file()) copy_existing(matrix, output);
    const int flags = ZIP_CREATE | (matrix.joins_file() ? 0 : ZIP_TRUNCATE);
    archive_.reset(zip_open(output.temporary_path().c_str(), flags, nullptr));
    if (!archive_) throw IoError(fmt::format("cannot write {} as a zip archive", matrix.path));
  }

  void add_rows(const std::string& name) {
    const Outgoing& m = matrix_;
    add(name, encode_npy_header(npy_type(m.element), m.shape()), m.bytes(), [&m](Index offset) {
      const Index first = offset / (m.cols * m.element.size);
      m.context.poll(static_cast<double>(first) / static_cast<double>(m.rows));
      return m.read({first, std::min(m.rows_per_block(), m.rows - first)});
    });
  }

  void add_bytes(const std::string& name, std::string_view type, const std::vector<Index>& shape,
                 std::string_view bytes) {
    add(name, encode_npy_header(type, shape), std::ssize(bytes), [this, bytes](Index offset) {
      matrix_.context.poll(static_cast<double>(offset) / static_cast<double>(bytes.size()));
      return std::string(bytes.substr(offset, std::size_t{1} << 20U));
    });
  }

  void finish() {
    if (zip_close(archive_.get()) != 0) fail();
    std::ignore = archive_.release();
  }

 private:
  [[noreturn]] void fail() const {
    if (failure_) std::rethrow_exception(failure_);
    throw IoError(fmt::format("cannot write {}: {}", matrix_.path, zip_strerror(archive_.get())));
  }

  void add(const std::string& name, const std::string& header, Index bytes,
           const std::function<std::string(Index)>& produce) {
    members_.push_back({header, bytes, produce, failure_});
    zip_source_t* source = zip_source_function(archive_.get(), Member::call, &members_.back());
    const Index index = zip_file_add(archive_.get(), (name + std::string(suffix)).c_str(), source,
                                     ZIP_FL_OVERWRITE);
    if (index < 0) zip_source_free(source);
    if (index < 0 || zip_set_file_compression(archive_.get(), index, ZIP_CM_STORE, 0) != 0) fail();
  }

  const Outgoing& matrix_;
  std::exception_ptr failure_;
  std::list<Member> members_;
  Archive archive_{nullptr, zip_discard};
};

}  // namespace

bool is_npz(std::string_view start) {
  return start.starts_with("PK\x03\x04") || start.starts_with("PK\x05\x06");
}

Contents read_npz(Stream& stream, const Request& request) {
  return NpzReader(*require_file(stream, "a zip archive"), request).read();
}

void write_npz(const Outgoing& matrix, Output& output) {
  NpzWriter writer(matrix, output);
  const std::vector<Index> shape{matrix.rows, matrix.cols};
  // SciPy's layout takes the whole archive, so a named member is always dense.
  if (matrix.sparse && matrix.member.empty()) {
    const auto& [offsets, columns, values] = *matrix.sparse;
    writer.add_bytes("format", "|S3", {}, "csr");
    writer.add_bytes("shape", "<i8", {2}, bytes_of<Index>(shape));
    writer.add_bytes("indptr", "<i8", {std::ssize(offsets)}, bytes_of(offsets));
    writer.add_bytes("indices", "<i8", {std::ssize(columns)}, bytes_of(columns));
    writer.add_bytes("data", npy_type(matrix.element), {std::ssize(columns)}, values);
    writer.add_bytes("_is_array", "|b1", {}, "\1");
  } else {
    writer.add_rows(matrix.member.empty() ? "arr_0" : matrix.member);
  }
  writer.finish();
}

}  // namespace sketchmul::io
