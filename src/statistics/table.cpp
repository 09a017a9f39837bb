#include "statistics/table.hpp"

#include "bounds/direction.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"
#include "product/compute.hpp"
#include "source/finite.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

/// Of the entries that are defined.
double norm_without_nan(Context& context, const Matrix<double>& values) {
  std::vector<ScaledNorm> rows(values.rows());
  for_each_row(context, values.rows(), values.cols(), [&](Index i) {
    const double squares = sum_of_squares<double>(values.view().row_range(i, 1));
    if (is_safe(squares)) return rows[i].add(std::sqrt(squares));
    for (Index j = 0; j < values.cols(); ++j)
      rows[i].add(std::isnan(values(i, j)) ? 0 : values(i, j));
  });
  return ScaledNorm::of(rows);
}

/// The entries in T, and their report. Throws DataError if they overflow.
template <class T>
Result<T> rounded_result(Call& call, Entries entries, const Request<T>& request) {
  const Matrix<double>& values = entries.values;
  const auto overflows = [](double value) {
    return std::abs(value) > std::numeric_limits<T>::max();
  };
  const double norm = norm_without_nan(call.context, values);
  if (!(norm < std::numeric_limits<T>::max()) &&
      std::any_of(values.data(), values.data() + values.size(), overflows)) {
    throw DataError("the result overflows; rescale the input");
  }
  const Options& options = request.options;
  const Index rows = request.first.rows();
  Estimate estimate{Method::exact, norm, {entries.error, entries.relative}, rows};
  if (estimate.norm > 0 || entries.error > 0) {
    const double lost = std::sqrt(values.size()) * std::numeric_limits<T>::denorm_min();
    estimate.bound +=
        std::numeric_limits<T>::epsilon() * ErrorBound(estimate.norm, 1) + ErrorBound(lost, 0);
  }
  Result<T> result{{}, {.delta = options.delta, .norm = options.norm}};
  if (call.tolerance.norm == Norm::direction) {
    // The variance in the rows that a pair shares is at most this times that in all rows.
    const double spreads =
        request.operation == Operation::correlation ? 1 : static_cast<double>(rows);
    estimate.bound.direction =
        direction_bound<T>(call.context, Matrix<T>(values.view()).view(), call.tolerance,
                           gram_at_hand(values.view(), spreads * entries.relative),
                           call.new_stream<Purpose::probe>(), Risk(options.delta));
  }
  if constexpr (std::is_same_v<T, float>) {
    result.value = Matrix<T>(values.view());
  } else {
    result.value = std::move(entries.values);
  }
  result.report.constant_columns_x = entries.constant_columns.front();
  if (request.second != nullptr) result.report.constant_columns_y = entries.constant_columns.back();
  complete(result.report, call, estimate);
  return result;
}

}  // namespace

template <class T>
Result<T> table_statistic(const Request<T>& request) {
  const Options& options = request.options;
  // Too few rows make an entry NaN here, so the shapes are checked as for a correlation.
  check_request<T>({Operation::correlation, request.first, request.second, options});
  check_norm(options.norm, request.second == nullptr);
  const SerialBlas serial;
  Context context(options.threads, options.progress);
  const bool refuses_gaps = options.missing == Missing::raise;
  std::vector<std::unique_ptr<Source<T>>> operands;
  std::vector<std::unique_ptr<Source<double>>> wide;
  std::vector<const Source<double>*> sides;
  for (const Operand<T>* operand : {&request.first, request.second}) {
    if (operand == nullptr) continue;
    operands.push_back(make_source(*operand, {sides.empty() ? "X" : "Y"}));
    sides.push_back(wide.emplace_back(operands.back()->unrounded()).get());
    if (refuses_gaps) require_finite(context, *sides.back());
  }

  const Statistic statistic{request.operation == Operation::correlation, options.ddof,
                            options.min_periods};
  Entries entries = options.kind == CorrelationKind::spearman
                        ? spearman_correlation(context, sides, options.min_periods)
                        : pairwise_statistic(context, sides, statistic);
  Call call{context, Tolerance::of(options), Method::exact, resolve_seed(options.rng),
            entries.passes + (refuses_gaps ? 1 : 0)};
  return rounded_result(call, std::move(entries), request);
}

SKETCHMUL_INSTANTIATE(table_statistic);

}  // namespace sketchmul
