#include <fmt/format.h>

#include <algorithm>

#include "job.hpp"

namespace sketchmul::cli {
namespace {

using Lines = std::vector<Names>;

constexpr int tolerance_missed = 3;

std::string label(std::string key) {
  std::replace(key.begin(), key.end(), '_', ' ');
  return key;
}

/// Every item and every digit, but of a time.
std::string cell(const std::string& key, const Json& value) {
  if (value.is_array()) {
    std::string text;
    for (const Json& item : value) text += ", " + cell(key, item);
    return text.erase(0, 2);
  }
  if (value.is_string()) return io::printable(value.get<std::string>());
  if (value.is_boolean()) return value.get<bool>() ? "yes" : "no";
  if (!value.is_number_float()) return value.is_null() ? "none" : value.dump();
  const bool is_time = key.ends_with("seconds") || key == "speedup";
  return is_time ? fmt::format("{:.4g}", value.get<double>()) : fmt::to_string(value.get<double>());
}

std::string aligned(const Lines& lines) {
  std::vector<std::size_t> widths;
  for (const Names& line : lines) {
    widths.resize(std::max(widths.size(), line.size()));
    for (std::size_t j = 0; j < line.size(); ++j) widths[j] = std::max(widths[j], line[j].size());
  }
  std::string text;
  for (const Names& line : lines) {
    for (std::size_t j = 0; j < line.size(); ++j) {
      text += j + 1 < line.size() ? fmt::format("{:<{}}", line[j], widths[j] + 2) : line[j] + "\n";
    }
  }
  return text;
}

std::string table(const Json& objects) {
  Lines lines(1);
  for (const auto& [key, value] : objects[0].items()) lines[0].push_back(label(key));
  for (const Json& object : objects) {
    Names& line = lines.emplace_back();
    for (const auto& [key, value] : object.items()) line.push_back(cell(key, value));
  }
  return aligned(lines);
}

std::string text_report(const Json& inputs, const Json& fields) {
  Lines lines;
  for (const auto& [role, input] : inputs.items()) {
    std::string line = fmt::format("{}: {}, {} x {}{}", io::shown_path(input["path"]),
                                   input["format"].get<std::string>(), input["rows"].dump(),
                                   input["columns"].dump(), input["sparse"] ? ", sparse" : "");
    for (const Json& note : input["notes"]) line += "; " + note.get<std::string>();
    lines.push_back({role, line});
  }
  std::string tables;
  for (const auto& [key, value] : fields.items()) {
    if (value.is_array() && !value.empty() && value[0].is_object()) {
      tables += "\n" + table(value);
    } else {
      lines.push_back({label(key), cell(key, value)});
    }
  }
  return aligned(lines) + tables;
}

void print_warnings(const Names& warnings) {
  for (const std::string& warning : warnings)
    print_message("sketchmul: warning: " + warning + "\n");
}

}  // namespace

Names names_at(const Names& names, std::span<const Index> places) {
  Names chosen;
  for (const Index place : places.first(names.empty() ? 0 : places.size())) {
    chosen.push_back(names[place]);
  }
  return chosen;
}

std::string list_places(const Names& names, std::span<const Index> places) {
  return io::listed(std::ssize(places), [&](Index i) {
    return names.empty() ? std::to_string(places[i]) : io::excerpt(names[places[i]]);
  });
}

void Job::miss_tolerance(const std::string& message) {
  missed_ = true;
  warn(message);
}

int Job::finish() {
  bar_.clear();
  if (json_) {
    fields_["inputs"] = Json::array();
    for (const Json& input : inputs_) fields_["inputs"].push_back(input);
    fields_["warnings"] = warnings_;
    print_output(fields_.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n");
  } else if (!quiet_) {
    print_message(text_report(inputs_, fields_));
  }
  print_warnings(warnings_);
  return missed_ ? tolerance_missed : 0;
}

void Job::fail(const std::string& message) {
  bar_.clear();
  std::string files;
  for (const auto& [role, input] : inputs_.items()) {
    if ((" " + message + " ").find(" " + role + " ") == message.npos) continue;
    files +=
        fmt::format("{}{} is {}", files.empty() ? "" : ", ", role, io::shown_path(input["path"]));
  }
  std::string line = files.empty() ? message : fmt::format("{} ({})", message, files);
  std::replace(line.begin(), line.end(), '\n', ' ');
  print_warnings(warnings_);  // A column that was left out may be why the shapes do not fit.
  print_message("sketchmul: " + line + "\n");
}

}  // namespace sketchmul::cli
