#include "sketchmul/svd.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "core/names.hpp"
#include "core/random.hpp"
#include "factor/subspace.hpp"
#include "kernels/blas.hpp"
#include "sketchmul/product.hpp"

namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 3> svd_method_names = {"auto", "subspace", "gram"};

void check_options(const SvdOptions& options, Index rows, Index cols) {
  if (rows == 0 || cols == 0) throw ShapeError(fmt::format("A is empty: {} x {}", rows, cols));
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
  if (options.max_iterations < 1) {
    throw ArgumentError(
        fmt::format("max_iterations must be at least 1, not {}", options.max_iterations));
  }
}

/// The directions to iterate on for a rank: spare ones open a gap, and kernels take 16 at a time.
/// Close to all of them, all cost less, since one step then finishes.
Index subspace_size(Index rank, Index most) {
  const Index size = round_up(rank + std::max<Index>(10, rank / 5), 16);
  return 2 * size > most ? most : size;
}

/// The cost of the exact Gram matrix and of finding its eigenvectors, in steps on the data.
double gram_cost(const DataSummary& data, Index size) {
  const auto cols = static_cast<double>(data.cols);
  return cols / static_cast<double>(4 * size) + 10 * cols / static_cast<double>(data.rows);
}

/// A smaller matrix with about the same right singular vectors as the data.
template <class T>
struct StandIn {
  Matrix<T> matrix;
  double resolution = 0;  ///< Below this singular value, it may have missed a direction.
  double accuracy = 0;
  Index max_iterations = 0;
};

template <class T>
class SvdRun {
 public:
  SvdRun(const Operand<T>& a, const SvdOptions& options)
      : a_(a),
        options_(options),
        context_(options.threads, options.progress),
        source_(make_source(a, {"A"})),
        most_(std::min(a.rows(), a.cols())),
        report_{.seed = resolve_seed(options.rng)},
        data_(context_, *source_, options.center),
        iteration_(context_, data_, report_.seed),
        rank_(options.rtol ? std::min<Index>(options.rank.value_or(most_), 20) : *options.rank) {}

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
    // Taking the vectors to rounding needs a dozen steps at least, and the values alone two or
    // three.
    const double least = options_.accuracy > 0 ? 2.5 : 12;
    const double spent = std::max(least, static_cast<double>(report_.iterations));
    return !source_->sparse() && size < most_ && gram_cost(data_.summary(), size) <= spent;
  }

  void start(Index size) {
    if (gram_pays(size)) return start_from_gram(size);
    const DataSummary& data = data_.summary();
    const Index draws = std::min(data.rows / 8, 192 * size);
    if (draws < 32 * size || size == most_) return iteration_.restart({}, size);
    // A direction that carries this much is missed by every draw with probability e⁻⁴.
    const double missed = 4 * data.sampled_mass / static_cast<double>(draws);
    start_from({data_.sample(context_, draws, {report_.seed, Purpose::draw}), std::sqrt(missed),
                options_.accuracy / 2, 4},
               size);
  }

  void start_from_gram(Index size) {
    // A matrix that had to be scaled has a Gram matrix out of range.
    if (data_.summary().scale != 1 || a_.rows() == 1) return iteration_.restart({}, size);
    const Options certified{.rtol = 2 * options_.accuracy,
                            .rng = report_.seed,
                            .threads = options_.threads,
                            .progress = options_.progress,
                            .norm = Norm::frobenius};
    auto [value, report] = options_.center ? covariance(a_, certified) : gram(a_, certified);
    report_.method = SvdMethod::gram;
    if (options_.accuracy > 0) {
      return start_from({std::move(value), 2 * report.error_bound, 0, 40}, size);
    }
    const Eigensystem whole = symmetric_eigensystem(Matrix<double>(value.view()).view());
    restart(whole.values, whole.vectors.view(), 2 * report.error_bound, size);
  }

  void start_from(const StandIn<T>& stand_in, Index size) {
    if (stand_in.matrix.rows() < size) return iteration_.restart({}, size);
    const auto source = make_source<T>(stand_in.matrix, {"A"});
    const DataMatrix<T> data(context_, *source, false);
    SubspaceIteration<T> small(context_, data, report_.seed + 1);
    small.restart({}, size);
    context_.stage("finding a start");
    for (Index i = 1; i <= stand_in.max_iterations; ++i) {
      small.step(i == stand_in.max_iterations);
      if (small.converged(rank_, std::max(stand_in.accuracy, options_.accuracy / 64))) break;
    }
    restart(small.values(), small.right(size), stand_in.resolution * data.summary().scale, size);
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
    const double allowed = *options_.rtol * *options_.rtol * data_.summary().squared_norm;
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
    const DataSummary& data = data_.summary();
    if (!options_.rtol) residual_ = iteration_.squared_residual();
    report_.norm = std::sqrt(data.squared_norm) / data.scale;
    report_.error = std::sqrt(squared_error(rank_, residual_)) / data.scale;
    report_.relative_error = report_.norm > 0 ? report_.error / report_.norm : 0;
    fix_signs();
    Svd<T> result{options_.compute_u ? iteration_.left(rank_) : Matrix<T>(), std::vector<T>(rank_),
                  Matrix<T>(iteration_.right(rank_)),
                  std::vector<T>(data.mean.begin(), data.mean.end()), report_};
    if (iteration_.values().front() / data.scale > std::numeric_limits<T>::max()) {
      throw DataError("the largest singular value of A overflows");
    }
    for (Index i = 0; i < rank_; ++i)
      result.s[i] = static_cast<T>(iteration_.values()[i] / data.scale);
    result.report.seconds = context_.seconds();
    return result;
  }

  const Operand<T>& a_;
  const SvdOptions& options_;
  const SerialBlas serial_;
  Context context_;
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

}  // namespace

std::string_view to_string(SvdMethod method) {
  return svd_method_names.at(static_cast<std::size_t>(method));
}

SvdMethod parse_svd_method(std::string_view name) {
  return parse_name<SvdMethod>(svd_method_names, name, "method");
}

Svd<float> svd(const Operand<float>& a, const SvdOptions& options) {
  check_options(options, a.rows(), a.cols());
  return SvdRun<float>(a, options).run();
}

Svd<double> svd(const Operand<double>& a, const SvdOptions& options) {
  check_options(options, a.rows(), a.cols());
  return SvdRun<double>(a, options).run();
}

}  // namespace sketchmul
