#include "job.hpp"

#include <fmt/format.h>
#include <sys/stat.h>

#include "io/open_file.hpp"
#include "io/text/fields.hpp"
#include "sketchmul/error.hpp"
#include "text_report.hpp"

namespace sketchmul::cli {
namespace {

constexpr int tolerance_missed = 3;

char parse_character(const std::string& text, const char* flag) {
  if (text == "tab" || text == "\\t") return '\t';
  if (text == "space") return ' ';
  if (text == "comma") return ',';
  if (text == "semicolon") return ';';
  if (text == "point") return '.';
  if (text.size() == 1) return text[0];
  throw ArgumentError(fmt::format("{} takes one character, not '{}'", flag, text));
}

void add_switch(Flags& flags, const std::string& name, std::optional<bool>& target,
                const std::string& yes, const std::string& no) {
  for (const bool value : {true, false}) {
    flags.custom((value ? "--" : "--no-") + name, "", value ? yes : no,
                 [&target, name, value](const std::string& /*value*/) {
                   if (target == !value) {
                     throw ArgumentError(fmt::format("--{0} and --no-{0} contradict", name));
                   }
                   target = value;
                 });
  }
}

/// A list with commas, in which quotes keep a name with a comma together.
void add_column_list(Flags& flags, const std::string& name, std::vector<ColumnKey>& target,
                     const std::string& help) {
  const auto add = [&target, name](const std::string& text) {
    for (const io::Field& field : io::Dialect{}.split(text)) {
      if (field.empty()) throw ArgumentError(name + " takes names or places, with commas between");
      target.emplace_back(field.name());
    }
  };
  flags.custom(name, "LIST", help, add).repeats = true;
}

std::string shown_path(const std::string& path) {
  return path == "-" ? "standard input" : path;
}

}  // namespace

void Job::declare(Flags& flags) {
  flags.count_inputs(input_count_);
  flags.group("Running");
  flags.flag("--json", json_, "Print the report as JSON on standard output");
  flags.flag("-q,--quiet", quiet_, "Print only warnings and errors");
  flags.option("--threads", "N", reading_.threads, "Default: every core that is allowed");
  flags.custom("--memory", "SIZE", "Such as 500M or 2G. Default: half of what is allowed",
               [this](const std::string& text) { reading_.memory = parse_bytes(text); });
  flags.group("Columns (by name, or by place from 0, with commas between)");
  add_column_list(flags, "--usecols", reading_.usecols, "Read only these columns, in this order");
  add_column_list(flags, "--drop", reading_.drop, "Leave these columns out");
  flags.group("Tables (each is worked out from the file unless given)");
  add_switch(flags, "header", reading_.header, "The first line holds column names",
             "The first line holds numbers");
  add_switch(flags, "row-names", reading_.row_names, "The first column holds row names",
             "The first column holds numbers");
  flags.custom("--delimiter", "CHAR", "A character, 'tab' or 'space'", [this](const auto& text) {
    reading_.delimiter = parse_character(text, "--delimiter");
  });
  flags.custom("--decimal", "CHAR", "'.' or ','",
               [this](const auto& text) { reading_.decimal = parse_character(text, "--decimal"); });
  flags.option("--skip", "N", reading_.skip, "The number of lines above the table");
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

void Job::check_output(const std::string& path) const {
  if (json_ && path == "-") {
    throw ArgumentError("--json takes standard output, so name a file for the result with -o");
  }
  check_writable(path);
}

void Job::check_result(Index rows, Index cols, std::size_t element_size) const {
  const double bytes =
      static_cast<double>(rows) * static_cast<double>(cols) * static_cast<double>(element_size);
  if (reading_.memory && bytes > static_cast<double>(*reading_.memory)) {
    throw MemoryError(fmt::format("the {} x {} result needs {:.4g} MB, more than --memory allows",
                                  rows, cols, bytes / 1e6));
  }
}

MatrixFile Job::open(const std::string& role, const std::string& path) {
  return std::get<MatrixFile>(open_rows(role, path, {}));
}

void Job::add_warnings(const std::string& path, const FileInfo& info) {
  for (const std::string& warning : info.warnings) warn(shown_path(path) + ": " + warning);
}

bool Job::is_pipe(const std::string& path) {
  struct stat status {};
  return path == "-" || (stat(path.c_str(), &status) == 0 && S_ISFIFO(status.st_mode));
}

std::variant<FileInfo, MatrixFile> Job::open_rows(const std::string& role, const std::string& path,
                                                  const io::RowSink& take) {
  for (const Input& input : inputs_) {
    if (path == "-" && input.path == "-") throw ArgumentError("only one input can be '-'");
  }
  reading_.progress = progress();
  Context context(threads(), reading_.progress);
  io::Contents contents = io::read_file(path, context, reading_, take, input_count_ > 1);
  add_warnings(path, contents.info);
  inputs_.push_back({role, path, contents.info});
  if (std::holds_alternative<std::monostate>(contents.matrix)) return contents.info;
  return MatrixFile(std::make_shared<io::OpenFile>(std::move(contents), reading_));
}

SaveOptions Job::with_progress(const std::string& path, SaveOptions options) {
  if (Interrupts::received() != 0) throw Cancelled();
  bar_.clear();
  options.threads = threads();
  options.progress = progress();
  // The result may be going to the same terminal as the bar would.
  if (path == "-") options.progress = [](const Progress&) { return Interrupts::received() == 0; };
  return options;
}

void Job::save(const std::string& path, const Operand<float>& matrix, SaveOptions options) {
  sketchmul::save(path, matrix, with_progress(path, std::move(options)));
}

void Job::save(const std::string& path, const Operand<double>& matrix, SaveOptions options) {
  sketchmul::save(path, matrix, with_progress(path, std::move(options)));
}

void Job::save(const std::string& path, const io::Edges& edges) {
  io::save_edges(path, edges, with_progress(path, {}));
}

void Job::miss_tolerance(const std::string& message) {
  missed_ = true;
  warn(message);
}

std::string Job::text_report() const {
  Json lines;
  for (const auto& [role, path, info] : inputs_) {
    std::string line = fmt::format("{}: {}, {} x {}{}", shown_path(path), info.format, info.rows,
                                   info.cols, info.sparse ? ", sparse" : "");
    for (const std::string& note : info.notes) line += "; " + note;
    lines.add(role, line);
  }
  for (std::size_t i = 0; i < fields_.keys.size(); ++i)
    lines.add(fields_.keys[i], fields_.items[i]);
  return as_text(lines);
}

std::string Job::json_report() const {
  Json inputs(Json::Shape::array);
  for (const auto& [role, path, info] : inputs_) {
    Json input;
    input.add("path", path).add("format", info.format);
    input.add("rows", info.rows).add("columns", info.cols).add("sparse", info.sparse);
    input.add("header_line", info.header_line ? Json(*info.header_line) : Json());
    input.add("row_names", info.row_names).add("notes", info.notes);
    inputs.add(input);
  }
  return Json(fields_).add("inputs", inputs).add("warnings", warnings_).text() + "\n";
}

int Job::finish() {
  bar_.clear();
  if (json_) {
    print_output(json_report());
  } else if (!quiet_) {
    print_message(text_report());
  }
  for (const std::string& warning : warnings_)
    print_message("sketchmul: warning: " + warning + "\n");
  return missed_ ? tolerance_missed : 0;
}

void Job::fail(const std::string& message) {
  bar_.clear();
  std::string files;
  for (const auto& [role, path, info] : inputs_) {
    if ((" " + message + " ").find(" " + role + " ") == message.npos) continue;
    files += fmt::format("{}{} is {}", files.empty() ? "" : ", ", role, shown_path(path));
  }
  std::string line = files.empty() ? message : fmt::format("{} ({})", message, files);
  std::replace(line.begin(), line.end(), '\n', ' ');
  // A column that was left out may be why the shapes do not fit.
  for (const auto& [role, path, info] : inputs_) {
    for (const std::string& warning : info.warnings) {
      print_message(fmt::format("sketchmul: warning: {}: {}\n", shown_path(path), warning));
    }
  }
  print_message("sketchmul: " + line + "\n");
}

}  // namespace sketchmul::cli
