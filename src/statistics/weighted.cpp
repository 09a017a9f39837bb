#include "statistics/weighted.hpp"

#include <fmt/format.h>

#include <cmath>

#include "core/random.hpp"
#include "engine/multiply.hpp"
#include "product/compute.hpp"
#include "product/correlation.hpp"
#include "sketchmul/error.hpp"
#include "source/norms.hpp"
#include "source/weighted_rows.hpp"
#include "statistics/entry.hpp"
#include "statistics/row_weights.hpp"

namespace sketchmul {
namespace {

template <class T>
constexpr double one_rounding = std::numeric_limits<T>::epsilon() / 2;

/// One operand as the matrix Z whose plain product is the weighted one.
template <class T, class From>
class WeightedOperand final : public Stored<T> {
 public:
  WeightedOperand(Context& context, const Operand<From>& operand, const char* name,
                  Operation operation, const RowWeights& weights)
      : original_(make_source(operand, {name})), weights_(weights) {
    if (operation == Operation::gram) return;
    moments_ = weighted_moments(context, *original_, weights.roots);
    if (operation == Operation::correlation) standardise();
    const std::vector<Index>& full = moments_.full;
    for (Index j = 0; original_->sparse() && j < original_->width(); ++j) {
      const bool centred = std::binary_search(full.begin(), full.end(), j);
      remaining_.push_back(centred ? 0 : moments_.means[j] * scale(j));
    }
  }

  std::unique_ptr<Source<T>> source(bool /*by_columns*/, SourceName /*name*/) const override {
    return std::make_unique<WeightedSource<T, From>>(
        *original_, weights_.roots, moments_, scales_,
        SourceName{"the weighted " + original_->name().matrix});
  }
  Operand<T> operand() const { return StoredView<T>{this, original_->terms(), original_->width()}; }
  const Source<From>& original() const { return *original_; }

  /// The mean that centring leaves in a column of a sparse matrix.
  double remaining(Index j) const { return remaining_.empty() ? 0 : remaining_[j]; }
  double scale(Index j) const { return scales_.empty() ? 1 : scales_[j]; }
  const std::vector<Index>& constant_columns() const { return constant_; }

  /// ‖Z‖, if it has been centred.
  double norm() const {
    ScaledNorm norm;
    for (Index j = 0; j < original_->width(); ++j) {
      norm.add(moments_.deviations[j] * scale(j));
      norm.add(remaining(j));
    }
    return norm.value() * std::sqrt(weights_.total) * (1 + 2 * moments_.error);
  }

  /// How far Z, as it is loaded, can be from the true one, if that has this norm. `remains` says
  /// whether either operand has means that are left to subtract.
  double distance(double norm, bool remains) const {
    // One rounding to T, and before it those of the root, the two subtractions and the scaling.
    double relative = one_rounding<T> + 24 * one_rounding<double>;
    // A wrong deviation counts in full, and so does a wrong mean that meets such a column.
    if (!scales_.empty()) relative += moments_.error;
    if (remains) relative += moments_.error;
    const double entries =
        static_cast<double>(original_->terms()) * static_cast<double>(original_->width());
    const double underflow = 2 * std::sqrt(entries) * std::numeric_limits<T>::denorm_min();
    return relative * norm + std::min(norm, underflow);
  }
  double mean_error() const { return moments_.error; }

 private:
  void standardise() {
    if (moments_.faint) {
      throw DataError(fmt::format("the spread of column {} of {} is too small; rescale it",
                                  *moments_.faint, original_->name().matrix));
    }
    for (const double deviation : moments_.deviations) {
      if (deviation == 0) constant_.push_back(std::ssize(scales_));
      scales_.push_back(deviation == 0 ? 0 : 1 / deviation);
    }
  }

  std::unique_ptr<Source<From>> original_;
  const RowWeights& weights_;
  WeightedMoments moments_;
  std::vector<double> scales_;
  std::vector<double> remaining_;
  std::vector<Index> constant_;
};

/// The shares of the tolerance and of delta that one attempt may spend on the product of the Zs.
struct Attempt {
  double tolerance;
  double delta;
  bool exact = false;
};

/// For input of type From, multiplied in T.
template <class T, class From>
class WeightedProduct {
 public:
  WeightedProduct(const Request<From>& request, std::uint64_t seed)
      : operation_(request.operation),
        options_(request.options),
        context_(options_.threads, options_.progress),
        seed_(seed),
        weights_(row_weights(operation_, options_, request.first.rows())),
        x_(context_, request.first, "X", operation_, weights_) {
    if (request.second != nullptr) y_.emplace(context_, *request.second, "Y", operation_, weights_);
  }

  /// Makes attempts until one meets the tolerance, or a tighter one could not help.
  Result<T> run(std::span<const Attempt> attempts) {
    Index passes = operation_ == Operation::gram ? 0 : 1;
    for (const Attempt* attempt = attempts.data();; ++attempt) {
      Result<T> result = multiply_operands(*attempt);
      const bool can_tighten = result.report.converged && attempt != &attempts.back();
      finish(result);
      result.report.passes = passes += result.report.passes;
      if (result.report.converged || !can_tighten) return result;
    }
  }

 private:
  const WeightedOperand<T, From>& right() const { return y_ ? *y_ : x_; }

