#include "command.hpp"

#include <algorithm>
#include <cstring>
#include <new>

#include "parser.hpp"
#include "sketchmul/error.hpp"
#include "subcommand.hpp"

namespace sketchmul::cli {
namespace {

constexpr int bad_input = 1;
constexpr int bad_usage = 2;
constexpr int killed_by_signal = 128;

constexpr const char* summary =
    "Matrix products faster than BLAS, to a tolerance that is certified.";
constexpr const char* examples =
    "sketchmul matmul A.npy B.npy -o C.npy --rtol 1e-2\n"
    "sketchmul covariance table.csv -o covariance.csv --verify\n"
    "sketchmul convert cells.h5ad cells.npz";
constexpr const char* files_and_codes =
    "\n\nFiles: .npy, .npz, .mtx, .csv, .tsv, .txt, .h5, .h5ad and .safetensors; as input also\n"
    "netCDF-4, svmlight, IDX, a table in a .zip and, with pyarrow, Parquet and Feather. Text may\n"
    "be gzipped, and '-' is standard input or output. FILE:NAME chooses one matrix of several.\n"
    "Exit codes: 0 done, 1 bad input or failed I/O, 2 bad usage, 3 tolerance not reached.";

std::string footer(std::string_view command_lines) {
  std::string text = "Examples:\n  ";
  for (const char c : command_lines) text += c == '\n' ? "\n  " : std::string(1, c);
  return text + files_and_codes;
}

int dispatch(int argc, const char* const* argv, Job& job) {
  std::vector<Entry> entries = registry();
  std::sort(entries.begin(), entries.end(), [](const Entry& a, const Entry& b) {
    return std::strcmp(a.description.name, b.description.name) < 0;
  });
  std::vector<std::unique_ptr<Subcommand>> commands;
  std::vector<Usage> usages;
  for (const auto& [description, make] : entries) {
    usages.push_back({description.name, description.summary, footer(description.examples)});
    commands.emplace_back(make())->declare(usages.back().flags);
    job.declare(usages.back().flags);
  }
  const Parsed parsed = parse(argc, argv, {"sketchmul", summary, footer(examples)}, usages);
  if (!parsed.subcommand) {
    print_output(parsed.text);
    return 0;
  }
  commands[*parsed.subcommand]->run(job);
  return job.finish();
}

}  // namespace

std::vector<Entry>& registry() {
  static std::vector<Entry> entries;
  return entries;
}

int run(int argc, const char* const* argv) {
  const Interrupts interrupts;
  Job job;
  try {
    return dispatch(argc, argv, job);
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
