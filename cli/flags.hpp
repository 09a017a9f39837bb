#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace sketchmul::cli {

/// A subcommand's arguments, as plain data. The targets keep their values unless the argument is
/// given, and must outlive the run. A value that does not parse throws ArgumentError.
class Flags {
 public:
  struct Flag {
    std::string names;  ///< "-o,--output"; without dashes, a positional argument.
    std::string value;  ///< What the help calls its value; empty if it takes none.
    std::string help;
    std::function<void(const std::string&)> set;
    bool required = false;
    std::string group = "Options";
    bool repeats = false;  ///< Whether it may be given several times, each of which is set.
  };

  /// A positional argument. It may be left out if the target is a std::optional.
  void input(const std::string& name, std::string& path, const std::string& help);
  void input(const std::string& name, std::optional<std::string>& path, const std::string& help);

  /// An option that takes a string, a double, an int, an Index or a std::uint64_t.
  template <class T>
  Flag& option(const std::string& names, const std::string& value, T& target,
               const std::string& help) {
    return custom(names, value, help, [names, &target](const std::string& text) {
      parse(text, target, names.substr(names.rfind(',') + 1));
    });
  }
  void flag(const std::string& names, bool& target, const std::string& help);
  Flag& custom(const std::string& names, const std::string& value, const std::string& help,
               std::function<void(const std::string&)> set);

  /// Has `count` follow the number of input files that are given, of those declared so far.
  void count_inputs(int& count);

  /// The heading in the help for the flags that follow.
  void group(const std::string& heading) { group_ = heading; }
  const std::vector<Flag>& all() const { return flags_; }

 private:
  static void parse(const std::string& text, std::string& to, const std::string& name);
  static void parse(const std::string& text, double& to, const std::string& name);
  static void parse(const std::string& text, int& to, const std::string& name);
  static void parse(const std::string& text, std::int64_t& to, const std::string& name);
  static void parse(const std::string& text, std::uint64_t& to, const std::string& name);
  template <class T>
  static void parse(const std::string& text, std::optional<T>& to, const std::string& name) {
    parse(text, to.emplace(), name);
  }

  std::vector<Flag> flags_;
  std::string group_ = "Options";
};

/// "500M", "1.5GB", "2GiB" or a number of bytes.
std::int64_t parse_bytes(const std::string& text);

}  // namespace sketchmul::cli
