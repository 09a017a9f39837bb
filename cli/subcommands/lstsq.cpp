#include "sketchmul/lstsq.hpp"

#include "estimator_flags.hpp"
#include "subcommand.hpp"
#include "weight_flag.hpp"

namespace sketchmul::cli {
namespace {

class LstsqCommand final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    flags.input("A", a_path_, "The matrix");
    flags.input("b", b_path_, "The right-hand sides, one in each column");
    flags.option("--ridge", "X", options_.ridge, "The weight of the squared norm of x. Default: 0");
    flags.option("--rtol", "X", options_.rtol,
                 "Stop when Ax is this near the best fit, relative to b. Default: as LAPACK");
    flags.flag("--center", options_.center, "Also fit an intercept, which the report gives");
    weights_.declare(flags, "--weights", "A weight for each row");
    flags.option("--method", "NAME", method_, "auto (the default), direct, sketch or cg");
    flags.option("--max-iterations", "N", options_.max_iterations, "Default: 300; for cg, 10000");
    declare_seed(flags, options_.rng);
    declare_output(flags, output_, "The solution");
  }

  void run(Job& job) override {
    job.check_output(output_);
    options_.method = parse_lstsq_method(method_);
    options_.threads = job.threads();
    options_.progress = job.progress();
    const MatrixFile a = job.open("A", a_path_);
    const MatrixFile b = job.open("b", b_path_);
    options_.weights = weights_.read(job);
    const SaveOptions layout{b.info().column_names, a.info().column_names,
                             b.info().one_dimensional};
    with_precision(
        [&]<class T>(T) {
          const LstsqSolution<T> found = lstsq(a.operand<T>(), b.operand<T>(), options_);
          job.save(output_, found.x, layout);
          if (options_.center) job.report("intercept", found.intercept);
          describe(job, found.report);
        },
        a, b);
  }

 private:
  static void describe(Job& job, const LstsqReport& report) {
    job.report("method", to_string(report.method));
    job.report("converged", report.converged);
    job.report("iterations", report.iterations);
    job.report("rank", report.rank);
    job.report("residual_norm", report.residual_norms);
    job.report("seed", report.seed);
    job.report("seconds", report.seconds);
    if (!report.converged) {
      job.miss_tolerance("lstsq did not converge; raise --max-iterations or --rtol");
    }
  }

  std::string a_path_;
  std::string b_path_;
  std::string method_ = "auto";
  std::string output_ = "-";
  WeightFlag weights_;
  LstsqOptions options_;
};

const Registration<LstsqCommand> lstsq_registration({
    "lstsq",
    "Solve a least-squares or ridge problem",
    "sketchmul lstsq A.npy b.npy -o x.npy\n"
    "sketchmul lstsq features.csv targets.csv --center --ridge 0.1 -o coefficients.csv",
});

}  // namespace
}  // namespace sketchmul::cli
