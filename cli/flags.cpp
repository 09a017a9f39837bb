#include "flags.hpp"

#include <fmt/format.h>

#include <charconv>
#include <cmath>

#include "io/encoding.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::cli {
namespace {

template <class T>
void parse_number(const std::string& text, T& to, const std::string& name, const char* wanted) {
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, to);
  if (error != std::errc() || stop != end) {
    throw ArgumentError(fmt::format("{} takes {}, not '{}'", name, wanted, text));
  }
}

}  // namespace

void Flags::input(const std::string& name, std::string& path, const std::string& help) {
  option(name, "FILE", path, help).required = true;
}

void Flags::input(const std::string& name, std::optional<std::string>& path,
                  const std::string& help) {
  option(name, "FILE", path, help);
}

void Flags::flag(const std::string& names, bool& target, const std::string& help) {
  custom(names, "", help, [&target](const std::string& /*value*/) { target = true; });
}

Flags::Flag& Flags::custom(const std::string& names, const std::string& value,
                           const std::string& help, std::function<void(const std::string&)> set) {
  return flags_.emplace_back(Flag{names, value, help, std::move(set), false, group_});
}

void Flags::count_inputs(int& count) {
  for (Flag& flag : flags_) {
    if (flag.names.starts_with('-') || flag.names == "OUTPUT") continue;
    flag.set = [&count, set = flag.set](const std::string& path) { ++count, set(path); };
  }
}

void Flags::parse(const std::string& text, std::string& to, const std::string& /*name*/) {
  to = text;
}

void Flags::parse(const std::string& text, double& to, const std::string& name) {
  parse_number(text, to, name, "a number");
}

void Flags::parse(const std::string& text, int& to, const std::string& name) {
  parse_number(text, to, name, "a whole number");
}

void Flags::parse(const std::string& text, std::int64_t& to, const std::string& name) {
  parse_number(text, to, name, "a whole number");
}

void Flags::parse(const std::string& text, std::uint64_t& to, const std::string& name) {
  parse_number(text, to, name, "a whole number from 0 to 2^64 - 1");
}

std::int64_t parse_bytes(const std::string& text) {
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
  return static_cast<std::int64_t>(bytes);
}

}  // namespace sketchmul::cli
