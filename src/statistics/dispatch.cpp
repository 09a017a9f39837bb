#include "statistics/dispatch.hpp"

#include <fmt/format.h>

#include <array>

#include "core/memory.hpp"
#include "core/names.hpp"
#include "product/compute.hpp"
#include "product/weighted_rows.hpp"
#include "source/finite.hpp"
#include "statistics/rescale.hpp"
#include "statistics/table.hpp"

namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 2> missing_names = {"raise", "pairwise"};
constexpr std::array<std::string_view, 2> kind_names = {"pearson", "spearman"};

bool compares_columns(Operation operation) {
  return operation == Operation::covariance || operation == Operation::correlation;
}

/// Returns call(). If it meets a NaN that could have been a gap, the error says how to allow those.
template <class Call>
auto advising_on_gaps(Operation operation, Call call) {
  try {
    return call();
  } catch (const DataError& error) {
    const std::string_view message = error.what();
    if (!compares_columns(operation) || message.find(" has NaN at ") == message.npos) throw;
    throw DataError(fmt::format("{}{}", message, advice_on_nan));
  }
}

bool wants_gaps_or_ranks(const Options& options) {
  return options.missing != Missing::raise || options.kind != CorrelationKind::pearson ||
         options.min_periods > 1;
}

void check_statistic(Operation operation, const Options& options) {
  if (is_weighted(options) && wants_gaps_or_ranks(options)) {
    throw ArgumentError("weights cannot be combined with missing, min_periods or kind");
  }
  if (options.min_periods < 0) {
    throw ArgumentError(fmt::format("min_periods must be at least 0, not {}", options.min_periods));
  }
  if (options.kind != CorrelationKind::pearson && operation != Operation::correlation) {
    throw ArgumentError("only a correlation has a kind");
  }
  if (!compares_columns(operation) &&
      (options.missing != Missing::raise || options.min_periods > 1)) {
    throw ArgumentError("only a covariance or a correlation takes missing and min_periods");
  }
}

template <class T>
bool is_of_table(const Request<T>& request) {
  const Options& options = request.options;
  return options.missing == Missing::pairwise || options.kind == CorrelationKind::spearman ||
         options.min_periods > std::max<Index>(request.first.rows(), 1);
}

}  // namespace

bool is_plain(const Options& options) {
  return !wants_gaps_or_ranks(options) && !is_weighted(options);
}

std::string_view to_string(Missing missing) {
  return missing_names.at(static_cast<std::size_t>(missing));
}

Missing parse_missing(std::string_view name) {
  return parse_name<Missing>(missing_names, name, "missing");
}

std::string_view to_string(CorrelationKind kind) {
  return kind_names.at(static_cast<std::size_t>(kind));
}

CorrelationKind parse_correlation_kind(std::string_view name) {
  return parse_name<CorrelationKind>(kind_names, name, "kind");
}

template <class T>
Result<T> answer_in_range(const Request<T>& request) {
  check_statistic(request.operation, request.options);
  if (is_weighted(request.options)) return compute_new(request);
  return advising_on_gaps(request.operation, [&] {
    return is_of_table(request) ? table_statistic(request) : compute_new(request);
  });
}

template <class T>
Result<T> answer_new(const Request<T>& request) {
  try {
    return answer_in_range(request);
  } catch (const RangeError&) {
    if (auto result = answer_rescaled(request)) return std::move(*result);
    throw;
  }
}

template <class T>
Report answer_into(MatrixView<T> out, const Request<T>& request) {
  check_statistic(request.operation, request.options);
  if (!is_of_table(request) && !is_weighted(request.options)) {
    try {
      return advising_on_gaps(request.operation, [&] { return compute_into(out, request); });
    } catch (const RangeError&) {
      std::optional<Result<T>> result = answer_rescaled(request);
      if (!result) throw;
      copy(result->value.view(), out);
      return std::move(result->report);
    }
  }
  check_out(request, out);
  Result<T> result = answer_new(request);
  copy(result.value.view(), out);
  return std::move(result.report);
}

template Result<double> answer_in_range(const Request<double>&);
SKETCHMUL_INSTANTIATE(answer_new);
SKETCHMUL_INSTANTIATE(answer_into);

}  // namespace sketchmul
