#include <fmt/format.h>

#include <cmath>
#include <span>

#include "job.hpp"
#include "product/fields.hpp"
#include "sketchmul/accumulator.hpp"
#include "statistics/dispatch.hpp"
#include "verify.hpp"

namespace sketchmul::cli {
namespace {

/// The arguments of matmul, gram, covariance or correlation.
struct Product {
  Operation operation;
  Options options = {};
  const File* first = nullptr;
  const File* second = nullptr;  ///< Null if there is none.
  const File* output = nullptr;
  std::vector<std::pair<const File*, decltype(Options::weights)*>> weights = {};
  bool transpose_first = false;
  bool transpose_second = false;
  bool verify = false;
};

void parse_product(Job& job, Product& product) {
  CLI::App& flags = job.flags;
  Options& options = product.options;
  const auto add_weights = [&](const char* flag, auto& target, const char* help) {
    product.weights.emplace_back(&job.input(flag, help), &target);
  };
  constexpr const char* observations = "The matrix, with an observation in each row";
  constexpr const char* importance = "The relative importance of each observation";
  if (product.operation == Operation::matmul) {
    product.first = &job.input("A", "The left factor");
    product.second = &job.input("B", "The right factor");
    flags.add_flag("--transpose-a", product.transpose_first, "Use the transpose of A");
    flags.add_flag("--transpose-b", product.transpose_second, "Use the transpose of B");
  } else if (product.operation == Operation::gram) {
    product.first = &job.input("X", observations, Job::Count::several);
    add_weights("--weights", options.weights, "A weight for each observation");
  } else {
    product.first = &job.input("X", observations);
    product.second = &job.input("Y", "A second matrix, whose columns are set against those of X",
                                Job::Count::optional);
    job.choice("--missing", options.missing, parse_missing,
               "raise, or pairwise to use the rows that each pair of columns shares");
    flags.add_option("--min-periods", options.min_periods,
                     "A pair of columns that shares fewer rows gets NaN. Default: 1");
  }
  if (product.operation != Operation::matmul) {
    flags.add_flag("--transpose", product.transpose_first, "The observations are columns");
  }
  if (product.operation == Operation::covariance) {
    flags.add_option("--ddof", options.ddof, "Divide by the number of rows minus this. Default: 1");
    add_weights("--fweights", options.fweights, "How many times each observation was made");
    add_weights("--aweights", options.aweights, importance);
  } else if (product.operation == Operation::correlation) {
    job.choice("--kind", options.kind, parse_correlation_kind,
               "pearson, or spearman to correlate the ranks");
    add_weights("--weights", options.weights, importance);
  }
  product.output = &job.result("The result");
  flags.add_option("--rtol", options.rtol,
                   "The relative error allowed. With no tolerance the result is exact");
  flags.add_option("--atol", options.atol, "The absolute error allowed besides");
  job.choice("--norm", options.norm, parse_norm,
             "What the tolerance bounds: entry, frobenius or direction");
  flags.add_option("--delta", options.delta, "The probability of a larger error, at most")
      ->capture_default_str();
  job.choice("--method", options.method, parse_method,
             "auto, exact, sample, deflate, narrow or compress");
  job.seed(options.rng);
  flags.add_flag("--verify", product.verify,
                 "Also compute the exact result, and report error and speed-up");
  job.parse(options);
  check_options(options);
  if (product.second != nullptr && !*product.second) product.second = nullptr;
}

void report_product(Job& job, const Report& report) {
  for_each_field(report, [&]<class Field>(std::string_view name, const Field& field) {
    if constexpr (!std::is_same_v<Field, std::vector<Index>>) job.report(std::string(name), field);
  });
  if (report.converged) return;
  if (report.norm == Norm::direction) {
    return job.miss_tolerance(
        "the tolerance could not be shown in every direction, so the matrix may be singular; "
        "--atol adds a ridge");
  }
  job.miss_tolerance(
      fmt::format("the tolerance was not reached{}: the error is at most {:.3g} (relative: {:.3g})",
                  report.method == Method::exact ? ", since it is below what rounding allows" : "",
                  report.error_bound, report.relative_error_bound));
}

void warn_of_constant_columns(Job& job, const Input& matrix, const std::vector<Index>& columns) {
  if (columns.empty()) return;
  const Names& names = matrix.column_names();
  job.warn(fmt::format("these columns of {}{} are constant, so their correlations are NaN: {}",
                       matrix.role, names.empty() ? ", counting from 0," : "",
                       list_places(names, columns)));
}

/// The library advises in the words of Python and C++.
template <class T>
Result<T> answer_naming_flags(const Request<T>& request) {
  try {
    return answer_new(request);
  } catch (const DataError& error) {
    std::string_view message = error.what();
    if (!message.ends_with(advice_on_nan)) throw;
    message.remove_suffix(advice_on_nan.size());
    throw DataError(fmt::format("{}; to leave out gaps, pass --missing pairwise", message));
  }
}

/// The rows of `x` and `y` are the terms. Names the flags with which the shapes would fit.
void check_shapes(const Product& product, const Input& x, const Input& y) {
  if (x.rows() == y.rows()) return;
  const bool is_matmul = product.operation == Operation::matmul;
  const auto toggle = [](bool given, const char* flag) {
    return fmt::format("{} {}", given ? "without" : "with", flag);
  };
  const std::string flip_first =
      toggle(product.transpose_first, is_matmul ? "--transpose-a" : "--transpose");
  const std::string flip_second = toggle(product.transpose_second, "--transpose-b");
  std::string fix;
  if (is_matmul && x.cols() == y.rows()) fix = flip_first;
  if (is_matmul && x.rows() == y.cols()) fix += (fix.empty() ? "" : ", or ") + flip_second;
  if (fix.empty() && x.cols() == y.cols()) {
    fix = flip_first + (is_matmul ? " and " + flip_second : "");
  }
  const Input first = x.transposed(is_matmul);
  throw ShapeError(fmt::format(
      "{} is {} x {} and {} is {} x {}, so {}{}", x.role, first.rows(), first.cols(), y.role,
      y.rows(), y.cols(), is_matmul ? "they cannot be multiplied" : "their numbers of rows differ",
      fix.empty() ? "" : "; they would fit " + fix));
}

/// Adds up a table's rows as they arrive. Returns the input if it turns out not to be a table.
std::optional<Input> accumulate(Job& job, const Product& product) {
  const bool center = product.operation == Operation::covariance;
  Options options = product.options;
  options.progress = job.stream_progress();
  std::optional<GramAccumulator<double>> accumulator;
  const Input x = job.open(*product.first, [&](MatrixView<const double> rows) {
    if (!accumulator) {
      job.check_result(rows.cols, rows.cols, sizeof(double));
      accumulator.emplace(rows.cols, options, StreamOptions{center, 0});
    }
    accumulator->update(rows);
  });
  if (!accumulator) return x;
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
  job.save(*product.output, value, {x.column_names(), x.column_names()});
  return std::nullopt;
}

void run_product(Job& job, Operation operation) {
  const bool is_matmul = operation == Operation::matmul;
  Product product{operation};
  parse_product(job, product);
  Options& options = product.options;
  job.reading.missing_as_nan = options.missing == Missing::pairwise;
  job.reading.keep_row_labels = product.transpose_first;
  const bool weighted =
      std::any_of(product.weights.begin(), product.weights.end(),
                  [](const auto& flag) { return static_cast<bool>(*flag.first); });
  // The statistics of one table are the same with or without a row of gaps.
  job.reading.skip_empty_rows |= !weighted && !product.second && !product.transpose_first;
  // A covariance's atol cannot be turned into the Gram matrix's until the rows have been counted.
  const bool one_pass =
      is_plain(options) && !weighted && product.first->is_pipe() && !product.second &&
      !product.transpose_first && !product.verify &&
      (operation == Operation::gram || (operation == Operation::covariance && options.atol == 0));
  const std::optional<Input> first = one_pass ? accumulate(job, product) : job.open(*product.first);
  if (!first) return;

  // The result is xᵀy. As in NumPy, a vector on the left is a row, and gives the result no axis.
  const bool left_vector = is_matmul && first->info().one_dimensional;
  const Input x = first->transposed(product.transpose_first != (is_matmul && !left_vector));
  Input y = x;
  if (product.second) {
    const bool turned = is_matmul ? product.transpose_second : product.transpose_first;
    y = job.open(*product.second, {}, !turned).transposed(turned);
    job.match_rows(x, y, options.missing == Missing::pairwise);
  }
  for (const auto& [file, target] : product.weights) {
    *target = job.weights(*file, x.row_names().empty() ? y : x);
  }
  check_shapes(product, x, y);
  const bool right_vector = is_matmul && y.info().one_dimensional && !y.is_transposed;

  const auto compute = [&]<class T>(T) {
    const Operand<T> left = x.transposed(is_matmul).operand<T>();
    const Operand<T> right = y.operand<T>();
    const Request<T> request{operation, left, product.second ? &right : nullptr, options};
    job.check_result(x.cols(), y.cols(), sizeof(T));
    const Result<T> result = answer_naming_flags(request);
    report_product(job, result.report);
    warn_of_constant_columns(job, x, result.report.constant_columns_x);
    warn_of_constant_columns(job, y, result.report.constant_columns_y);
    if (left_vector && !product.transpose_first && !right_vector) {
      job.save(*product.output, result.value.view().transposed(), {{}, y.column_names(), true});
    } else {
      job.save(*product.output, result.value, {y.column_names(), x.column_names(), right_vector});
    }
    if (product.verify) verify(job, request, result);
  };
  with_precision(compute, x, y);
}

const Subcommand matmul_subcommand(
    "matmul", "Multiply two matrices",
    "sketchmul matmul A.npy B.npy -o C.npy --rtol 1e-2\n"
    "sketchmul matmul data.h5:/features labels.csv --transpose-a -o C.csv --verify",
    [](Job& job) { run_product(job, Operation::matmul); });

const Subcommand gram_subcommand("gram", "Multiply the transpose of a matrix by the matrix",
                                 "sketchmul gram part-*.npy -o G.npy --memory 1G\n"
                                 "zcat part-*.csv.gz | sketchmul gram - -o G.npy",
                                 [](Job& job) { run_product(job, Operation::gram); });

const Subcommand covariance_subcommand(
    "covariance", "Find the covariance of the columns",
    "sketchmul covariance table.csv -o covariance.csv\n"
    "sketchmul covariance X.npy Y.npy -o C.npy --rtol 1e-3 --json",
    [](Job& job) { run_product(job, Operation::covariance); });

const Subcommand correlation_subcommand(
    "correlation", "Find the correlation of the columns",
    "sketchmul correlation table.csv -o correlation.csv\n"
    "sketchmul correlation survey.csv --kind spearman --missing pairwise\n"
    "sketchmul correlation cells.h5ad -o R.npy --rtol 1e-2 --seed 0",
    [](Job& job) { run_product(job, Operation::correlation); });

}  // namespace
}  // namespace sketchmul::cli
