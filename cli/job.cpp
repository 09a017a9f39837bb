#include "job.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <glob.h>
#include <sys/stat.h>

#include "io/rearrange.hpp"
#include "io/writer.hpp"

namespace sketchmul::cli {
namespace {

/// A pattern that is not itself a file stands for the files that it matches, in order.
Names expand_patterns(const Names& paths) {
  Names files;
  for (const std::string& path : paths) {
    glob_t found{};
    if (access(io::split_member(path).first.c_str(), F_OK) != 0 &&
        glob(path.c_str(), 0, nullptr, &found) == 0) {
      files.insert(files.end(), found.gl_pathv, found.gl_pathv + found.gl_pathc);
    } else {
      files.push_back(path);
    }
    globfree(&found);
  }
  return files;
}

}  // namespace

bool File::is_pipe() const {
  struct stat status {};
  return paths.size() == 1 &&
         (paths[0] == "-" || (stat(paths[0].c_str(), &status) == 0 && S_ISFIFO(status.st_mode)));
}

ProgressCallback Job::progress() {
  return [this](const Progress& progress) {
    if (!quiet_) bar_.show(progress);
    return Interrupts::received() == 0;
  };
}

ProgressCallback Job::stream_progress() {
  return [show = progress()](const Progress& /*inner*/) { return show({"reading"}); };
}

void Job::check_outputs() const {
  Names inputs;
  Names outputs;
  for (const File& file : files_) {
    const Names paths = file.is_output ? file.paths : expand_patterns(file.paths);
    Names& list = file.is_output ? outputs : inputs;
    list.insert(list.end(), paths.begin(), paths.end());
  }
  if (std::count(inputs.begin(), inputs.end(), "-") > 1) {
    throw ArgumentError("only one input can be '-'");
  }
  if (json_ && std::count(outputs.begin(), outputs.end(), "-") > 0) {
    throw ArgumentError("--json takes standard output, so name a file for the result with -o");
  }
  Context context(reading.threads, reading.progress);
  io::check_nothing_is_lost(inputs, outputs, context);
}

void Job::check_result(Index rows, Index cols, std::size_t element_size) const {
  const double bytes =
      static_cast<double>(rows) * static_cast<double>(cols) * static_cast<double>(element_size);
  if (reading.memory && bytes > static_cast<double>(*reading.memory)) {
    throw MemoryError(fmt::format("the {} x {} result needs {:.4g} MB, more than --memory allows",
                                  rows, cols, bytes / 1e6));
  }
}

Input Job::open(const File& file, const io::RowSink& take, bool length_is_checked) {
  if (inputs_.empty()) check_outputs();
  const auto is_input = [](const File& other) { return other && !other.is_output; };
  const auto is_matrix = [&](const File& other) { return is_input(other) && other.role[0] != '-'; };
  ReadOptions options = reading;
  // The flags that describe a table are for the matrices.
  if (!is_matrix(file)) options = {.threads = reading.threads, .progress = reading.progress};
  options.keep_row_labels |= std::count_if(files_.begin(), files_.end(), is_input) > 1;

  const Names paths = expand_patterns(file.paths);
  Context context(options.threads, options.progress);
  const bool several = std::count_if(files_.begin(), files_.end(), is_matrix) > 1;
  io::Contents contents = io::read_parts(paths, {.context = context,
                                                 .options = options,
                                                 .sink = take,
                                                 .one_of_several = several,
                                                 .length_is_checked = length_is_checked});
  const FileInfo& info = contents.info;
  const std::string path = fmt::to_string(fmt::join(file.paths, " "));
  inputs_[file.role] = {{"path", path},
                        {"format", info.format},
                        {"rows", info.rows},
                        {"columns", info.cols},
                        {"sparse", info.sparse},
                        {"header_line", info.header_line ? Json(*info.header_line) : Json()},
                        {"row_names", info.row_names},
                        {"notes", info.notes}};
  for (const std::string& warning : info.warnings) warn(io::shown_path(paths[0]) + ": " + warning);
  const auto opened = std::make_shared<io::OpenFile>(std::move(contents), options);
  if (take) opened->require_exact();
  return {file.role, opened};
}

void Job::match_rows(const Input& first, Input& second, bool gaps) {
  const auto title = [](const Input& input) {
    return fmt::format("the {} of {}", input.is_transposed ? "columns" : "rows", input.role);
  };
  const io::Matching found =
      io::match_labels(first.row_names(), title(first), second.row_names(), title(second), gaps);
  if (!found.warning.empty()) warn(found.warning);
  if (!found.places.empty()) second.file = second.file->take(second.is_transposed, found.places);
}

std::optional<std::span<const double>> Job::weights(const File& file, const Input& matrix) {
  if (!file) return std::nullopt;
  Input column = open(file, {}, true);
  column = column.transposed(column.cols() > 1);
  if (column.cols() > 1) {
    throw ShapeError(file.paths[0] + " must hold one row or one column of numbers");
  }
  match_rows(matrix, column);
  column.file->require_exact();
  weights_.push_back(column.file->load<double>());
  return std::span(weights_.back().data(), weights_.back().size());
}

SaveOptions Job::with_progress(const File& file, SaveOptions options) {
  if (Interrupts::received() != 0) throw Cancelled();
  bar_.clear();
  options.threads = reading.threads;
  options.progress = progress();
  // The result may be going to the same terminal as the bar would.
  if (file.paths[0] == "-") {
    options.progress = [](const Progress&) { return Interrupts::received() == 0; };
  }
  return options;
}

void Job::save(const File& file, const Operand<float>& matrix, SaveOptions options) {
  if (file) sketchmul::save(file.paths[0], matrix, with_progress(file, std::move(options)));
}

void Job::save(const File& file, const Operand<double>& matrix, SaveOptions options) {
  if (file) sketchmul::save(file.paths[0], matrix, with_progress(file, std::move(options)));
}

void Job::save(const File& file, const io::Edges& edges) {
  if (file) io::save_edges(file.paths[0], edges, with_progress(file, {}));
}

}  // namespace sketchmul::cli