  Result<T> multiply_operands(const Attempt& attempt) const {
    const Options plain{.rtol = attempt.tolerance * options_.rtol,
                        .atol = attempt.tolerance * options_.atol,
                        .delta = attempt.delta * options_.delta,
                        .method = attempt.exact ? Method::exact : options_.method,
                        .rng = seed_,
                        .threads = options_.threads,
                        .progress = options_.progress,
                        .norm = options_.norm};
    if (!y_) return compute_new<T>({Operation::gram, x_.operand(), nullptr, plain});
    const Operand<T> second = y_->operand();
    return compute_new<T>({Operation::matmul, x_.operand().transposed(), &second, plain});
  }

  /// Turns the product of the Zs, and its report, into those of the request.
  void finish(Result<T>& result) {
    const MatrixView<T> value = result.value.view();
    Report& report = result.report;
    double bound = report.error_bound + loading_error(result);
    const bool subtracts = operation_ != Operation::gram && x_.original().sparse() != nullptr &&
                           right().original().sparse() != nullptr;
    if (subtracts) subtract_remaining_means(value);
    const double norm = mirror_and_measure(context_, value, subtracts && !y_);
    if (subtracts) bound += one_rounding<T> * norm;
    bound += weights_.divisor_error * (norm + bound);
    if (operation_ == Operation::correlation && !y_) {
      std::vector<T> varies(value.rows, 1);
      for (const Index j : x_.constant_columns()) varies[j] = 0;
      bound += rescaling_change<T>(context_, value, varies.data()) + one_rounding<T> * norm;
    }
    if (operation_ == Operation::correlation) {
      report.constant_columns_x = x_.constant_columns();
      if (y_) report.constant_columns_y = y_->constant_columns();
      finish_correlation<T>(context_, value, !y_, x_.constant_columns(),
                            right().constant_columns());
    }
    state_bound(report, options_, bound, norm);
    report.delta = options_.delta;
    report.seconds = context_.seconds();
  }

  /// How far the product of the Zs as they are loaded can be from that of the true ones.
  double loading_error(const Result<T>& result) {
    const double left = operation_ == Operation::gram ? uncentred_norm(result) : x_.norm();
    const double other = y_ ? y_->norm() : left;
    const bool remains = x_.original().sparse() || right().original().sparse();
    const double left_distance = x_.distance(left, remains);
    const double other_distance = right().distance(other, remains);
    // Wrong means e and f add only (Σw)·efᵀ, since centred columns sum to zero.
    const double of_means = (x_.mean_error() * left) * (right().mean_error() * other);
    return left_distance * (other + other_distance) + left * other_distance + of_means;
  }

  /// At least ‖Z‖. That is the root of the trace of ZᵀZ, unless underflow may have hidden it.
  double uncentred_norm(const Result<T>& result) {
    const Index width = result.value.rows();
    ScaledNorm norm;
    for (Index j = 0; j < width; ++j) norm.add(std::sqrt(std::abs(double{result.value(j, j)})));
    norm.add(std::sqrt(result.report.error_bound) * std::pow(static_cast<double>(width), 0.25));
    if (norm.value() < std::sqrt(std::numeric_limits<T>::min())) {
      norm = {};
      const std::vector<double> rows = term_norms(context_, x_.original());
      for (std::size_t k = 0; k < rows.size(); ++k) norm.add(weights_.roots[k] * rows[k]);
    }
    // Far more than the rounding of these sums, and of Z itself.
    return 1.0625 * norm.value();
  }

  void subtract_remaining_means(MatrixView<T> value) {
    for_each_row(context_, value.rows, value.cols, [&](Index i) {
      const double own = weights_.total * x_.remaining(i);
      for (Index j = y_ ? 0 : i; j < value.cols; ++j) {
        value(i, j) = static_cast<T>(value(i, j) - own * right().remaining(j));
      }
    });
  }

  Operation operation_;
  const Options& options_;
  Context context_;
  std::uint64_t seed_;
  RowWeights weights_;
  WeightedOperand<T, From> x_;
  std::optional<WeightedOperand<T, From>> y_;
};

}  // namespace

template <class T>
Result<T> weighted_product(const Request<T>& request) {
  // Whether there are rows enough for a covariance depends on the weights.
  check_request<T>(
      {request.operation == Operation::covariance ? Operation::correlation : request.operation,
       request.first, request.second, request.options});
  const Options& options = request.options;
  const std::uint64_t seed = resolve_seed(options.rng);
  // The first attempt nearly always does. It leaves a little of the tolerance for rounding, and
  // more for the rescaling of a correlation to its unit diagonal.
  const bool rescales = request.operation == Operation::correlation && request.second == nullptr;
  const double share = rescales ? 0.7 : 0.95;
  const Attempt attempts[] = {{share, 0.85}, {share / 2, 0.05}, {0.25, 0.05, true}};
  Result<T> result = WeightedProduct<T, T>(request, seed).run(attempts);
  if (std::is_same_v<T, double> || result.report.converged) return result;

  // Rounding the scaled rows to float32 is too much, so the last attempt is made again in float64.
  Result<double> wide = WeightedProduct<double, T>(request, seed).run({&attempts[2], 1});
  wide.report.passes += result.report.passes;
  wide.report.seconds += result.report.seconds;
  Context context(options.threads, options.progress);
  return rounded_result<T>(context, std::move(wide), options);
}

template Result<float> weighted_product(const Request<float>&);
template Result<double> weighted_product(const Request<double>&);

}  // namespace sketchmul
