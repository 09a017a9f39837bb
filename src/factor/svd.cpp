#include "sketchmul/svd.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "core/names.hpp"
#include "core/random.hpp"
#include "estimators/rescaling.hpp"
#include "factor/subspace.hpp"
#include "kernels/blas.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 3> svd_method_names = {"auto", "subspace", "gram"};

// The figures that follow are choices. A wrong one costs time, not accuracy.

/// Where the search for a rank that meets `rtol` begins. It doubles from there.
constexpr Index first_rank = 20;
/// The fewest steps on the data that take the values to a few digits, and the vectors to rounding.
constexpr double steps_for_values = 2.5;
constexpr double steps_for_vectors = 12;
/// The steps on a Gram matrix that its eigenvectors take.
constexpr double steps_on_gram = 10;
/// A start from sampled rows takes from 32 to 192 for each direction, and an eighth of all at most.
constexpr Index least_draws_per_direction = 32;
constexpr Index most_draws_per_direction = 192;
constexpr Index rows_per_draw = 8;

/// How far to iterate on a smaller matrix. A sample is not worth solving more finely than it is
/// true, and steps on a Gram matrix cost next to nothing.
struct StartEffort {
  double accuracy_share;
  Index most_steps;
};
constexpr StartEffort on_sample{1.0 / 2, 4};
constexpr StartEffort on_gram{1.0 / 64, 40};

void check_options(const SvdOptions& options, Index rows, Index cols) {
  require_entries(rows, cols);
  if (!options.rank && !options.rtol) throw ArgumentError("svd needs a rank or an rtol");
  if (options.rank && (*options.rank < 1 || *options.rank > std::min(rows, cols))) {
    throw ArgumentError(fmt::format("rank must be from 1 to {} for a {} x {} matrix, not {}",
                                    std::min(rows, cols), rows, cols, *options.rank));
  }
  if (options.rtol && !(*options.rtol > 0 && *options.rtol < 1)) {
    throw ArgumentError(fmt::format("rtol must be between 0 and 1, not {}", *options.rtol));
  }
  if (!(options.accuracy >= 0 && options.accuracy < 1)) {
    throw ArgumentError(
        fmt::format("accuracy must be at least 0 and below 1, not {}", options.accuracy));
  }
  require_count(options.max_iterations, "max_iterations");
}

/// The directions to iterate on for a rank: spare ones open a gap, and kernels take 16 at a time.
/// Close to all of them, all cost less, since one step then finishes.
Index subspace_size(Index rank, Index most) {
  constexpr Index least_spare = 10;
  constexpr Index values_per_spare = 5;
  const Index size = round_up(rank + std::max(least_spare, rank / values_per_spare), 16);
  return 2 * size > most ? most : size;
}

template <class T>
class SvdRun {
 public:
  /// `a` is the caller's matrix times `scale`.
  SvdRun(Context& context, const Operand<T>& a, double scale, const SvdOptions& options)
      : a_(a),
        scale_(scale),
        options_(options),
        context_(context),
        source_(make_source(a, {"A"})),
        most_(std::min(a.rows(), a.cols())),
        report_{.seed = resolve_seed(options.rng)},
        data_(context_, *source_, options.center),
        iteration_(context_, data_, report_.seed),
        rank_(options.rtol ? std::min<Index>(options.rank.value_or(most_), first_rank)
                           : *options.rank) {}

  Svd<T> run() {
    start(subspace_size(rank_, most_));
    while (true) {
      context_.stage("iterating");
      const bool last = ++report_.iterations == options_.max_iterations;
      iteration_.step(last);
      const bool reached = !options_.rtol || choose_rank();
      const bool too_small = subspace_size(rank_, most_) > iteration_.size();
      const bool settled = !too_small && iteration_.converged(rank_, options_.accuracy);
      report_.converged = settled && reached;
      if (last || (settled && !vectors_still_improve())) return finish();
      if (settled) continue;
      if (too_small) {
        grow(reached ? rank_ : std::min(2 * rank_, options_.rank.value_or(most_)));
      } else if (report_.method != SvdMethod::gram && gram_pays(iteration_.size())) {
        start_from_gram(iteration_.size());
      }
    }
  }

