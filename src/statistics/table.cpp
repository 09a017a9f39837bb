#include "statistics/table.hpp"

#include "core/random.hpp"
#include "kernels/blas.hpp"
#include "source/finite.hpp"
#include "statistics/pairwise.hpp"
#include "statistics/spearman.hpp"

namespace sketchmul {

template <class T>
Result<T> table_statistic(const Request<T>& request) {
  const Options& options = request.options;
  // Too few rows make an entry NaN here, so the shapes are checked as for a correlation.
  check_request<T>({Operation::correlation, request.first, request.second, options});
  const SerialBlas serial;
  Context context(options.threads, options.progress);
  std::vector<std::unique_ptr<Source<T>>> operands;
  operands.push_back(make_source(request.first, {"X"}));
  if (request.second != nullptr) operands.push_back(make_source(*request.second, {"Y"}));
  std::vector<std::unique_ptr<Source<double>>> wide;
  std::vector<const Source<double>*> sides;
  for (const auto& operand : operands)
    sides.push_back(wide.emplace_back(operand->unrounded()).get());
  const bool refuses_gaps = options.missing == Missing::raise;
  if (refuses_gaps) {
    for (const Source<double>* side : sides) require_finite(context, *side);
  }

  const Statistic statistic{request.operation == Operation::correlation, options.ddof,
                            options.min_periods};
  Entries entries = options.kind == CorrelationKind::spearman
                        ? spearman_correlation(context, sides, options.min_periods)
                        : pairwise_statistic(context, sides, statistic);

  Result<double> result{std::move(entries.values)};
  Report& report = result.report;
  report.seed = resolve_seed(options.rng);
  report.delta = options.delta;
  report.samples = request.first.rows();
  report.passes = entries.passes + (refuses_gaps ? 1 : 0);
  report.constant_columns_x = entries.constant_columns.front();
  if (sides.size() == 2) report.constant_columns_y = entries.constant_columns.back();
  report.error_bound = entries.error;
  report.seconds = context.seconds();
  return rounded_result<T>(context, std::move(result), options);
}

template Result<float> table_statistic(const Request<float>&);
template Result<double> table_statistic(const Request<double>&);

}  // namespace sketchmul
