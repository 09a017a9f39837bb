#include "parser.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "sketchmul/error.hpp"
#include "sketchmul/version.hpp"

namespace sketchmul::cli {
namespace {

void add(CLI::App& app, const Flags::Flag& flag) {
  if (flag.value.empty()) {
    app.add_flag_callback(
           flag.names, [&flag] { flag.set(""); }, flag.help)
        ->group(flag.group);
    return;
  }
  const auto set = [&flag](const CLI::results_t& values) {
    for (const std::string& value : values) flag.set(value);
    return true;
  };
  app.add_option(flag.names, set, flag.help)
      ->type_name(flag.value)
      ->required(flag.required)
      ->multi_option_policy(flag.repeats ? CLI::MultiOptionPolicy::TakeAll
                                         : CLI::MultiOptionPolicy::Throw)
      ->group(flag.group);
}

}  // namespace

Parsed parse(int argc, const char* const* argv, const Usage& program,
             const std::vector<Usage>& subcommands) {
  CLI::App app(program.summary, program.name);
  app.footer(program.footer);
  app.set_version_flag("--version", program.name + " " + std::string(version));
  app.require_subcommand(0, 1);
  std::string names;
  for (const Usage& usage : subcommands) {
    CLI::App* subcommand = app.add_subcommand(usage.name, usage.summary)->footer(usage.footer);
    for (const Flags::Flag& flag : usage.flags.all()) add(*subcommand, flag);
    names += (names.empty() ? "" : ", ") + usage.name;
  }
  try {
    app.parse(argc, argv);
  } catch (const CLI::CallForVersion& request) {
    return {{}, std::string(request.what()) + "\n"};
  } catch (const CLI::Success&) {
    return {{}, app.help()};
  } catch (const CLI::ParseError& error) {
    if (!app.get_subcommands().empty()) {
      throw ArgumentError(std::string(error.what()) + " (see " + program.name + " " +
                          app.get_subcommands()[0]->get_name() + " --help)");
    }
    throw ArgumentError("'" + std::string(argv[1]) + "' is not one of the subcommands " + names);
  }
  for (std::size_t i = 0; i < subcommands.size(); ++i) {
    if (app.got_subcommand(subcommands[i].name)) return {i, ""};
  }
  throw ArgumentError("choose a subcommand: " + names + " (see " + program.name + " --help)");
}

}  // namespace sketchmul::cli
