#include "product/thin_product.hpp"

#include <array>
#include <numeric>

#include "engine/array_blocks.hpp"
#include "engine/runs.hpp"
#include "kernels/blas.hpp"
#include "kernels/matrix_vector.hpp"
#include "kernels/wide_product.hpp"
#include "plan/rates.hpp"
#include "source/norms.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

/// The sum of the squares of a block, right to a few thousandths unless it leaves the range of T.
template <class T>
double rough_squares(MatrixView<const T> block) {
  constexpr Index batch = 48;
  MatrixView<const T> lines = as_lines(block);
  double sum = 0;
  if (lines.rows == 1) {
    const Index length = lines.cols / batch / 16 * 16;
    sum = sum_of_squares<T>(lines.block(0, batch * length, 1, lines.cols - batch * length));
    lines = row_major(lines.data, batch, length);
  }
  std::array<T, batch> squares{};
  for (Index i = 0; i < lines.rows; i += batch) {
    const Index count = std::min(batch, lines.rows - i);
    squared_row_norms<T>(lines.row_range(i, count), squares.data());
    sum = std::accumulate(squares.begin(), squares.begin() + count, sum);
  }
  return sum;
}

template <class T>
bool is_thin(const Problem<T>& problem) {
  const ProductShape shape = problem.shape();
  const auto [narrow, wide] = std::minmax(shape.rows, shape.cols);
  if (narrow == 0 || shape.terms * shape.term_width() < thin::least_input) return false;
  bool down = true;
  for (const Side<T>& side : problem.sides) {
    const std::optional<AnyView> array = side.source->array();
    if (!array) return false;
    down = down && runs_down(*array);
  }
  if (problem.mapped) return wide <= (down ? thin::width : thin::mapped_rows);
  return narrow <= thin::width ||
         (narrow <= thin::lopsided_width && wide >= thin::lopsided * narrow &&
          narrow * shape.terms <= thin::most_repacked);
}

enum class ThinKernel {
  vector,    ///< Ours for a vector, which finds the squares as it goes.
  widening,  ///< Ours for a few, which widens the numbers as it reads them.
  blas,
  blas_at_once  ///< It writes each strip of the result itself.
};

/// How the wider side is cut. A block is a strip of its columns times a run of the terms. A task
/// takes a part of the terms of one strip, or if that is all of them, a band of several strips.
struct ThinBlocks {
  template <class T>
  ThinBlocks(const Problem<T>& problem, bool in_float64) : in_float64(in_float64) {
    const ProductShape shape = problem.shape();
    wide = shape.rows >= shape.cols ? 0 : 1;
    const AnyView array = problem.sides[wide].source->array().value();
    const Index terms = shape.terms;
    const Index width = array.cols;
    const Index narrow = std::min(shape.rows, shape.cols);
    const bool down = problem.mapped || runs_down(array);
    const bool by_vector = narrow == 1 && (down         ? terms >= least_vector_run
                                           : in_float64 ? width <= short_row_length
                                                        : width >= least_vector_run);
    // What is read only once need not stay in cache.
    const bool once = by_vector && width > 1 && !problem.mapped && has_lines_of<T>(array);
    const Index numbers = once ? 2 * thin::task : thin::block;
    // BLAS packs the thin side again for each strip, and its result is added up for each run.
    const Index least_strip =
        width <= thin::width ? width : std::max<Index>(thin::repacking * (narrow - 1), 4);
    const Index least_run =
        std::clamp<Index>(thin::repacking * narrow, thin::least_run, longest_run);
    run = std::min(terms, down ? std::max(numbers / least_strip, least_run) : least_run);
    strip = std::clamp<Index>(numbers / (run + narrow), std::min(least_strip, width), width);
    if (by_vector) strip = std::min(strip, longest_vector_strip);
    if (strip > 16) strip = std::min(width, round_up(ceil_div(width, ceil_div(width, strip)), 16));
    run = std::min(terms, std::max(run, numbers / (strip + narrow)));
    // Two threads then have equal shares of a few large blocks.
    if (once && run < terms) run = ceil_div(terms, round_up(ceil_div(terms, run), 2));
    const bool at_once = !shape.symmetric && terms == run && terms <= longest_run;
    kernel = by_vector    ? ThinKernel::vector
             : in_float64 ? ThinKernel::widening
             : at_once    ? ThinKernel::blas_at_once
                          : ThinKernel::blas;
    // Short sums round less, but a call must be worth making. Widened ones hardly round at all.
    const bool widened = in_float64 && std::is_same_v<T, float>;
    call = kernel == ThinKernel::blas_at_once
               ? run
               : std::clamp(thin::least_call / (strip * narrow), widened ? longest_run : least_run,
                            4 * longest_run);
    part = run * ceil_div(thin::task, run * strip);
    parts = ceil_div(terms, part);
    // Threads that start on the same huge page of a fresh result would each clear it.
    const Index own_pages = terms < thin::width ? std::min(width / 8, 4 * thin::task / narrow) : 0;
    band = parts > 1 ? strip
                     : round_up(std::max(ceil_div(thin::task, terms + narrow), own_pages), strip);

    const Index in_call = by_vector ? vector_run_depth : call;
    const Index own = std::min(terms, part);
    wide_depth = own / (by_vector ? least_vector_run : call) + 2 * ceil_div(own, run) + parts + 16 +
                 (in_float64 ? in_call : 0);
    // 2²⁹ roundings in float64 make one in float32. The product and the factor add four.
    depth =
        4 + std::min(terms, (in_float64 ? 0 : in_call) +
                                (std::is_same_v<T, double> ? wide_depth : 1 + (wide_depth >> 29U)));
  }

