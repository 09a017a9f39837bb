#pragma once

#include <string>
#include <vector>

#include "flags.hpp"
#include "io/edges.hpp"
#include "io/json.hpp"
#include "sketchmul/file.hpp"
#include "terminal.hpp"

namespace sketchmul::cli {

using io::Json;

/// One run of a subcommand: its files, its progress and its report.
class Job {
 public:
  /// The flags that every subcommand takes.
  void declare(Flags& flags);

  /// For the options of the library's calls.
  std::optional<int> threads() const { return reading_.threads; }
  std::optional<Index> memory() const { return reading_.memory; }
  ProgressCallback progress();
  /// For work on rows as they are read, whose many short stages would make the bar flicker.
  ProgressCallback stream_progress();

  /// Call it for every output before the work starts. "-" is standard output.
  void check_output(const std::string& path) const;
  /// Throws MemoryError if such a result would not fit under --memory.
  void check_result(Index rows, Index cols, std::size_t element_size) const;

  /// Has the inputs that are opened from now on give NaN for a missing value, and no error.
  void read_missing_as_nan() { reading_.missing_as_nan = true; }
  /// Has the inputs that are opened from now on keep their rows' names, in FileInfo::row_labels.
  void keep_row_labels() { reading_.keep_row_labels = true; }
  /// Opens an input and describes it in the report. `role` is its name in the library's errors.
  MatrixFile open(const std::string& role, const std::string& path);
  /// Whether the input can be read only once.
  static bool is_pipe(const std::string& path);
  /// Hands the rows of a table to `take` as they arrive, keeping none. Any other format is opened.
  std::variant<FileInfo, MatrixFile> open_rows(
      const std::string& role, const std::string& path,
      const std::function<void(MatrixView<const double>)>& take);
  void save(const std::string& path, const Operand<float>& matrix, SaveOptions options = {});
  void save(const std::string& path, const Operand<double>& matrix, SaveOptions options = {});
  void save(const std::string& path, const io::Edges& edges);

  /// Adds a field to the report. An array of objects is shown as a table.
  void report(std::string_view key, Json value) { fields_.add(key, std::move(value)); }
  void warn(const std::string& message) { warnings_.push_back(message); }
  /// Makes the exit code 3.
  void miss_tolerance(const std::string& message);

  /// Prints the report, and returns the exit code.
  int finish();
  /// Prints one line. If it speaks of the inputs by their roles, their files are named too.
  void fail(const std::string& message);

 private:
  struct Input {
    std::string role;
    std::string path;
    FileInfo info;
  };

  SaveOptions with_progress(const std::string& path, SaveOptions options);
  void add_warnings(const std::string& path, const FileInfo& info);
  std::string text_report() const;
  std::string json_report() const;

  ReadOptions reading_;
  int input_count_ = 0;
  bool json_ = false;
  bool quiet_ = false;
  bool missed_ = false;
  ProgressBar bar_;
  std::vector<Input> inputs_;
  Json fields_{Json::Shape::object};
  std::vector<std::string> warnings_;
};

/// Calls call(float{}) if the files all hold float32 or less, and call(double{}) otherwise.
template <class Call, class... Files>
void with_precision(Call call, const Files&... files) {
  if ((files.info().float32 && ...)) return call(float{});
  call(double{});
}

}  // namespace sketchmul::cli
