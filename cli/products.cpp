#include "products.hpp"

#include <fmt/format.h>

#include <cmath>
#include <span>

#include "product/fields.hpp"
#include "sketchmul/accumulator.hpp"
#include "sketchmul/error.hpp"
#include "statistics/dispatch.hpp"

namespace sketchmul::cli {
namespace {

using Names = std::vector<std::string>;

void report_product(Job& job, const Report& report) {
  for_each_field(report, [&]<class Field>(std::string_view name, const Field& field) {
    if constexpr (!std::is_same_v<Field, std::vector<Index>>) job.report(name, field);
  });
  if (report.converged) return;
  job.miss_tolerance(
      fmt::format("the tolerance was not reached{}: the error is at most {:.3g} (relative: {:.3g})",
                  report.method == Method::exact ? ", since it is below what rounding allows" : "",
                  report.error_bound, report.relative_error_bound));
}

void warn_of_constant_columns(Job& job, const char* role, const std::vector<Index>& columns,
                              const Names& names) {
  constexpr std::size_t most = 20;
  std::string list;
  for (std::size_t i = 0; i < std::min(columns.size(), most); ++i) {
    list += i == 0 ? "" : ", ";
    list += names.empty() ? std::to_string(columns[i]) : "'" + names[columns[i]] + "'";
  }
  if (columns.size() > most) list += fmt::format(" and {} more", columns.size() - most);
  if (columns.empty()) return;
  job.warn(fmt::format("these columns of {}{} are constant, so their correlations are NaN: {}",
                       role, names.empty() ? ", counting from 0," : "", list));
}

/// ‖a − b‖ over the entries that are not NaN, with b null for zero.
template <class T>
double distance(const Matrix<T>& a, const Matrix<T>* b) {
  double largest = 0;
  double squares = 0;  // In units of the largest, so that nothing overflows.
  for (Index e = 0; e < a.size(); ++e) {
    const double gap = std::abs(double{a.data()[e]} - (b == nullptr ? 0 : b->data()[e]));
    if (gap > largest) squares *= (largest / gap) * (largest / gap), largest = gap;
    if (gap > 0) squares += (gap / largest) * (gap / largest);
  }
  return largest * std::sqrt(squares);
}

template <class T>
void verify(Job& job, const Request<T>& request, const Result<T>& result) {
  Options options = request.options;
  options.method = Method::exact;
  const Result<T> exact =
      answer_new<T>({request.operation, request.first, request.second, options});
  const double error = distance(result.value, &exact.value);
  job.report("true_error", error);
  job.report("true_relative_error", error == 0 ? 0 : error / distance<T>(exact.value, nullptr));
  job.report("exact_seconds", exact.report.seconds);
  job.report("speedup", exact.report.seconds / result.report.seconds);
}

}  // namespace

void ProductCommand::declare(Flags& flags) {
  declare_own(flags);
  flags.option("-o,--output", "FILE", output_, "The result. Default: CSV on standard output");
  flags.option("--rtol", "X", options_.rtol,
               "The relative error allowed. With no tolerance the result is exact");
  flags.option("--atol", "X", options_.atol, "The absolute error allowed besides (0)");
  flags.custom("--norm", "NAME", "What the tolerance bounds: entry, frobenius or direction (entry)",
               [this](const std::string& name) { options_.norm = parse_norm(name); });
  flags.option("--delta", "P", options_.delta,
               "The probability of a larger error, at most (0.001)");
  flags.custom("--method", "NAME", "auto, exact, sample, deflate, narrow or compress (auto)",
               [this](const std::string& name) { options_.method = parse_method(name); });
  flags.option("--seed", "N", options_.rng, "Repeats a result. Default: a fresh one");
  flags.flag("--verify", verify_, "Also compute the exact result, and report error and speed-up");
}

void ProductCommand::declare_gaps(Flags& flags) {
  flags.custom("--missing", "NAME",
               "raise, or pairwise to use the rows that each pair of columns shares (raise)",
               [this](const std::string& name) { options_.missing = parse_missing(name); });
  flags.option("--min-periods", "N", options_.min_periods,
               "A pair of columns that shares fewer rows gets NaN (1)");
}

void ProductCommand::run(Job& job) {
  check_options(options_);
  job.check_output(output_);
  options_.threads = job.threads();
  options_.progress = job.progress();
  options_.weights = weights_.read(job);
  options_.fweights = fweights_.read(job);
  options_.aweights = aweights_.read(job);
  const bool is_matmul = operation_ == Operation::matmul;
  if (options_.missing == Missing::pairwise) job.read_missing_as_nan();
  // A covariance's atol cannot be turned into the Gram matrix's until the rows have been counted.
  const bool one_pass = is_plain(options_) && job.is_pipe(first_) && !second_ &&
                        !transpose_first_ && !verify_ &&
                        (operation_ == Operation::gram ||
                         (operation_ == Operation::covariance && options_.atol == 0));
  const std::optional<MatrixFile> first =
      one_pass ? accumulate(job) : job.open(is_matmul ? "A" : "X", first_);
  if (!first) return;
  std::optional<MatrixFile> second;
  if (second_) second = job.open(is_matmul ? "B" : "Y", *second_);
  with_precision([&]<class T>(T) { compute<T>(job, *first, second ? &*second : nullptr); }, *first,
                 second ? *second : *first);
}

void ProductCommand::check_shapes(Index first_rows, Index first_cols, Index second_rows,
                                  Index second_cols) const {
  const bool is_matmul = operation_ == Operation::matmul;
  const Index inner = is_matmul ? first_cols : first_rows;
  const Index outer = is_matmul ? first_rows : first_cols;
  if (inner == second_rows) return;
  const auto toggle = [](bool given, const char* flag) {
    return fmt::format("{} {}", given ? "without" : "with", flag);
  };
  const std::string flip_first =
      toggle(transpose_first_, is_matmul ? "--transpose-a" : "--transpose");
  const std::string flip_second = toggle(transpose_second_, "--transpose-b");
  std::string fix;
  if (is_matmul && outer == second_rows) fix = flip_first;
  if (is_matmul && inner == second_cols) fix += (fix.empty() ? "" : ", or ") + flip_second;
  if (fix.empty() && outer == second_cols)
    fix = flip_first + (is_matmul ? " and " + flip_second : "");
  throw ShapeError(
      fmt::format("{} is {} x {} and {} is {} x {}, so {}{}", is_matmul ? "A" : "X", first_rows,
                  first_cols, is_matmul ? "B" : "Y", second_rows, second_cols,
                  is_matmul ? "they cannot be multiplied" : "their numbers of rows differ",
                  fix.empty() ? "" : "; they would fit " + fix));
}

template <class T>
void ProductCommand::compute(Job& job, const MatrixFile& first, const MatrixFile* second) const {
  const bool is_matmul = operation_ == Operation::matmul;
  const auto operand = [](const MatrixFile& file, bool transposed) {
    return transposed ? file.operand<T>().transposed() : file.operand<T>();
  };
  // As in NumPy, a vector on the left is a row, and a vector gives the result no axis.
  const bool left_vector = is_matmul && first.info().one_dimensional;
  const bool right_vector = is_matmul && second->info().one_dimensional && !transpose_second_;
  const Operand<T> left = operand(first, transpose_first_ != left_vector);
  const Operand<T> right =
      second != nullptr ? operand(*second, transpose_second_ || (!is_matmul && transpose_first_))
                        : left;
  if (second != nullptr) check_shapes(left.rows(), left.cols(), right.rows(), right.cols());
  const Request<T> request{operation_, left, second != nullptr ? &right : nullptr, options_};
  job.check_result(request.result_rows(), request.result_cols(), sizeof(T));
  const Result<T> result = answer_new(request);

  const FileInfo& last = (second != nullptr ? *second : first).info();
  SaveOptions names;
  if (is_matmul == transpose_first_) names.row_names = first.info().column_names;
  if (!(is_matmul ? transpose_second_ : transpose_first_)) names.column_names = last.column_names;
  report_product(job, result.report);
  warn_of_constant_columns(job, "X", result.report.constant_columns_x, names.row_names);
  warn_of_constant_columns(job, "Y", result.report.constant_columns_y, names.column_names);
  if (left_vector && !transpose_first_ && !right_vector) {
    job.save(output_, result.value.view().transposed(),
             {.row_names = names.column_names, .one_dimensional = true});
  } else {
    names.one_dimensional = right_vector;
    job.save(output_, result.value, names);
  }
  if (verify_) verify(job, request, result);
}

std::optional<MatrixFile> ProductCommand::accumulate(Job& job) const {
  const bool center = operation_ == Operation::covariance;
  Options options = options_;
  options.progress = job.stream_progress();
  std::optional<GramAccumulator<double>> accumulator;
  const auto input = job.open_rows("X", first_, [&](MatrixView<const double> rows) {
    if (!accumulator) {
      job.check_result(rows.cols, rows.cols, sizeof(double));
      accumulator.emplace(rows.cols, options, StreamOptions{center, 0});
    }
    accumulator->update(rows);
  });
  if (!accumulator) return std::get<MatrixFile>(input);
  auto [value, report] = accumulator->result();
  const auto rows = static_cast<double>(accumulator->rows());
  if (center && rows <= options.ddof) {
    throw ShapeError(fmt::format("a covariance with ddof = {} needs more rows than the {} of X",
                                 options.ddof, rows));
  }
  const double divisor = center ? rows - options.ddof : 1;
  for (double& entry : std::span(value.data(), value.size())) entry /= divisor;
  report.error_bound /= divisor;
  report_product(job, report);
  const Names& names = std::get<FileInfo>(input).column_names;
  job.save(output_, value, {.column_names = names, .row_names = names});
  return std::nullopt;
}

}  // namespace sketchmul::cli
