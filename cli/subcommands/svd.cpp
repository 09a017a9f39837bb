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
  job.flags.add_option("--accuracy", options.accuracy,
                       "The fraction of each value left unfound. Default: 5e-4");
  job.flags.add_option("--max-iterations", options.max_iterations, "Default: 100");
  job.choice("--method", options.method, parse_svd_method, "auto, subspace or gram");
  job.seed(options.rng);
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

}  // namespace
}  // namespace sketchmul::cli
