#include "factor/fields.hpp"
#include "product_inputs.hpp"

namespace sketchmul::cli {
namespace {

void run_diagnose(Job& job) {
  DiagnoseOptions options;
  std::optional<double> rtol;
  const ProductInputs inputs(job);
  job.flags.add_option("--rtol", rtol, "Plan for this tolerance. Default: 0.1, 0.01 and 0.001");
  job.choice("--norm", options.norm, parse_norm,
             "What the tolerance bounds: entry, frobenius or direction");
  job.flags.add_option("--delta", options.delta, "The probability that the promise may fail");
  const File& weights = job.input("--weights", "A weight for each row, if there is no B");
  job.seed(options.rng);
  job.parse(options);
  if (rtol) options.rtols = {*rtol};

  const std::pair<Input, Input> factors = inputs.open(job);
  options.weights = job.weights(weights, factors.second);
  Diagnosis found;
  const auto compute = [&]<class T>(T) {
    const Operand<T> b = factors.second.operand<T>();
    found = inputs.b ? diagnose(factors.first.operand<T>(), b, options) : diagnose(b, options);
  };
  with_precision(compute, factors.first, factors.second);

  Json plans = Json::array();
  for (const ExpectedPlan& plan : found.plans) {
    Json& row = plans.emplace_back();
    for_each_field(plan, [&](const char* name, const auto& field) { row[name] = field; });
  }
  job.report("plans", plans);
  job.report_fields(found);
}

const Subcommand diagnose_subcommand("diagnose", "Find out whether sampling will pay",
                                     "sketchmul diagnose X.npy\n"
                                     "sketchmul diagnose A.npy B.npy --rtol 0.03 --json",
                                     run_diagnose);

}  // namespace
}  // namespace sketchmul::cli
