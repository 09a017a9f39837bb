// Zip archives: NumPy's and SciPy's, and those that hold a file in any other format.
#include <fmt/format.h>

#include "io/binary/zip.hpp"
#include "io/formats.hpp"
#include "io/sources.hpp"

namespace sketchmul::io {
namespace {

constexpr std::string_view suffix = ".npy";

/// All the numbers of an array of any shape, in the order of storage.
std::shared_ptr<double> flattened(Array data, Context& context) {
  data.shape = {data.count()};
  return data.in_memory<double>(context);
}

void require_layout(bool sound) {
  if (!sound) throw DataError("the parts of its sparse matrix do not fit together");
}

bool is_index_vector(const Array& array) {
  return array.shape.size() == 1 && array.element.is_integer();
}

/// BSR: `blocks` holds compressed rows whose values are small dense matrices.
SparseArrays expand_blocks(const SparseArrays& blocks, const Request& request) {
  const Array& data = blocks.values;
  require_layout(data.shape.size() == 3 && data.shape[1] > 0 && data.shape[2] > 0 &&
                 is_index_vector(blocks.row_index) && is_index_vector(blocks.col_index) &&
                 blocks.rows >= 0);
  const Index count = data.shape[0];
  const Index height = data.shape[1];
  const Index width = data.shape[2];
  const SparseArrays outline{SparseFormat::csr,   blocks.rows / height,
                             blocks.cols / width, blocks.row_index,
                             blocks.col_index,    {data.element, {count}, false, data.storage}};
  const std::shared_ptr<double> values = flattened(data, request.context);
  Triplets triplets(request, data.element.fits_float32());
  Index b = 0;
  for_each_entry(request.context, outline, [&](Index row, Index column, double /*value*/) {
    for (Index e = 0; e < height * width; ++e) {
      const Index i = e / width;
      const Index j = e % width;
      const double value =
          values.get()[data.column_major ? b + count * (i + height * j) : b * height * width + e];
      if (value != 0) triplets.add(row * height + i, column * width + j, value);
    }
    ++b;
  });
  return triplets.finish(blocks.rows, blocks.cols);
}

/// DIA: row d of `data` is the diagonal `offsets[d]`, indexed by column.
SparseArrays expand_diagonals(Index rows, Index cols, const Array& offsets, const Array& data,
                              const Request& request) {
  require_layout(is_index_vector(offsets) && data.shape.size() == 2 &&
                 data.rows() == offsets.rows());
  const std::shared_ptr<Index> diagonals = offsets.in_memory<Index>(request.context);
  const std::shared_ptr<double> values = flattened(data, request.context);
  Triplets triplets(request, data.element.fits_float32());
  for (Index d = 0; d < data.rows(); ++d) {
    for (Index j = 0; j < std::min(data.cols(), cols); ++j) {
      Index i = 0;
      if (__builtin_sub_overflow(j, diagonals.get()[d], &i) || i < 0 || i >= rows) continue;
      if (const double value = data.view_of(values.get())(d, j); value != 0)
        triplets.add(i, j, value);
    }
    request.context.poll();
  }
  return triplets.finish(rows, cols);
}

class NpzReader {
 public:
  NpzReader(const std::shared_ptr<const Storage>& file, const std::vector<ZipMember>& members,
            const Request& request)
      : file_(file), members_(members), request_(request) {
    for (const ZipMember& member : members) {
      const std::string& name = member.name;
      if (name.ends_with(suffix)) names_.push_back(name.substr(0, name.size() - suffix.size()));
    }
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

  Stream open(const std::string& name) {
    const auto member = std::find_if(members_.rbegin(), members_.rend(), [&](const ZipMember& m) {
      return m.name == name + std::string(suffix);
    });
    if (member == members_.rend()) {
      throw DataError(fmt::format("it lacks the array {}", excerpt(name)));
    }
    if (member->method != 0) expanded_ += static_cast<double>(member->size);
    if (expanded_ > static_cast<double>(request_.memory)) {
      throw MemoryError(fmt::format("it expands to {:.4g} MB, past the cap of {:.4g} MB (--memory)",
                                    expanded_ / 1e6, static_cast<double>(request_.memory) / 1e6));
    }
    return open_zip_member(file_, *member, request_.context);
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

  const std::shared_ptr<const Storage>& file_;
  const std::vector<ZipMember>& members_;
  const Request& request_;
  Names names_;
  double expanded_ = 0;
};

class NpzWriter {
 public:
  NpzWriter(const Outgoing& matrix, Output& output) : matrix_(matrix), output_(output) {
    output.temporary_path();  // Headers are written twice, which a pipe does not allow.
    if (matrix.joins_file()) copy_other_members();
  }

  void add_rows(const std::string& name) {
    start(name, npy_type(matrix_.element), matrix_.shape());
    matrix_.for_each_block([&](Range rows) { extend(matrix_.read(rows)); });
    end();
  }

  void add_bytes(const std::string& name, std::string_view type, const std::vector<Index>& shape,
                 std::string_view bytes) {
    start(name, type, shape);
    for_each_piece(matrix_.context, {0, std::ssize(bytes)}, Index{1} << 20U,
                   [&](Range piece) { extend(bytes.substr(piece.first, piece.count)); });
    end();
  }

  void finish() { write(zip_directory(members_, offset_)); }

 private:
  void write(std::string_view bytes) {
    output_.write(bytes);
    offset_ += std::ssize(bytes);
  }

  void copy_other_members() {
    const Stream old = open_stream(matrix_.path, matrix_.context);
    const Storage& file = *require_file(old, "a zip archive");
    for (ZipMember member : read_zip_directory(file)) {
      if (member.name == matrix_.member + std::string(suffix)) continue;
      const Range bytes = packed_bytes(file, member);
      member.header_offset = offset_;
      write(zip_member_header(member));
      copy_bytes(file, bytes, output_, matrix_.context);
      offset_ += bytes.count;
      members_.push_back(member);
    }
  }

  void start(const std::string& name, std::string_view type, const std::vector<Index>& shape) {
    constexpr unsigned utf8_name = 0x800;
    if (name.size() > 0xFF00) throw DataError("the array's name is too long");
    members_.push_back(
        {.name = name + std::string(suffix), .flags = utf8_name, .header_offset = offset_});
    write(zip_member_header(members_.back()));
    extend(encode_npy_header(type, shape));
  }

  void extend(std::string_view bytes) {
    ZipMember& member = members_.back();
    member.crc = extend_crc(member.crc, bytes);
    member.packed_size = member.size += std::ssize(bytes);
    write(bytes);
  }

  void end() {
    output_.overwrite(members_.back().header_offset, zip_member_header(members_.back()));
  }

  const Outgoing& matrix_;
  Output& output_;
  std::vector<ZipMember> members_;
  Index offset_ = 0;
};

/// Not a folder, nor what macOS and others add for themselves.
bool is_plain_member(std::string_view name) {
  return !name.ends_with('/') && !name.starts_with("__MACOSX/") &&
         !name.substr(name.rfind('/') + 1).starts_with('.');
}

bool is_documentation(const std::string& member) {
  const std::string name = lower_case(member.substr(member.rfind('/') + 1));
  return name.starts_with("readme") || name.starts_with("licen") || name.ends_with(".md") ||
         name.ends_with(".pdf") || name.ends_with(".names");
}

}  // namespace

bool is_zip(std::string_view start) {
  return start.starts_with("PK\x03\x04") || start.starts_with("PK\x05\x06");
}

Contents read_zip(Stream& stream, const Request& request) {
  const std::shared_ptr<const Storage>& file = require_file(stream, "a zip archive");
  const std::vector<ZipMember> members = read_zip_directory(*file);
  const auto named = [&](const std::string& name) {
    return std::find_if(members.begin(), members.end(),
                        [&](const ZipMember& member) { return member.name == name; });
  };
  const auto is_array = [](const ZipMember& member) { return member.name.ends_with(suffix); };
  if (std::any_of(members.begin(), members.end(), is_array) &&
      (request.member.empty() || named(request.member) == members.end())) {
    return NpzReader(file, members, request).read();
  }
  Names names;
  for (const ZipMember& member : members) {
    if (member.name.starts_with("xl/workbook."))
      throw DataError("it is an Excel workbook; save it as CSV");
    if (is_plain_member(member.name)) names.push_back(member.name);
  }
  if (request.member.empty()) std::erase_if(names, is_documentation);
  Request inner = request;
  inner.path = choose_member(names, request);
  inner.member.clear();
  try {
    Contents contents = read_any(open_zip_member(file, *named(inner.path), request.context), inner);
    contents.info.notes.insert(contents.info.notes.begin(), "member " + excerpt(inner.path));
    return contents;
  } catch (const DataError& error) {
    throw DataError(fmt::format("{}: {}", excerpt(inner.path), error.what()));
  }
}

Names list_npz(Stream& stream, const std::string& /*path*/) {
  Names names;
  for (ZipMember& member : read_zip_directory(*stream.file())) {
    if (member.name.ends_with(suffix)) member.name.resize(member.name.size() - suffix.size());
    names.push_back(member.name);
  }
  return names;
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
