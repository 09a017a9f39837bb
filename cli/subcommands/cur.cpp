#include "factor/fields.hpp"
#include "job.hpp"

namespace sketchmul::cli {
namespace {

void run_cur(Job& job) {
  CurOptions options;
  const File& input = job.input("A", "The matrix, or its parts", Job::Count::several);
  job.flags.add_option("--columns", options.columns, "How many columns to choose")->required();
  job.flags.add_option("--rows", options.rows, "How many rows to choose")->required();
  job.choice("--method", options.method, parse_cur_method, "auto, length_squared or leverage");
  job.flags.add_option("--rank", options.rank,
                       "The rank whose leverage counts. Default: half the columns or rows");
  job.seed(options.rng);
  const File& c = job.output("--output-c", "The columns. The report always gives their indices");
  const File& u = job.output("--output-u", "The middle matrix");
  const File& r = job.output("--output-r", "The rows");
  job.parse(options);

  job.reading.keep_row_labels = true;
  const Input a = job.open(input);
  const auto compute = [&]<class T>(T) {
    const Cur<T> found = cur(a.operand<T>(), options);
    const Names columns = names_at(a.column_names(), found.column_indices);
    const Names rows = names_at(a.row_names(), found.row_indices);
    job.save(c, found.c(), {columns, a.row_names()});
    job.save(u, found.u);
    job.save(r, found.r(), {a.column_names(), rows});
    job.report("column_indices", found.column_indices);
    if (!columns.empty()) job.report("column_names", columns);
    job.report("row_indices", found.row_indices);
    if (!rows.empty()) job.report("row_names", rows);
    job.report_fields(found.report);
  };
  with_precision(compute, a);
}

const Subcommand cur_subcommand(
    "cur", "Approximate a matrix by some of its own columns and rows",
    "sketchmul cur table.csv --columns 5 --rows 20\n"
    "sketchmul cur A.npz --columns 50 --rows 50 --output-c C.npz --output-u U.npy --output-r R.npz",
    run_cur);

}  // namespace
}  // namespace sketchmul::cli