  bool in_float64;
  std::size_t wide;  ///< The number of that side.
  ThinKernel kernel;
  Index strip, run, part, parts, band;
  Index call;        ///< The terms of one call of a kernel for matrices.
  Index depth;       ///< The most roundings of a term, as so many in T.
  Index wide_depth;  ///< Those of them that are in float64.
};

template <class T>
class ThinProduct {
 public:
  ThinProduct(const Problem<T>& problem, const ThinBlocks& blocks, MatrixView<T> out)
      : problem_(problem),
        shape_(problem.shape()),
        blocks_(blocks),
        out_(blocks_.wide == 0 ? out : out.transposed()) {
    for (const Side<T>& side : problem.sides) arrays_.push_back(side.source->array().value());
  }

  std::optional<ThinSum> run(Context& context) const {
    const Range all{0, out_.rows};
    const Index parts = blocks_.parts;
    std::vector<double> sums(parts > 1 ? blocks_.strip * out_.cols : 0);
    Found total = nothing_found();
    reduce_in_order(
        context, all.pieces(blocks_.band) * parts, [] { return Work(); },
        [&](Index task, Work& work, int /*worker*/) {
          work.found = nothing_found();
          const Range band = all.piece(task / parts, blocks_.band);
          for (Index s = 0; s < band.pieces(blocks_.strip); ++s) {
            const Range strip = band.piece(s, blocks_.strip);
            sum(strip, Range{0, shape_.terms}.piece(task % parts, blocks_.part), work);
            if (parts == 1 && blocks_.kernel != ThinKernel::blas_at_once)
              work.found.result += write(strip, work.sums);
          }
        },
        [&](Index task, const Work& work) {
          total.merge(work.found);
          if (parts == 1) return;
          add_to<double>(row_major(sums.data(), 1, std::ssize(sums)),
                         row_major(work.sums.data(), 1, std::ssize(work.sums)));
          if (task % parts + 1 < parts) return;
          total.result += write(all.piece(task / parts, blocks_.band), sums);
          std::fill(sums.begin(), sums.end(), 0.0);
        });
    return summary(total);
  }

 private:
  /// Sums of squares, and for a centred problem the ColumnTotals of the mapped terms.
  struct Found {
    Matrix<double> columns;
    std::array<double, 2> sides = {};
    double result = 0;

    void merge(const Found& other) {
      add_to<double>(columns.view(), other.columns.view());
      sides = {sides[0] + other.sides[0], sides[1] + other.sides[1]};
      result += other.result;
    }
  };
  struct Work {
    std::array<Matrix<T>, 2> buffers;
    std::vector<T> block;
    Matrix<double> widened;
    std::vector<double> wide_block;
    std::vector<double> sums;
    Found found;
  };

  Found nothing_found() const {
    return {problem_.centred ? Matrix<double>::zeros(3, shape_.term_width()) : Matrix<double>()};
  }

  /// Sums for a strip, in the order that suits the kernel.
  template <class U>
  MatrixView<U> strip_of(U* sums, Index count) const {
    return blocks_.wide == 0 && blocks_.kernel != ThinKernel::widening
               ? row_major(sums, count, out_.cols)
               : column_major(sums, count, out_.cols);
  }