 private:
  /// Whether the Gram matrix costs no more than a start from a sample and the steps so far, so
  /// that a slow iteration is given up before it has doubled the cost.
  bool gram_pays(Index size) const {
    if (options_.method != SvdMethod::automatic) return options_.method == SvdMethod::gram;
    const double least = options_.accuracy > 0 ? steps_for_values : steps_for_vectors;
    const double spent = std::max(least, static_cast<double>(report_.iterations));
    // In steps on the data, of 4·rows·cols·size operations: rows·cols² for the Gram matrix, and
    // the steps on that for its eigenvectors.
    const auto cols = static_cast<double>(data_.cols);
    const double cost = cols / static_cast<double>(4 * size) +
                        steps_on_gram * cols / static_cast<double>(data_.rows);
    return !source_->sparse() && size < most_ && cost <= spent;
  }

  /// A sample of a sparse matrix would be dense, and cost more than it saves.
  void start(Index size) {
    if (gram_pays(size)) return start_from_gram(size);
    const Index draws = std::min(data_.rows / rows_per_draw, most_draws_per_direction * size);
    if (draws < least_draws_per_direction * size || size == most_ || source_->sparse()) {
      return iteration_.restart({}, size);
    }
    const auto [rows, resolution] = data_.sample(context_, draws, report_.seed);
    start_from(rows, resolution, on_sample, size);
  }

  void start_from_gram(Index size) {
    // A matrix that had to be scaled has a Gram matrix out of range.
    if (data_.scale != 1 || a_.rows() == 1) return iteration_.restart({}, size);
    const Options certified{.rtol = 2 * options_.accuracy,
                            .rng = report_.seed,
                            .threads = options_.threads,
                            .progress = options_.progress,
                            .norm = Norm::frobenius};
    auto [value, report] = options_.center ? covariance(a_, certified) : gram(a_, certified);
    report_.method = SvdMethod::gram;
    const double resolution = 2 * report.error_bound;
    if (options_.accuracy > 0) return start_from(value, resolution, on_gram, size);
    const Eigensystem whole = symmetric_eigensystem(Matrix<double>(value.view()).view());
    restart(whole.values, whole.vectors.view(), resolution, size);
  }

  /// Iterates on a smaller matrix that has about the same right singular vectors, but may have
  /// missed those with a value below `resolution`.
  void start_from(const Matrix<T>& smaller, double resolution, StartEffort effort, Index size) {
    if (smaller.rows() < size) return iteration_.restart({}, size);
    const auto source = make_source<T>(smaller, {"A"});
    const DataMatrix<T> data(context_, *source, false);
    SubspaceIteration<T> small(context_, data, report_.seed + 1);
    small.restart({}, size);
    context_.stage("finding a start");
    for (Index i = 1; i <= effort.most_steps; ++i) {
      small.step(i == effort.most_steps);
      if (small.converged(rank_, effort.accuracy_share * options_.accuracy)) break;
    }
    restart(small.values(), small.right(size), resolution * data.scale, size);
  }

  /// Vectors whose values are too small to be trusted are drawn at random instead: iteration would
  /// never find a direction that its start is orthogonal to.
  void restart(std::span<const double> values, MatrixView<const double> vectors, double least,
               Index size) {
    const Index trusted =
        std::ranges::count_if(values, [&](double value) { return value > least; });
    iteration_.restart(vectors.row_range(0, trusted >= rank_ ? size : trusted), size);
  }

  void grow(Index rank) {
    rank_ = rank;
    const Index size = subspace_size(rank, most_);
    if (gram_pays(size) && report_.method != SvdMethod::gram) return start_from_gram(size);
    iteration_.restart(iteration_.right(iteration_.size()), size);
  }

  double squared_error(Index rank, double residual) const {
    for (Index i = iteration_.size() - 1; i >= rank; --i) {
      residual += iteration_.values()[i] * iteration_.values()[i];
    }
    return residual;
  }

