#include "factor/fields.hpp"
#include "job.hpp"

namespace sketchmul::cli {
namespace {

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
  job.seed(options.rng);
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

}  // namespace
}  // namespace sketchmul::cli
