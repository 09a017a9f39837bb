#include "sketchmul/svd.hpp"

#include "estimator_flags.hpp"
#include "subcommand.hpp"

namespace sketchmul::cli {
namespace {

class SvdCommand final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    flags.input("A", input_, "The matrix");
    flags.option("--rank", "N", options_.rank, "The number of values; with --rtol, the most");
    flags.option("--rtol", "X", options_.rtol, "Keep as few values as give this relative error");
    flags.flag("--center", options_.center, "Subtract the means of the columns, as PCA does");
    flags.option("--accuracy", "X", options_.accuracy,
                 "The fraction of the sum of squared values left unfound. Default: 5e-4");
    flags.option("--max-iterations", "N", options_.max_iterations, "Default: 100");
    flags.option("--method", "NAME", method_, "auto (the default), subspace or gram");
    declare_seed(flags, options_.rng);
    declare_output(flags, values_, "The singular values");
    flags.option("--output-u", "FILE", u_, "The left vectors, as columns");
    flags.option("--output-vt", "FILE", vt_, "The right vectors, as rows");
    flags.option("--output-mean", "FILE", mean_, "The means that --center subtracts");
  }

  void run(Job& job) override {
    if (!options_.rank && !options_.rtol) throw ArgumentError("svd needs --rank or --rtol");
    if (mean_ && !options_.center) throw ArgumentError("--output-mean needs --center");
    for (const auto& path : {std::optional(values_), u_, vt_, mean_}) {
      if (path) job.check_output(*path);
    }
    options_.method = parse_svd_method(method_);
    options_.compute_u = u_.has_value();
    options_.threads = job.threads();
    options_.progress = job.progress();
    const MatrixFile file = job.open("A", input_);
    with_precision([&]<class T>(T) { write(job, svd(file.operand<T>(), options_), file.info()); },
                   file);
  }

 private:
  template <class T>
  void write(Job& job, const Svd<T>& found, const FileInfo& info) const {
    save_vector(job, values_, found.s);
    if (u_) job.save(*u_, found.u);
    if (vt_) job.save(*vt_, found.vt, {.column_names = info.column_names});
    if (mean_) save_vector(job, *mean_, found.mean);
    job.report("rank", found.vt.rows());
    describe(job, found.report);
  }

  static void describe(Job& job, const SvdReport& report) {
    job.report("method", to_string(report.method));
    job.report("error", report.error);
    job.report("relative_error", report.relative_error);
    job.report("converged", report.converged);
    job.report("iterations", report.iterations);
    job.report("seed", report.seed);
    job.report("seconds", report.seconds);
    if (!report.converged) job.miss_tolerance("svd did not reach --rtol or --accuracy");
  }

  std::string input_;
  std::string method_ = "auto";
  std::string values_ = "-";
  std::optional<std::string> u_;
  std::optional<std::string> vt_;
  std::optional<std::string> mean_;
  SvdOptions options_;
};

const Registration<SvdCommand> svd_registration({
    "svd",
    "Find the leading singular values and vectors, or principal components",
    "sketchmul svd A.npy --rank 50 -o s.npy --output-u U.npy --output-vt Vt.npy\n"
    "sketchmul svd table.csv --center --rtol 0.1 --output-vt components.csv",
});

}  // namespace
}  // namespace sketchmul::cli