  /// An accuracy of zero asks for the vectors too, which have only half their digits when the
  /// values have all of theirs. Rounding has been reached once they stop getting closer.
  bool vectors_still_improve() {
    constexpr Index patience = 4;
    if (options_.accuracy > 0 || iteration_.complete()) return false;
    const double movement = iteration_.movement(rank_);
    if (movement < least_movement_) {
      least_movement_ = movement;
      last_improvement_ = report_.iterations;
    }
    const double rounding = 4 * std::numeric_limits<T>::epsilon() * iteration_.values().front();
    return movement > rounding && report_.iterations < last_improvement_ + patience;
  }

  /// Takes the least rank that meets `rtol`, or else the greatest allowed, and says which.
  bool choose_rank() {
    const double allowed = *options_.rtol * *options_.rtol * data_.squared_norm;
    const bool reached = choose_rank(iteration_.squared_residual(), allowed);
    // A choice that could be the final one must not rest on the rounding of a subtraction.
    const bool close = allowed - squared_error(rank_, residual_) < iteration_.residual_rounding();
    if (!reached || !close || !iteration_.converged(rank_, options_.accuracy)) return reached;
    return choose_rank(iteration_.measured_residual(), allowed);
  }

  bool choose_rank(double residual, double allowed) {
    residual_ = residual;
    rank_ = std::min(iteration_.size(), options_.rank.value_or(most_));
    if (squared_error(rank_, residual_) > allowed) return false;
    while (rank_ > 1 && squared_error(rank_ - 1, residual_) <= allowed) --rank_;
    return true;
  }

  void fix_signs() {
    const MatrixView<const double> vt = iteration_.right(rank_);
    const auto smaller = [](T a, T b) { return std::abs(a) < std::abs(b); };
    for (Index i = 0; i < rank_; ++i) {
      if (*std::max_element(vt.row(i), vt.row(i) + vt.cols, smaller) < 0) iteration_.flip(i);
    }
  }

  Svd<T> finish() {
    const auto unscaled = [&](double value) { return value / data_.scale / scale_; };
    if (unscaled(iteration_.values().front()) > std::numeric_limits<T>::max()) {
      throw DataError("the largest singular value of A overflows");
    }
    if (!options_.rtol) residual_ = iteration_.squared_residual();
    const double norm = std::sqrt(data_.squared_norm);
    const double error = std::sqrt(squared_error(rank_, residual_));
    report_.norm = unscaled(norm);
    report_.error = unscaled(error);
    report_.relative_error = norm > 0 ? error / norm : 0;
    fix_signs();
    Svd<T> result{.u = options_.compute_u ? iteration_.left(rank_) : Matrix<T>(),
                  .vt = Matrix<T>(iteration_.right(rank_)),
                  .report = report_};
    for (Index i = 0; i < rank_; ++i) result.s.push_back(unscaled(iteration_.values()[i]));
    for (const double mean : data_.mean) result.mean.push_back(mean / scale_);
    result.report.seconds = context_.seconds();
    return result;
  }

  const Operand<T>& a_;
  double scale_;
  const SvdOptions& options_;
  Context& context_;
  std::unique_ptr<Source<T>> source_;
  Index most_;
  SvdReport report_;
  DataMatrix<T> data_;
  SubspaceIteration<T> iteration_;
  Index rank_;
  double residual_ = 0;  // The squared error that keeping every direction would leave.
  double least_movement_ = std::numeric_limits<double>::infinity();
  Index last_improvement_ = 0;
};

template <class T>
Svd<T> truncated_svd(const Operand<T>& a, const SvdOptions& options) {
  check_options(options, a.rows(), a.cols());
  const SerialBlas serial;
  Context context(options.threads, options.progress);
  return within_range(context, a, [&](double scale) {
    return SvdRun<T>(context, Multiple(a, scale).operand(), scale, options).run();
  });
}

}  // namespace

std::string_view to_string(SvdMethod method) {
  return svd_method_names.at(static_cast<std::size_t>(method));
}

SvdMethod parse_svd_method(std::string_view name) {
  return parse_name<SvdMethod>(svd_method_names, name, "method");
}

Svd<float> svd(const Operand<float>& a, const SvdOptions& options) {
  return truncated_svd(a, options);
}

Svd<double> svd(const Operand<double>& a, const SvdOptions& options) {
  return truncated_svd(a, options);
}

}  // namespace sketchmul
