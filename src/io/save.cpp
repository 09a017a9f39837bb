#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <filesystem>

#include "core/loop_check.hpp"
#include "io/formats.hpp"
#include "source/reduce.hpp"
#include "source/source.hpp"

namespace sketchmul {
namespace io {
namespace {

/// Of a format that holds several matrices.
struct Members {
  bool (*is_format)(std::string_view start);
  Names (*list)(Stream&, const std::string& path);
  std::vector<Names> unnamed;  ///< What a file may hold that was saved without a name.
};

const Members npz_members{is_zip,
                          list_npz,
                          {{"arr_0"},
                           {"_is_array", "data", "format", "indices", "indptr", "shape"},
                           {"data", "format", "indices", "indptr", "shape"}}};
const Members hdf5_members{is_hdf5, list_hdf5, {{"X"}, {"X", "obs/_index", "var/_index"}}};
const Members tensor_members{is_safetensors, list_safetensors, {{"X"}}};

struct Format {
  std::string_view extension;
  void (*write)(const Outgoing&, Output&);
  const Members* members = nullptr;
  bool keeps_sparse = false;
};

constexpr std::array formats{
    Format{".csv", write_table},
    Format{".tsv", write_table},
    Format{".txt", write_table},
    Format{".dat", write_table},
    Format{".npy", write_npy},
    Format{".npz", write_npz, &npz_members, true},
    Format{".mtx", write_matrix_market, nullptr, true},
    Format{".h5", write_hdf5, &hdf5_members, true},
    Format{".hdf5", write_hdf5, &hdf5_members, true},
    Format{".h5ad", write_hdf5, &hdf5_members, true},
    Format{".safetensors", write_safetensors, &tensor_members},
};

struct Destination {
  const Format* format;
  std::string path;
  std::string member = {};

