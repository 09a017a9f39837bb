#pragma once

#include <CLI/App.hpp>
#include <deque>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "io/open_file.hpp"
#include "io/writer.hpp"
#include "sketchmul/product.hpp"
#include "terminal.hpp"

namespace sketchmul::cli {

using Json = nlohmann::ordered_json;
using io::Names;

/// An argument that names a file, or the parts of one matrix. It is false if it was left out.
struct File {
  std::string role;  ///< Its name in the help and in the library's errors: "X", "--weights".
  Names paths;
  bool is_output = false;

  explicit operator bool() const { return !paths.empty(); }
  /// Whether it can be read only once.
  bool is_pipe() const;
};

/// An opened input, turned as the subcommand uses it.
struct Input {
  std::string role;
  std::shared_ptr<const io::OpenFile> file;
  bool is_transposed = false;

  Input transposed(bool wanted = true) const { return {role, file, is_transposed != wanted}; }
  const FileInfo& info() const { return file->contents().info; }
  Index rows() const { return is_transposed ? info().cols : info().rows; }
  Index cols() const { return transposed().rows(); }
  const Names& row_names() const { return is_transposed ? info().column_names : info().row_labels; }
  const Names& column_names() const { return transposed().row_names(); }
  template <class T>
  Operand<T> operand() const {
    return is_transposed ? file->operand<T>().transposed() : file->operand<T>();
  }
};

/// One run of a subcommand, which declares its arguments, calls `parse`, opens its inputs, and
/// saves and reports its results. ArgumentError gives exit code 2, and any other error 1.
class Job {
 public:
  /// `words` are the arguments after the subcommand's name.
  explicit Job(Names words) : words_(std::move(words)) {}

  CLI::App flags;
  /// For the inputs that are opened from now on.
  ReadOptions reading;

  enum class Count { one, optional, several };
  /// A positional argument, or a flag if the role starts with a dash.
  File& input(const std::string& role, const std::string& help, Count count = Count::one);
  /// A flag such as --output-u, or a positional argument.
  File& output(const std::string& names, const std::string& help);
  /// -o, which is standard output unless given.
  File& result(const std::string& help);
  void seed(std::optional<std::uint64_t>& seed);
  /// A flag that takes one of the names that `parse_name` knows.
  template <class T>
  void choice(const std::string& flag, T& target, T (*parse_name)(std::string_view),
              const std::string& help) {
    const auto set = [&target, parse_name](const std::string& name) { target = parse_name(name); };
    flags.add_option_function<std::string>(flag, set, help)
        ->type_name("NAME")
        ->default_str(std::string(to_string(target)));
  }

  /// Adds the flags that every subcommand takes, and reads the command line.
  void parse();
  /// The same for a library call. Options that several calls have get their flags here.
  template <class Options>
  void parse(Options& options) {
    flags.option_defaults()->group("Options");
    if constexpr (requires { options.norm, options.delta; }) {
      choice("--norm", options.norm, parse_norm,
             "What the tolerance bounds: entry, frobenius or direction");
      flags.add_option("--delta", options.delta, "The probability of a larger error, at most")
          ->capture_default_str();
    }
    if constexpr (requires { options.absolute; }) {
      flags.add_flag("--absolute", options.absolute, "Judge a score by its magnitude");
    }
    if constexpr (requires { options.rng; }) seed(options.rng);
    parse();
    options.threads = reading.threads;
    options.progress = progress();
    if constexpr (requires { options.memory; }) options.memory = reading.memory;
  }

  ProgressCallback progress();
  /// For work on rows as they are read, whose many short stages would make the bar flicker.
  ProgressCallback stream_progress();
  /// Throws MemoryError if such a result would not fit under --memory.
  void check_result(Index rows, Index cols, std::size_t element_size) const;

  /// Opens an input and describes it in the report. Before the first, the outputs are checked.
  /// With `take`, the rows of a table are handed to it as they arrive, and none is kept.
  /// See io::Request for `length_is_checked`.
  Input open(const File& file, const io::RowSink& take = {}, bool length_is_checked = false);
  /// Orders the rows of `second` by the names of those of `first`, if both have names. Rows that
  /// only one has are an error, or with `gaps` are missing values.
  void match_rows(const Input& first, Input& second, bool gaps = false);
  /// A number for each row of `matrix`, if the file was given. They last as long as the job.
  std::optional<std::span<const double>> weights(const File& file, const Input& matrix);

  /// These do nothing for an output that was left out.
  void save(const File& file, const Operand<float>& matrix, SaveOptions options = {});
  void save(const File& file, const Operand<double>& matrix, SaveOptions options = {});
  void save(const File& file, const io::Edges& edges);
  /// As one column. With names, it is headed `title`.
  template <class T>
  void save_vector(const File& file, const std::vector<T>& values, const std::string& title = "",
                   const Names& names = {}) {
    save(file, row_major(values.data(), std::ssize(values), 1),
         {names.empty() ? Names() : Names{title}, names, true});
  }

  /// Adds a field to the report. An array of objects is shown as a table.
  template <class T>
  void report(const std::string& key, const T& value) {
    fields_[key] = value;
  }
  template <class T>
  void report(const std::string& key, const std::optional<T>& value) {
    fields_[key] = value ? Json(*value) : Json();
  }
  /// Adds each field that `for_each_field` names, but for lists of places, which are warnings.
  void report_fields(const auto& fields) {
    for_each_field(fields, [&]<class Field>(const char* key, const Field& value) {
      if constexpr (!std::is_same_v<Field, std::vector<Index>>) report(key, value);
    });
  }
  void warn(const std::string& message) { warnings_.push_back(message); }
  /// Makes the exit code 3.
  void miss_tolerance(const std::string& message);

  /// Prints the report, and returns the exit code.
  int finish();
  /// Prints one line. If it speaks of the inputs by their roles, their files are named too.
  void fail(const std::string& message);

 private:
  void check_outputs() const;
  SaveOptions with_progress(const File& file, SaveOptions options);

  Names words_;
  std::deque<File> files_;
  std::vector<Matrix<double>> weights_;
  bool json_ = false;
  bool quiet_ = false;
  bool missed_ = false;
  ProgressBar bar_;
  Json inputs_ = Json::object();  ///< How each was read, by its role.
  Json fields_ = Json::object();
  Names warnings_;
};

/// One at namespace scope adds a subcommand.
struct Subcommand {
  Subcommand(const std::string& name, const char* summary, const char* examples, void (*run)(Job&));

  const char* summary;
  const char* examples;  ///< Command lines, one to a line.
  void (*run)(Job&);
};

/// Calls call(float{}) if the inputs all hold float32 or less, and call(double{}) otherwise.
template <class Call, class... Inputs>
void with_precision(Call call, const Inputs&... inputs) {
  if ((inputs.info().float32 && ...)) return call(float{});
  call(double{});
}

/// The names at these places, or none if there are none.
Names names_at(const Names& names, std::span<const Index> places);
/// For a message: the first few of these places, by name if they have names.
std::string list_places(const Names& names, std::span<const Index> places);

}  // namespace sketchmul::cli
