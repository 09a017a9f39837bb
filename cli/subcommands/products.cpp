#include <fmt/format.h>

#include <cmath>
#include <span>

#include "bounds/tolerance.hpp"
#include "engine/algebra.hpp"
#include "job.hpp"
#include "kernels/blas.hpp"
#include "kernels/lapack.hpp"
#include "product/fields.hpp"
#include "sketchmul/accumulator.hpp"
#include "source/moments.hpp"
#include "statistics/dispatch.hpp"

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
    flags
        .add_option("--min-periods", options.min_periods,
                    "A pair of columns that shares fewer rows gets NaN")
        ->capture_default_str();
  }
  if (product.operation != Operation::matmul) {
    flags.add_flag("--transpose", product.transpose_first, "The observations are columns");
  }
  if (product.operation == Operation::covariance) {
    flags.add_option("--ddof", options.ddof, "Divide by the number of rows minus this")
        ->capture_default_str();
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
  job.choice("--method", options.method, parse_method,
             "auto, exact, sample, deflate, narrow or compress");
  flags.add_flag("--verify", product.verify,
                 "Also compute the exact result, and report error and speed-up");
  job.parse(options);
  check_options(options);
  if (product.second != nullptr && !*product.second) product.second = nullptr;
}

void report_product(Job& job, const Report& report) {
  job.report_fields(report);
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

/// For each column of one side, the length by which an entry's error is divided.
template <class T>
std::vector<double> entry_scales(Context& context, const Request<T>& request,
                                 const Matrix<T>& exact, bool left) {
  std::vector<double> scales(left ? exact.rows() : exact.cols(), 1);
  if (request.operation == Operation::correlation) return scales;
  if (request.second == nullptr) {
    for (Index j = 0; j < exact.rows(); ++j) scales[j] = std::sqrt(exact(j, j));
    return scales;
  }
  const Options& options = request.options;
  const bool is_matmul = request.operation == Operation::matmul;
  const auto source =
      make_source(left ? request.first : *request.second, {left ? "A" : "B", is_matmul && left});
  std::vector<double> roots;
  for (const auto& weights : {options.fweights, options.aweights}) {
    if (weights) roots.resize(weights->size(), 1);
    for (std::size_t k = 0; weights && k < roots.size(); ++k) roots[k] *= std::sqrt((*weights)[k]);
  }
  const ColumnMoments moments =
      column_moments(context, *source, {roots, options.missing == Missing::pairwise});
  const auto terms = static_cast<double>(source->terms());
  for (std::size_t j = 0; j < scales.size(); ++j) {
    scales[j] =
        is_matmul ? std::sqrt(terms) * std::hypot(moments.means[j], moments.deviations[j])
                  : std::sqrt(terms / std::max(terms - options.ddof, 1.0)) * moments.deviations[j];
  }
  return scales;
}

/// The largest |vᵀ·error·v| / (vᵀ·gram·v + ridge). Infinite if that divisor can be zero.
double worst_direction(Context& context, Matrix<double> error, Matrix<double> gram, double ridge) {
  for (Index i = 0; i < gram.rows(); ++i) gram(i, i) += ridge;
  if (!std::isfinite(norm_of(gram.view())) || !cholesky(context, gram.view())) return unbounded;
  if (gram.size() == 0) return 0;
  solve_triangle(gram.view(), error.view(), true);
  solve_triangle(gram.view(), error.view().transposed(), true);
  const std::vector<double> values = symmetric_eigensystem(error.view()).values;
  return std::max(values.front(), -values.back());
}

/// Reports the true error of a result, in the norm that was asked for.
template <class T>
void verify(Job& job, const Request<T>& request, const Result<T>& result) {
  Options options = request.options;
  const Tolerance tolerance = Tolerance::of(options);
  options.method = Method::exact;
  if (options.norm == Norm::direction) options.norm = Norm::entry;
  const Result<T> exact =
      answer_new<T>({request.operation, request.first, request.second, options});

  Context context(options.threads);
  const SerialBlas serial;
  const std::vector<double> left = entry_scales(context, request, exact.value, true);
  const std::vector<double> right = entry_scales(context, request, exact.value, false);
  Matrix<double> truth(exact.value.view());
  Matrix<double> error(result.value.view());
  double worst = 0;
  for (Index i = 0; i < error.rows(); ++i) {
    for (Index j = 0; j < error.cols(); ++j) {
      // An entry that is not defined has no error.
      if (std::isnan(truth(i, j))) truth(i, j) = error(i, j) = 0;
      error(i, j) -= truth(i, j);
      if (error(i, j) != 0) worst = std::max(worst, std::abs(error(i, j)) / left[i] / right[j]);
    }
  }
  const double norm = norm_of(error.view());
  job.report("true_error", norm);
  job.report("true_relative_error", norm == 0 ? 0 : norm / norm_of(truth.view()));
  job.report("true_entry_error", worst);
  if (tolerance.norm == Norm::direction) {
    job.report("true_direction_error",
               worst_direction(context, std::move(error), std::move(truth), tolerance.ridge()));
  }
  job.report("exact_seconds", exact.report.seconds);
  job.report("speedup", exact.report.seconds / result.report.seconds);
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