  MatrixView<const T> fetch(std::size_t side, Range terms, Range cols, Work& work) const {
    const AnyView block = block_of(arrays_[side], terms, cols);
    if (!problem_.mapped) return block_in_lines(block, work.buffers[side]);
    const MatrixView<T> to = converted_block(block, true, work.buffers[side]);
    const MatrixView<const T> map = problem_.sides[side].map.view();
    for (Index j = 0; j < cols.count; ++j) {
      T* const line = &to(0, j);
      const T shift = map(0, j);
      const T scale = map(1, j);
      const T offset = map(2, j);
#pragma omp simd
      for (Index k = 0; k < terms.count; ++k) line[k] = (line[k] - shift) * scale + offset;
    }
    if (!problem_.centred) return to;
    std::array<double, thin::width> zeros{};
    std::array<double, thin::width> ones{};
    ones.fill(1);
    Matrix<double>& totals = work.found.columns;
    const Index first = side == 0 ? 0 : shape_.rows;
    add_column_totals<T>(to, zeros.data(), ones.data(),
                         {&totals(0, first), &totals(1, first), &totals(2, first)});
    return to;
  }

  /// Leaves the sum of some terms in `work.sums`, unless it is written at once.
  void sum(Range strip, Range terms, Work& work) const {
    const std::size_t wide = blocks_.wide;
    const ThinKernel kernel = blocks_.kernel;
    work.sums.assign(kernel == ThinKernel::blas_at_once ? 0 : strip.count * out_.cols, 0);
    for (Index r = 0; r < terms.pieces(blocks_.run); ++r) {
      const Range run = terms.piece(r, blocks_.run);
      const MatrixView<const T> a = fetch(wide, run, strip, work);
      const MatrixView<const T> b =
          shape_.symmetric ? a : fetch(1 - wide, run, {0, out_.cols}, work);
      const auto measure = [&] {
        if (kernel != ThinKernel::vector) work.found.sides[wide] += rough_squares(a);
        if (strip.first == 0 && !shape_.symmetric) work.found.sides[1 - wide] += rough_squares(b);
      };
      // Arithmetic hides the wait for memory. Packing does not.
      const bool measures_first = out_.cols > 1 && !blocks_.in_float64;
      if (measures_first) measure();
      if (kernel == ThinKernel::vector) {
        work.found.sides[wide] +=
            add_matrix_vector<T>(a.transposed(), b.data, work.sums.data(), blocks_.in_float64);
      } else if (kernel == ThinKernel::blas_at_once) {
        work.found.result +=
            write_at_once(a.transposed(), b, out_.row_range(strip.first, strip.count));
      } else {
        add_in_calls(a, b, work);
      }
      if (!measures_first) measure();
    }
  }

  double write_at_once(MatrixView<const T> a, MatrixView<const T> b, MatrixView<T> to) const {
    const bool is_short = std::max(a.cols, b.cols) <= short_row_length && a.col_stride == 1 &&
                          to.col_stride == 1 && to.row_stride == to.cols && problem_.factor == 1;
    const Index done = is_short ? multiply_short_rows<T>(to.data, a, Tile<T>(b).view()) : 0;
    gemm<T>(to.row_range(done, to.rows - done), a.row_range(done, to.rows - done), b,
            problem_.factor);
    return sum_of_squares<T>(as_lines(to));
  }

  void add_in_calls(MatrixView<const T> a, MatrixView<const T> b, Work& work) const {
    const Index size = a.cols * b.cols;
    const MatrixView<double> sums = row_major(work.sums.data(), 1, size);
    const Range all{0, a.rows};
    std::optional<BlasCall> turn;
    if (blocks_.kernel == ThinKernel::blas) turn.emplace();
    for (Index i = 0; i < all.pieces(blocks_.call); ++i) {
      const auto [first, count] = all.piece(i, blocks_.call);
      const MatrixView<const T> left = a.row_range(first, count);
      const MatrixView<const T> right = b.row_range(first, count);
      if (turn) {
        work.block.resize(size);
        const MatrixView<T> block = strip_of(work.block.data(), a.cols);
        shape_.symmetric ? syrk<T>(block, left) : gemm<T>(*turn, block, left.transposed(), right);
        add_to<T>(sums, as_lines(block));
      } else {
        work.wide_block.assign(size, 0);
        const MatrixView<double> block = strip_of(work.wide_block.data(), a.cols).transposed();
        const bool down = runs_down(AnyView::of(left)) || runs_down(AnyView::of(right));
        add_wide_product<T>(
            block, converted_block(AnyView::of(right), down, work.widened).transposed(), left);
        add_to<double>(sums, as_lines(block));
      }
    }
  }

