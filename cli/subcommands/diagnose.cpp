#include "sketchmul/diagnose.hpp"

#include "estimator_flags.hpp"
#include "subcommand.hpp"
#include "weight_flag.hpp"

namespace sketchmul::cli {
namespace {

Json table_of(const std::vector<ExpectedPlan>& plans) {
  Json table(Json::Shape::array);
  for (const ExpectedPlan& plan : plans) {
    Json row;
    row.add("rtol", plan.rtol).add("method", to_string(plan.method));
    row.add("directions", plan.directions).add("samples", plan.samples);
    table.add(row.add("speedup", plan.speedup));
  }
  return table;
}

void report(Job& job, const Diagnosis& found) {
  job.report("terms", found.terms);
  job.report("effective_terms", found.effective_terms);
  job.report("top_share", found.top_share);
  job.report("stable_rank", found.stable_rank);
  if (found.stable_rank_b) job.report("stable_rank_b", *found.stable_rank_b);
  job.report("break_even_samples", found.break_even_samples);
  job.report("optimal_gain", found.optimal_gain);
  job.report("seed", found.seed);
  job.report("seconds", found.seconds);
  job.report("plans", table_of(found.plans));
  job.report("verdict", found.verdict);
}

class Diagnose final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    inputs_.declare(flags);
    flags.option("--rtol", "X", rtol_, "Plan for this tolerance. Default: 0.1, 0.01 and 0.001");
    flags.option("--delta", "X", options_.delta, "The probability that the promise may fail");
    weights_.declare(flags, "--weights", "A weight for each row, if there is no B");
    declare_seed(flags, options_.rng);
  }

  void run(Job& job) override {
    if (rtol_) options_.rtols = {*rtol_};
    options_.threads = job.threads();
    options_.progress = job.progress();
    options_.weights = weights_.read(job);
    inputs_.open(job, [&](const auto& a, const auto& b) {
      report(job, inputs_.has_b() ? diagnose(a, b, options_) : diagnose(b, options_));
    });
  }

 private:
  ProductInputs inputs_;
  WeightFlag weights_;
  std::optional<double> rtol_;
  DiagnoseOptions options_;
};

const Registration<Diagnose> diagnose_registration({
    "diagnose",
    "Find out whether sampling will pay",
    "sketchmul diagnose X.npy\n"
    "sketchmul diagnose A.npy B.npy --rtol 0.03 --json",
});

}  // namespace
}  // namespace sketchmul::cli
