#include "statistics/table.hpp"

#include <cmath>

#include "kernels/blas.hpp"
#include "pass/finite.hpp"
#include "pass/widened_source.hpp"
#include "random/stream.hpp"
#include "sketchmul/error.hpp"
#include "statistics/pairwise.hpp"
#include "statistics/spearman.hpp"

namespace sketchmul {
namespace {

/// An operand, read as float64.
template <class T>
class Table {
 public:
  Table(const Operand<T>& operand, const char* name) : source_(make_source(operand, {name})) {
    if constexpr (!std::is_same_v<T, double>) wide_.emplace(*source_);
  }

  const Source<double>& source() const {
    if constexpr (std::is_same_v<T, double>) {
      return *source_;
    } else {
      return *wide_;
    }
  }

 private:
  std::unique_ptr<Source<T>> source_;
  std::optional<WidenedSource<T>> wide_;
};

/// Of the entries that are defined.
double norm_without_nan(Context& context, const Matrix<double>& values) {
  std::vector<ScaledNorm> rows(values.rows());
  for_each_row(context, values.rows(), values.cols(), [&](Index i) {
    ScaledNorm norm;
    for (Index j = 0; j < values.cols(); ++j) norm.add(std::isnan(values(i, j)) ? 0 : values(i, j));
    rows[i] = norm;
  });
  return ScaledNorm::of(rows);
}

template <class T>
Matrix<T> rounded(Matrix<double> values) {
  const auto overflows = [](double value) {
    return std::abs(value) > std::numeric_limits<T>::max();
  };
  if (std::any_of(values.data(), values.data() + values.size(), overflows)) {
    throw DataError("the covariance overflows; rescale the input");
  }
  if constexpr (std::is_same_v<T, double>) {
    return values;
  } else {
    return Matrix<T>(values.view());
  }
}

}  // namespace

template <class T>
Result<T> table_statistic(const Request<T>& request) {
  const Options& options = request.options;
  // Too few rows make an entry NaN here, so the shapes are checked as for a correlation.
  check_request<T>({Operation::correlation, request.first, request.second, options});
  const SerialBlas serial;
  Context context(options.threads, options.progress);
  const Table<T> x(request.first, "X");
  std::optional<Table<T>> y;
  if (request.second != nullptr) y.emplace(*request.second, "Y");
  std::vector<const Source<double>*> sides{&x.source()};
  if (y) sides.push_back(&y->source());
  const bool refuses_gaps = options.missing == Missing::raise;
  if (refuses_gaps) {
    for (const Source<double>* side : sides) require_finite(context, *side);
  }

  const Statistic statistic{request.operation == Operation::correlation, options.ddof,
                            options.min_periods};
  Entries entries = options.kind == CorrelationKind::spearman
                        ? spearman_correlation(context, sides, options.min_periods)
                        : pairwise_statistic(context, sides, statistic);

  const double norm = norm_without_nan(context, entries.values);
  const double underflow = std::sqrt(entries.values.size()) * std::numeric_limits<T>::denorm_min();
  Result<T> result{rounded<T>(std::move(entries.values))};
  Report& report = result.report;
  report.seed = resolve_seed(options.rng);
  report.delta = options.delta;
  report.samples = request.first.rows();
  report.passes = entries.passes + (refuses_gaps ? 1 : 0);
  report.constant_columns_x = entries.constant_columns.front();
  if (y) report.constant_columns_y = entries.constant_columns.back();
  const bool all_exact = norm == 0 && entries.error == 0;
  const double stored = all_exact ? 0 : std::numeric_limits<T>::epsilon() * norm + underflow;
  state_bound(report, options, entries.error + stored, norm);
  report.seconds = context.seconds();
  return result;
}

template Result<float> table_statistic(const Request<float>&);
template Result<double> table_statistic(const Request<double>&);

}  // namespace sketchmul
