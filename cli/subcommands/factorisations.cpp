#include "factor/fields.hpp"
#include "job.hpp"

namespace sketchmul::cli {
namespace {

void run_svd(Job& job) {
  SvdOptions options;
  const File& input = job.input("A", "The matrix, or its parts", Job::Count::several);
  job.flags.add_option("--rank", options.rank, "The number of values; with --rtol, the most");
  job.flags.add_option("--rtol", options.rtol, "Keep as few values as give this relative error");
  job.flags.add_flag("--center", options.center, "Subtract the means of the columns, as PCA does");
  job.flags.add_option("--accuracy", options.accuracy, "The fraction of each value left unfound")
      ->capture_default_str();
  job.flags.add_option("--max-iterations", options.max_iterations, "The most that are made")
      ->capture_default_str();
  job.choice("--method", options.method, parse_svd_method, "auto, subspace or gram");
  const File& values = job.result("The singular values");
  const File& u = job.output("--output-u", "The left vectors, as columns");
  const File& vt = job.output("--output-vt", "The right vectors, as rows");
  const File& mean = job.output("--output-mean", "The means that --center subtracts");
  job.parse(options);
  if (!options.rank && !options.rtol) throw ArgumentError("svd needs --rank or --rtol");
  if (mean && !options.center) throw ArgumentError("--output-mean needs --center");

  options.compute_u = job.reading.keep_row_labels = static_cast<bool>(u);
  const Input a = job.open(input);
  const auto compute = [&]<class T>(T) {
    const Svd<T> found = svd(a.operand<T>(), options);
    job.save_vector(values, found.s);
    job.save(u, found.u, {.row_names = a.row_names()});
    job.save(vt, found.vt, {.column_names = a.column_names()});
    job.save_vector(mean, found.mean, "mean", a.column_names());
    job.report("rank", found.vt.rows());
    job.report_fields(found.report);
    if (!found.report.converged) job.miss_tolerance("svd did not reach --rtol or --accuracy");
  };
  with_precision(compute, a);
}

const Subcommand svd_subcommand(
    "svd", "Find the leading singular values and vectors, or principal components",
    "sketchmul svd A.npy --rank 50 -o s.npy --output-u U.npy --output-vt Vt.npy\n"
    "sketchmul svd table.csv --center --rtol 0.1 --output-vt components.csv",
    run_svd);

void run_cur(Job& job) {
  CurOptions options;
  const File& input = job.input("A", "The matrix, or its parts", Job::Count::several);
  job.flags.add_option("--columns", options.columns, "How many columns to choose")->required();
  job.flags.add_option("--rows", options.rows, "How many rows to choose")->required();
  job.choice("--method", options.method, parse_cur_method, "auto, length_squared or leverage");
  job.flags.add_option("--rank", options.rank,
                       "The rank whose leverage counts. Default: half the columns or rows");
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

void run_lstsq(Job& job) {
  LstsqOptions options;
  const File& a_file = job.input("A", "The matrix");
  const File& b_file = job.input("b", "The right-hand sides, one in each column");
  job.flags.add_option("--ridge", options.ridge, "The weight of the squared norm of x. Default: 0");
  job.flags.add_option("--rtol", options.rtol,
                       "Stop when Ax is this near the best fit, relative to b. Default: as LAPACK");
  job.flags.add_flag("--center", options.center, "Also fit an intercept, which the report gives");
  const File& weights = job.input("--weights", "A weight for each row");
  job.choice("--method", options.method, parse_lstsq_method, "auto, direct, sketch or cg");
  job.flags.add_option("--max-iterations", options.max_iterations, "Default: 300; for cg, 10000");
  const File& output = job.result("The solution");
  job.parse(options);

  const Input a = job.open(a_file);
  Input b = job.open(b_file, {}, true);
  job.match_rows(a, b);
  options.weights = job.weights(weights, a.row_names().empty() ? b : a);
  const auto compute = [&]<class T>(T) {
    const LstsqSolution<T> found = lstsq(a.operand<T>(), b.operand<T>(), options);
    job.save(output, found.x, {b.column_names(), a.column_names(), b.info().one_dimensional});
    if (options.center) job.report("intercept", found.intercept);
    job.report_fields(found.report);
    if (!found.report.converged) {
      job.miss_tolerance("lstsq did not converge; raise --max-iterations or --rtol");
    }
  };
  with_precision(compute, a, b);
}

const Subcommand lstsq_subcommand(
    "lstsq", "Solve a least-squares or ridge problem",
    "sketchmul lstsq A.npy b.npy -o x.npy\n"
    "sketchmul lstsq features.csv targets.csv --center --ridge 0.1 -o coefficients.csv",
    run_lstsq);

void run_leverage(Job& job) {
  LeverageOptions options;
  const File& input = job.input("X", "The matrix, or its parts", Job::Count::several);
  job.flags.add_flag("--exact,!--sketch", options.exact,
                     "Factor X itself (the default), or a sketch that is good to a factor 2");
  const File& output = job.result("A score for each row");
  job.parse(options);

  job.reading.keep_row_labels = true;
  const Input x = job.open(input);
  const auto compute = [&]<class T>(T) {
    const LeverageScores<T> found = leverage_scores(x.operand<T>(), options);
    job.save_vector(output, found.scores, "leverage", x.row_names());
    job.report("exact", found.exact);
    job.report("rank", found.rank);
    job.report("seed", found.seed);
  };
  with_precision(compute, x);
}

const Subcommand leverage_subcommand("leverage",
                                     "Score how much each row matters to the span of the columns",
                                     "sketchmul leverage X.csv -o scores.csv\n"
                                     "sketchmul leverage X.npy --sketch -o scores.npy",
                                     run_leverage);

}  // namespace
}  // namespace sketchmul::cli
