#include "command.hpp"

#include <fmt/format.h>

#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <map>
#include <new>

#include "job.hpp"
#include "sketchmul/version.hpp"

namespace sketchmul::cli {
namespace {

constexpr int bad_input = 1;
constexpr int bad_usage = 2;
constexpr int killed_by_signal = 128;

std::map<std::string, const Subcommand*>& subcommands() {
  static std::map<std::string, const Subcommand*> all;
  return all;
}

std::string footer(const char* examples) {
  return "Examples:\n  " + CLI::detail::find_and_replace(examples, "\n", "\n  ") + R"(

Files: .npy, .npz, .mtx, .csv, .tsv, .txt, .h5, .h5ad and .safetensors; as input also netCDF-4,
svmlight, IDX, .fvecs, a table in a .zip and, with pyarrow, Parquet and Feather. Text may be
gzipped, and '-' is standard input or output. FILE:NAME chooses one matrix of several. A pattern
in quotes, such as 'part-*.csv', joins files with the same columns into one input.
Exit codes: 0 done, 1 bad input or failed I/O, 2 bad usage, 3 tolerance not reached.)";
}

/// A command line that starts with no subcommand can only ask for the help or the version.
int run_alone(const std::string& word) {
  CLI::App app("Matrix products faster than BLAS, to a tolerance that is certified.", "sketchmul");
  app.footer(
      footer("sketchmul matmul A.npy B.npy -o C.npy --rtol 1e-2\n"
             "sketchmul covariance table.csv -o covariance.csv\n"
             "sketchmul convert cells.h5ad cells.npz"));
  app.set_version_flag("--version", fmt::format("sketchmul {}\n", version));
  std::string names;
  for (const auto& [name, subcommand] : subcommands()) {
    app.add_subcommand(name, subcommand->summary);
    names += (names.empty() ? "" : ", ") + name;
  }
  if (word.empty())
    throw ArgumentError("choose a subcommand: " + names + " (see sketchmul --help)");
  if (word != "--version" && word != "--help" && word != "-h") {
    throw ArgumentError("'" + word + "' is not one of the subcommands " + names);
  }
  print_output(word == "--version" ? app.version() : app.help());
  return 0;
}

int dispatch(const std::string& name, Job& job) {
  if (!subcommands().contains(name)) return run_alone(name);
  const Subcommand& subcommand = *subcommands()[name];
  job.flags.name("sketchmul " + name)->description(subcommand.summary);
  job.flags.footer(footer(subcommand.examples));
  try {
    subcommand.run(job);
  } catch (const CLI::CallForHelp&) {
    print_output(job.flags.help());
    return 0;
  } catch (const CLI::ParseError& error) {
    throw ArgumentError(fmt::format("{} (see sketchmul {} --help)", error.what(), name));
  }
  return job.finish();
}

}  // namespace

Subcommand::Subcommand(const std::string& name, const char* summary, const char* examples,
                       void (*run)(Job&))
    : summary(summary), examples(examples), run(run) {
  subcommands()[name] = this;
}

int run(int argc, const char* const* argv) {
  const Interrupts interrupts;
  Job job({argv + std::min(argc, 2), argv + argc});
  try {
    return dispatch(argc > 1 ? argv[1] : "", job);
  } catch (const Cancelled&) {
    job.fail("interrupted");
    return killed_by_signal + Interrupts::received();
  } catch (const ArgumentError& error) {
    job.fail(error.what());
    return bad_usage;
  } catch (const std::bad_alloc&) {
    job.fail("out of memory");
  } catch (const std::exception& error) {
    job.fail(error.what());
  }
  return bad_input;
}

}  // namespace sketchmul::cli