  double write(Range strip, std::vector<double>& sums) const {
    if (problem_.factor != 1)
      scale_row(sums.data(), std::ssize(sums), problem_.factor, sums.data());
    return write_sums(strip_of(sums.data(), strip.count), out_.row_range(strip.first, strip.count));
  }

  std::optional<ThinSum> summary(const Found& found) const {
    const double left = found.sides[0];
    const double right = found.sides[shape_.symmetric ? 0 : 1];
    // Rounding and underflow then take under a hundredth of each.
    const double least = 1000 * underflow<T>(shape_.terms * shape_.term_width());
    TermSizes sizes{0, std::sqrt(1.01 * left), std::sqrt(1.01 * right)};
    sizes.mass = sizes.left * sizes.right;
    if (!(left > least && right > least && std::isfinite(sizes.mass))) return std::nullopt;
    ThinSum sum{{.terms = {.sizes = sizes}, .depth = blocks_.depth}, {}};
    if (problem_.centred) {
      sum.totals.column_sums = Matrix<double>(found.columns.view().row_range(0, 1));
      sum.totals.column_squares = Matrix<double>(found.columns.view().row_range(1, 1));
    }
    if (problem_.mapped || problem_.map_roundings > 0 || shape_.symmetric || !is_safe(found.result))
      return sum;
    Estimate& estimate =
        sum.estimate.emplace(Estimate{.norm = std::sqrt(found.result), .samples = shape_.terms});
    estimate.bound = {product_rounding<T>(shape_, blocks_.depth, sizes.mass, problem_.factor),
                      rounding_error<T>(blocks_.depth)};
    if (std::is_same_v<T, float> && blocks_.in_float64) {
      // Only the finished sums are rounded to float32, which counts for little where they cancel.
      const double gamma = rounding_error<double>(blocks_.wide_depth + 4);
      estimate.bound.frobenius = gamma * sizes.mass * problem_.factor +
                                 rounding_error<T>(1) * estimate.norm +
                                 underflow<T>({0, shape_.rows, shape_.cols});
      estimate.precision = Precision::float64;
    }
    return sum;
  }

  const Problem<T>& problem_;
  ProductShape shape_;
  ThinBlocks blocks_;
  MatrixView<T> out_;  // With a row for each column of the wider side.
  std::vector<AnyView> arrays_;
};

}  // namespace

template <class T>
std::optional<ThinSum> sum_thin(Call& call, const Problem<T>& problem, MatrixView<T> out) {
  if (!is_thin(problem)) return std::nullopt;
  const auto sum_in = [&](const ThinBlocks& blocks) {
    call.context.stage("multiplying");
    std::optional<ThinSum> sum = ThinProduct<T>(problem, blocks, out).run(call.context);
    call.passes += sum ? 1 : 0;
    return sum;
  };
  const ProductShape shape = problem.shape();
  const ThinBlocks plain(problem, false);
  // A sum that cancels beyond its tolerance is done in float64 sooner than it is probed. That of
  // unrelated terms cancels by the root of their number.
  const double rtol = call.tolerance.rtol;
  const bool may_widen = std::is_same_v<T, float> && rtol > 0 && !shape.symmetric &&
                         !problem.mapped && std::min(shape.rows, shape.cols) <= thin::width;
  const bool must_widen =
      may_widen && 2 * rounding_error<T>(plain.depth) * std::sqrt(shape.terms) >= rtol;
  // BLAS is slow at a long sum with a tiny result.
  const bool costs_nothing =
      std::max(shape.rows, shape.cols) < least_vector_run && shape.terms > longest_run &&
      shape.rows * shape.cols <= thin::hidden_work * (shape.rows + shape.cols);
  if (!must_widen && !(costs_nothing && (may_widen || plain.kernel != ThinKernel::vector))) {
    std::optional<ThinSum> sum = sum_in(plain);
    if (!may_widen || !sum || !sum->estimate || call.accepts(*sum->estimate)) return sum;
  }
  return sum_in(ThinBlocks(problem, true));
}

SKETCHMUL_INSTANTIATE(sum_thin);

}  // namespace sketchmul
