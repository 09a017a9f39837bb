#include <fmt/format.h>

#include <charconv>
#include <cmath>

#include "io/text/fields.hpp"
#include "job.hpp"

namespace sketchmul::cli {
namespace {

char parse_character(const std::string& text, const char* flag) {
  if (text == "tab" || text == "\\t") return '\t';
  if (text == "space") return ' ';
  if (text == "comma") return ',';
  if (text == "semicolon") return ';';
  if (text == "point") return '.';
  if (text.size() == 1) return text[0];
  throw ArgumentError(fmt::format("{} takes one character, not '{}'", flag, text));
}

/// "500M", "1.5GB", "2GiB" or a number of bytes.
Index parse_bytes(const std::string& text) {
  double bytes = 0;
  const char* stop = std::from_chars(text.data(), text.data() + text.size(), bytes).ptr;
  std::string unit = io::lower_case(stop + (*stop == ' ' ? 1 : 0));
  if (unit.ends_with('b')) unit.pop_back();
  const bool binary = unit.size() == 2 && unit[1] == 'i';
  const std::size_t prefix = unit.empty() ? unit.npos : std::string_view("kmgt").find(unit[0]);
  if (prefix != unit.npos) {
    bytes *= std::pow(binary ? 1024 : 1000, prefix + 1);
    unit.erase(0, binary ? 2 : 1);
  }
  if (!unit.empty() || !(bytes >= 1 && bytes < 1e18)) {
    throw ArgumentError(fmt::format("--memory takes a size such as 500M or 2G, not '{}'", text));
  }
  return static_cast<Index>(bytes);
}

/// A list is split as a table's header is, so that quotes keep a name with a comma together.
void add_columns(const std::string& list, std::vector<ColumnKey>& to) {
  for (const io::Field& field : io::Dialect{','}.split(list)) {
    if (field.empty())
      throw ArgumentError("--usecols and --drop take names or places, with commas between");
    to.emplace_back(field.name());
  }
}

/// Left to itself, CLI11 reads 010 as eight, an empty word as zero, and wraps a negative seed.
template <class T>
void require_decimal(CLI::Option& option, const char* wanted) {
  option.transform([name = option.get_name(), wanted](const std::string& text) {
    T value{};
    const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    if (error == std::errc() && *stop == 0) return fmt::to_string(value);
    throw ArgumentError(fmt::format("{} takes {}, not '{}'", name, wanted, text));
  });
}

void declare_reading(CLI::App& flags, ReadOptions& reading) {
  using Text = const std::string&;
  const auto add = [&](const char* flag, const char* value, const char* help,
                       const std::function<void(Text)>& set) {
    return flags.add_option(flag)->description(help)->type_name(value)->each(set);
  };
  const auto add_switch = [&](Text name, std::optional<bool>& target, Text yes, Text no) {
    const auto set = [&target](bool value) { return [&target, value] { target = value; }; };
    CLI::Option* on = flags.add_flag_callback("--" + name, set(true), yes);
    flags.add_flag_callback("--no-" + name, set(false), no)->excludes(on);
  };
  flags.add_option("--threads", reading.threads, "Default: every core that is allowed");
  add("--memory", "SIZE", "Such as 500M or 2G. Default: half of what is allowed",
      [&](Text text) { reading.memory = parse_bytes(text); });

  flags.option_defaults()->group("Columns (by name, or by place from 0, with commas between)");
  add("--usecols", "LIST", "Read only these columns, in this order", [&](Text text) {
    add_columns(text, reading.usecols);
  })->take_all();
  add("--drop", "LIST", "Leave these columns out", [&](Text text) {
    add_columns(text, reading.drop);
  })->take_all();

  flags.option_defaults()->group("Tables (each is worked out from the file unless given)");
  add_switch("header", reading.header, "The first line holds column names",
             "The first line holds numbers");
  add_switch("row-names", reading.row_names, "The first column holds row names",
             "The first column holds numbers");
  add("--delimiter", "CHAR", "A character, 'tab' or 'space'",
      [&](Text text) { reading.delimiter = parse_character(text, "--delimiter"); });
  add("--decimal", "CHAR", "'.' or ','",
      [&](Text text) { reading.decimal = parse_character(text, "--decimal"); });
  flags.add_option("--skip", reading.skip, "The number of lines above the table");
  flags.add_flag("--skip-empty-rows", reading.skip_empty_rows,
                 "A line of empty cells is a spacer, not a row of gaps");
}

}  // namespace

File& Job::input(const std::string& role, const std::string& help, Count count) {
  File& file = files_.emplace_back(File{role});
  CLI::Option* option = flags.add_option(role, file.paths, help)->type_name("FILE");
  if (count != Count::several) option->expected(1)->allow_extra_args(false);
  option->required(count != Count::optional && option->get_positional());
  return file;
}

File& Job::output(const std::string& names, const std::string& help) {
  File& file = files_.emplace_back(File{names.substr(0, names.find(',')), {}, true});
  flags.add_option(names, file.paths, help)
      ->type_name("FILE")
      ->expected(1)
      ->allow_extra_args(false);
  return file;
}

File& Job::result(const std::string& help) {
  File& file = output("-o,--output", help + ". Default: CSV on standard output");
  file.paths = {"-"};
  return file;
}

void Job::seed(std::optional<std::uint64_t>& seed) {
  flags.add_option("--seed", seed, "Default: a fresh one, which the report names");
}

void Job::parse() {
  flags.option_defaults()->group("Running");
  flags.add_flag("--json", json_, "Print the report as JSON on standard output");
  flags.add_flag("-q,--quiet", quiet_, "Print only warnings and errors");
  declare_reading(flags, reading);
  for (CLI::Option* option : flags.get_options()) {
    const std::string type = option->get_type_name();
    if (type == "FLOAT") require_decimal<double>(*option, "a number");
    if (type == "INT") require_decimal<Index>(*option, "a whole number");
    if (type == "UINT") require_decimal<std::uint64_t>(*option, "a whole number, 0 to 2^64 - 1");
  }
  flags.parse(Names(words_.rbegin(), words_.rend()));
  reading.progress = progress();
}

}  // namespace sketchmul::cli
