#include "product/stack.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <array>
#include <numeric>

#include "bounds/rounding.hpp"
#include "engine/array_blocks.hpp"
#include "kernels/blas.hpp"
#include "product/compute.hpp"
#include "sketchmul/error.hpp"
#include "source/norms.hpp"

namespace sketchmul {
namespace {

// In multiplications. A smaller product gains nothing from a plan or from threads of its own.
constexpr double largest_unplanned = 0x1p24;
constexpr double largest_tiny = 512;
constexpr double stack_task = 0x1p20;

/// Calls visit(axis, index) for the place of a matrix, from the last axis.
template <class Visit>
void for_each_index(std::span<const Index> axes, Index number, Visit visit) {
  for (std::size_t axis = axes.size(); axis-- > 0; number /= axes[axis])
    visit(axis, number % axes[axis]);
}

AnyView matrix_of(std::span<const Index> axes, const Stack& stack, Index number) {
  Index offset = 0;
  for_each_index(axes, number,
                 [&](std::size_t axis, Index i) { offset += i * stack.strides[axis]; });
  AnyView matrix = stack.first;
  matrix.data = static_cast<const char*>(matrix.data) + offset * size_of(matrix.type);
  return matrix;
}

template <class T>
double norm_of_lines(MatrixView<const T> matrix) {
  const double squares = sum_of_squares<T>(as_lines(matrix));
  return is_safe(squares) ? std::sqrt(squares) : norm_by_scaling(matrix);
}

/// A matrix as BLAS reads it, and its norm. One that is repeated is prepared once.
template <class T>
struct StackFactor {
  void move_to(const AnyView& matrix) {
    if (std::exchange(origin, matrix.data) == matrix.data) return;
    view = block_in_lines(matrix, buffer);
    norm = norm_of_lines(view);
  }

  const void* origin = nullptr;
  Matrix<T> buffer;
  MatrixView<const T> view;
  double norm = 0;
};

/// For matrices so tiny that BLAS would spend its time on finding room for them.
template <class T>
void multiply_plainly(MatrixView<T> out, ConstView<T> a, ConstView<T> b) {
  constexpr Index step = 32 / sizeof(T);
  for (Index i = 0; i < out.rows; ++i) {
    Index j = 0;
    for (; b.col_stride == 1 && j + step <= out.cols; j += step) {
      std::array<T, step> sums{};
      for (Index k = 0; k < a.cols; ++k) {
#pragma GCC unroll 8
        for (Index c = 0; c < step; ++c) sums[c] += a(i, k) * b.row(k)[j + c];
      }
      std::ranges::copy(sums, out.row(i) + j);
    }
    for (; j < out.cols; ++j) {
      T sum = 0;
      for (Index k = 0; k < a.cols; ++k) sum += a(i, k) * b(k, j);
      out.row(i)[j] = sum;
    }
  }
}

/// Makes `all` say the worst of itself and of another product.
void take_worst(Report& all, const Report& one) {
  if (one.method != Method::exact) all.method = one.method;
  for (const auto bound : {&Report::error_bound, &Report::relative_error_bound,
                           &Report::entry_bound, &Report::speedup_limit})
    all.*bound = std::max(all.*bound, one.*bound);
  all.converged = all.converged && one.converged;
  all.precision = std::min(all.precision, one.precision);
  all.samples += one.samples;
  all.directions = std::max(all.directions, one.directions);
  all.passes = std::max(all.passes, one.passes);
}

}  // namespace

template <class T>
Result<T> multiply_stacks(std::span<const Index> axes, const Stack& a, const Stack& b,
                          const Options& options) {
  const Operand<T> first_b(b.first);
  check_request<T>({Operation::matmul, Operand<T>(a.first), &first_b, options});
  if (options.norm == Norm::direction)
    throw ArgumentError("the norm 'direction' is not for stacks of matrices; use 'entry'");
  const ProductShape shape{a.first.cols, a.first.rows, b.first.cols};
  const Range all{0, std::accumulate(axes.begin(), axes.end(), Index{1}, std::multiplies())};
  Context context(options.threads, options.progress);
  const Report blank{.delta = options.delta,
                     .passes = 1,
                     .seed = resolve_seed(options.rng),
                     .precision = precision_of<T>,
                     .norm = options.norm,
                     .entry_bound = 0};
  Result<T> result{Matrix<T>(all.count * shape.rows, shape.cols), blank};
  if (result.value.size() == 0) return result;
  const auto out = [&](Index i) {
    return result.value.view().row_range(i * shape.rows, shape.rows);
  };

  // Small products share the threads, and are done if the worst case of their rounding is enough.
  const double work =
      static_cast<double>(shape.terms) * static_cast<double>(shape.rows * shape.cols);
  const bool unplanned = work > 0 && work <= largest_unplanned &&
                         (options.method == Method::automatic || options.method == Method::exact);
  const auto size = static_cast<Index>(std::ceil(stack_task / (work + 1e4)));
  const Tolerance tolerance = Tolerance::of(options);
  const double gamma = rounding_error<T>(shape.terms + 1);
  const double lost = underflow<T>(shape);
  std::vector<char> done(all.count);
  std::vector<Report> reports(unplanned ? all.pieces(size) : 0, blank);
  const SerialBlas serial;
  context.stage("multiplying");
  context.for_each(std::ssize(reports), [&](Index task, int /*worker*/) {
    const Range own = all.piece(task, size);
    const BlasCall turn;
    StackFactor<T> left;
    StackFactor<T> right;
    Report& report = reports[task];
    for (Index i = own.first; i < own.end(); ++i) {
      left.move_to(matrix_of(axes, a, i));
      right.move_to(matrix_of(axes, b, i));
      work <= largest_tiny ? multiply_plainly<T>(out(i), left.view, right.view)
                           : gemm<T>(turn, out(i), left.view, right.view);
      const double norm = norm_of_lines<T>(out(i));
      const double bound =
          1.001 * gamma * left.norm * right.norm + (left.norm > 0 && right.norm > 0 ? lost : 0);
      if (!std::isfinite(norm + bound)) continue;
      if (!tolerance.asks_for_exact() && !tolerance.accepts({bound, gamma}, norm)) continue;
      done[i] = 1;
      report.samples += shape.terms;
      report.entry_bound = gamma;
      report.error_bound = std::max(report.error_bound, bound);
      report.relative_error_bound =
          std::max(report.relative_error_bound, relative_bound(bound, norm));
    }
  });
  for (const Report& report : reports) take_worst(result.report, report);

  Options alone = options;
  alone.delta /= static_cast<double>(all.count);
  for (Index i = 0; i < all.count; ++i) {
    if (done[i] != 0) continue;
    context.poll(static_cast<double>(i) / static_cast<double>(all.count));
    alone.rng = StreamFor<Purpose::batch>(blank.seed).bits(i)[0];
    try {
      take_worst(result.report, matmul_into<T>(out(i), Operand<T>(matrix_of(axes, a, i)),
                                               Operand<T>(matrix_of(axes, b, i)), alone));
    } catch (const DataError& error) {
      std::vector<Index> place(axes.size());
      for_each_index(axes, i, [&](std::size_t axis, Index index) { place[axis] = index; });
      throw DataError(
          fmt::format("in matrix [{}] of the stack, {}", fmt::join(place, ", "), error.what()));
    }
  }
  result.report.error_bound *= std::sqrt(static_cast<double>(all.count));
  result.report.seconds = context.seconds();
  return result;
}

SKETCHMUL_INSTANTIATE(multiply_stacks);

}  // namespace sketchmul