  bool gzip() const { return lower_case(path).ends_with(".gz"); }
};

const Format* format_of(std::string_view path) {
  for (const Format& format : formats) {
    if (format.extension == extension_of(path)) return &format;
  }
  return nullptr;
}

Destination split_destination(const std::string& path) {
  for (std::size_t colon = path.find(':'); colon != path.npos; colon = path.find(':', colon + 1)) {
    const Format* format = format_of(path.substr(0, colon));
    if (format != nullptr && format->members != nullptr) {
      return {format, path.substr(0, colon), path.substr(colon + 1)};
    }
  }
  if (const Format* format = format_of(path)) return {format, path};
  if (Output::is_direct(path)) return {formats.data(), path};
  std::string known;
  for (const Format& format : formats) known += fmt::format(" {}", format.extension);
  throw ArgumentError(fmt::format("cannot tell the format of {}: end it in one of{}", path, known));
}

Destination find_destination(const std::string& path) {
  if (path.find('\0') != path.npos) throw ArgumentError("a path cannot hold a null character");
  Destination destination = split_destination(path);
  if (destination.gzip() && destination.format->members != nullptr) {
    throw ArgumentError(fmt::format("cannot write {}: that format cannot be gzipped", path));
  }
  return destination;
}

/// The same text for every path to one file, whether or not it exists yet.
std::string identity(const std::string& path, int standard_stream) {
  struct stat status {};
  if ((path == "-" ? fstat(standard_stream, &status) : stat(path.c_str(), &status)) == 0) {
    return fmt::format("{} {}", status.st_dev, status.st_ino);
  }
  std::error_code ignored;
  return std::filesystem::weakly_canonical(
      std::filesystem::absolute(Output::follow_links(path), ignored), ignored);
}

/// Whether two names in one file are the same, or one lies within the other. No name is all of it.
bool overlap(const std::string& first, const std::string& second) {
  const auto folder = [](std::string name) -> std::string {
    if (name.ends_with(".npy")) name.resize(name.size() - 4);
    return std::filesystem::path("/./" + name + "/").lexically_normal();
  };
  return folder(first).starts_with(folder(second)) || folder(second).starts_with(folder(first));
}

/// The matrices that the file holds now, in order of name.
Names members_at(const Destination& to, Context& context) {
  const Members* members = to.format->members;
  if (members == nullptr) return {};
  Stream stream = open_stream(to.path, context);
  const bool has_signature = members->is_format(stream.peek(16));
  // HDF5 allows other bytes before its signature.
  if (!has_signature && members != &hdf5_members) return {};
  try {
    Names names = members->list(stream, to.path);
    std::sort(names.begin(), names.end());
    return names;
  } catch (const DataError& error) {
    if (!has_signature) return {};
    throw IoError(fmt::format("cannot tell what {} would lose: {}", to.path, error.what()));
  }
}

void check_names(const SaveOptions& options, Index rows, Index cols) {
  const auto check = [](const Names& names, Index count, const char* axis) {
    if (names.empty() || std::ssize(names) == count) return;
    throw ShapeError(fmt::format("there are {} names for {} {}", names.size(), count, axis));
  };
  check(options.column_names, cols, "columns");
  check(options.row_names, rows, "rows");
  if (options.one_dimensional && cols != 1) {
    throw ShapeError(fmt::format("a matrix of {} columns is not a vector", cols));
  }
}

template <class T>
std::string packed_rows(const Source<T>& source, Range rows) {
  Tile<T> scratch;
  Matrix<T> packed(rows.count, source.width());
  if (packed.size() > 0) load<T>(source.read(rows, scratch), packed.view());
  return std::string(bytes_of(std::span<const T>(packed.data(), packed.size())));
}

template <class T>
void save_as(const std::string& path, const Operand<T>& operand, const SaveOptions& options,
             const Edges* edges = nullptr) {
  const Destination to = find_destination(path);
  check_names(options, operand.rows(), operand.cols());
  const bool by_columns = to.format->write == write_matrix_market && !operand.sparse();
  const auto source = make_source(operand, {"the matrix", by_columns});
  Context context(options.threads, options.progress);
  Outgoing matrix{context,         options,         to.path,        to.member,
                  element_of<T>(), source->terms(), source->width()};
  matrix.read = [&](Range rows) { return packed_rows(*source, rows); };
  matrix.edges = edges;
  if (const SparseMatrix<T>* sparse = source->sparse(); sparse && to.format->keeps_sparse) {
    matrix.sparse = {sparse->offsets, sparse->columns, bytes_of<T>(sparse->values)};
  }
  Output output(to.path);
  if (to.gzip()) output.start_gzip();
  context.stage("writing");
  try {
    to.format->write(matrix, output);
  } catch (const DataError& error) {
    throw IoError(fmt::format("cannot write {}: {}", path, error.what()));
  }
  LoopCheck::run_all();  // Some writers read the rows outside any loop.
  output.commit();
}

}  // namespace

void save_edges(const std::string& path, const Edges& edges, const SaveOptions& options) {
  const Index count = std::ssize(edges.rows);
  const auto save_scores = [&]<class T>(std::span<const T> scores) {
    if (find_destination(path).format->write == write_table) {
      return save_as<T>(path, row_major(scores.data(), count, 1), options, &edges);
    }
    Matrix<double> numbers(count, 3);
    for (Index i = 0; i < count; ++i) {
      numbers(i, 0) = static_cast<double>(edges.rows[i]);
      numbers(i, 1) = static_cast<double>(edges.neighbors[i]);
      numbers(i, 2) = scores[i];
    }
    SaveOptions named = options;
    named.column_names = {"row", "neighbor", "score"};
    save_as<double>(path, numbers, named);
  };
  std::visit(save_scores, edges.scores);
}

void check_nothing_is_lost(const Names& inputs, const Names& outputs, Context& context) {
  for (auto output = outputs.begin(); output != outputs.end(); ++output) {
    check_writable(*output);
    const Destination to = find_destination(*output);
    const std::string target = identity(to.path, STDOUT_FILENO);
    for (auto other = outputs.begin(); other != output && to.path != "/dev/null"; ++other) {
      const Destination earlier = find_destination(*other);
      if (identity(earlier.path, STDOUT_FILENO) == target && overlap(earlier.member, to.member)) {
        throw ArgumentError(
            fmt::format("two results would go to {}; give each its own file or name",
                        to.path == "-" ? "standard output" : to.path));
      }
    }
    // A terminal or a socket may well be both input and output.
    std::error_code absent;
    if (!std::filesystem::is_regular_file(to.path == "-" ? "/dev/stdout" : to.path, absent))
      continue;

    const Names held = members_at(to, context);
    for (const std::string& input : inputs) {
      const auto [path, member] = split_member(input);
      if (identity(path, STDIN_FILENO) != target) continue;
      // Without a name, the input is AnnData's X, or else all that the file holds.
      const bool is_anndata = extension_of(path) == ".h5ad";
      const Names read = !member.empty() ? Names{member} : is_anndata ? Names{"X"} : held;
      const auto is_replaced = [&](const std::string& name) { return overlap(name, to.member); };
      if (to.member.empty() || std::any_of(read.begin(), read.end(), is_replaced)) {
        throw ArgumentError(
            fmt::format("the output {} would replace the input {}; choose another{}", *output,
                        input, held.empty() ? "" : ", or a new name as " + to.path + ":NAME"));
      }
    }
    if (held.empty() || !to.member.empty()) continue;
    const std::vector<Names>& unnamed = to.format->members->unnamed;
    if (std::find(unnamed.begin(), unnamed.end(), held) == unnamed.end()) {
      throw ArgumentError(
          fmt::format("the output {0} would erase {1}; write to {0}:NAME, or delete the file first",
                      to.path, list_members(held)));
    }
  }
}

bool Outgoing::joins_file() const {
  struct stat status {};
  return !member.empty() && stat(path.c_str(), &status) == 0 && status.st_size > 0;
}

void Outgoing::write_pieces(Output& output, Index count, Index step,
                            const std::function<std::string(Range)>& encode) const {
  const Range all{0, count};
  reduce_in_order(
      context, all.pieces(step), [] { return std::string(); },
      [&](Index task, std::string& piece, int /*worker*/) {
        piece = encode(all.piece(task, step));
      },
      [&](Index /*task*/, const std::string& piece) { output.write(piece); });
}

void copy_bytes(const Storage& from, Range bytes, Output& output, Context& context) {
  for_each_piece(context, bytes, Index{1} << 20U,
                 [&](Range piece) { output.write(from.read(piece)); });
  from.check_unchanged();
}

}  // namespace io

void save(const std::string& path, const Operand<float>& matrix, const SaveOptions& options) {
  io::save_as(path, matrix, options);
}

void save(const std::string& path, const Operand<double>& matrix, const SaveOptions& options) {
  io::save_as(path, matrix, options);
}

void check_writable(const std::string& path) {
  const io::Destination to = io::find_destination(path);
  // Opening a named pipe for a trial would tell its reader that the data has ended.
  if (!io::Output::is_direct(to.path)) const io::Output trial(to.path);
}

}  // namespace sketchmul
