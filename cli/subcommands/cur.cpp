#include "sketchmul/cur.hpp"

#include "estimator_flags.hpp"
#include "subcommand.hpp"

namespace sketchmul::cli {
namespace {

class CurCommand final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    flags.input("A", input_, "The matrix");
    flags.option("--columns", "N", options_.columns, "How many columns to choose").required = true;
    flags.option("--rows", "N", options_.rows, "How many rows to choose").required = true;
    flags.option("--method", "NAME", method_, "auto (the default), length_squared or leverage");
    flags.option("--rank", "N", options_.rank,
                 "The rank whose leverage counts. Default: half the columns or rows");
    declare_seed(flags, options_.rng);
    flags.option("--output-c", "FILE", c_, "The columns. The report always gives their indices");
    flags.option("--output-u", "FILE", u_, "The middle matrix");
    flags.option("--output-r", "FILE", r_, "The rows");
  }

  void run(Job& job) override {
    for (const auto& path : {c_, u_, r_}) {
      if (path) job.check_output(*path);
    }
    options_.method = parse_cur_method(method_);
    options_.threads = job.threads();
    options_.progress = job.progress();
    const MatrixFile file = job.open("A", input_);
    with_precision(
        [&]<class T>(T) { write(job, cur(file.operand<T>(), options_), file.info().column_names); },
        file);
  }

 private:
  template <class T>
  void write(Job& job, const Cur<T>& found, const std::vector<std::string>& names) const {
    std::vector<std::string> chosen;
    for (const Index j : found.column_indices) {
      if (!names.empty()) chosen.push_back(names[j]);
    }
    if (c_) job.save(*c_, found.c(), {.column_names = chosen});
    if (u_) job.save(*u_, found.u);
    if (r_) job.save(*r_, found.r(), {.column_names = names});
    job.report("column_indices", found.column_indices);
    if (!chosen.empty()) job.report("column_names", chosen);
    job.report("row_indices", found.row_indices);
    job.report("error", found.report.error);
    job.report("relative_error", found.report.relative_error);
    job.report("seed", found.report.seed);
    job.report("seconds", found.report.seconds);
  }

  std::string input_;
  std::string method_ = "auto";
  std::optional<std::string> c_;
  std::optional<std::string> u_;
  std::optional<std::string> r_;
  CurOptions options_;
};

const Registration<CurCommand> cur_registration({
    "cur",
    "Approximate a matrix by some of its own columns and rows",
    "sketchmul cur table.csv --columns 5 --rows 20\n"
    "sketchmul cur A.npz --columns 50 --rows 50 --output-c C.npz --output-u U.npy --output-r R.npz",
});

}  // namespace
}  // namespace sketchmul::cli
