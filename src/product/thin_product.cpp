#include "product/thin_product.hpp"

#include <array>
#include <numeric>

#include "engine/array_blocks.hpp"
#include "engine/runs.hpp"
#include "kernels/blas.hpp"
#include "kernels/matrix_vector.hpp"
#include "source/norms.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

// In numbers: a block that stays in the second cache, and a task that is worth handing out.
constexpr Index thin_block = Index{1} << 15U;
constexpr Index thin_task = Index{1} << 18U;
constexpr Index least_blas_work = 8192;  // In multiplications.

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

/// How the wider side is cut. A block is a strip of its columns times a run of the terms. A task
/// takes a part of the terms of one strip, or if that is all of them, a band of several strips.
struct ThinBlocks {
  template <class T>
  explicit ThinBlocks(const Problem<T>& problem) {
    const ProductShape shape = problem.shape();
    wide = shape.rows >= shape.cols ? 0 : 1;
    const AnyView array = problem.sides[wide].source->array().value();
    const Index terms = shape.terms;
    const Index width = array.cols;
    const Index thin = std::min(shape.rows, shape.cols);
    const bool down = problem.mapped || runs_down(array);
    by_vector = thin == 1 && (down ? terms : width) >= least_vector_run;
    // What is read only once need not stay in cache.
    const bool once = by_vector && width > 1 && !problem.mapped && has_lines_of<T>(array);
    const Index numbers = once ? thin_task : thin_block;
    // BLAS packs the thin side again for each strip, and its result is added up for each run.
    const Index least_strip = width <= thin_width ? width : std::max<Index>(8 * thin - 8, 4);
    const Index least_run = std::clamp<Index>(8 * thin, 128, longest_run);
    run = std::min(terms, down ? std::max(numbers / least_strip, least_run) : least_run);
    strip = std::clamp<Index>(numbers / (run + thin), std::min(least_strip, width), width);
    if (by_vector) strip = std::min(strip, longest_vector_strip);
    if (strip > 16) strip = std::min(width, round_up(ceil_div(width, ceil_div(width, strip)), 16));
    run = std::min(terms, std::max(run, numbers / (strip + thin)));
    at_once = !by_vector && !shape.symmetric && terms == run && terms <= longest_run;
    // Short sums round less, but a call of BLAS must be worth making.
    blas_run =
        at_once ? run : std::clamp(least_blas_work / (strip * thin), least_run, 4 * longest_run);
    part = run * ceil_div(thin_task, run * strip);
    parts = ceil_div(terms, part);
    // Threads that start on the same huge page of a fresh result would each clear it.
    const Index own_pages = std::min(width / 8, 4 * thin_task / thin);
    band = parts > 1 ? strip
                     : round_up(std::max(ceil_div(thin_task, terms + thin),
                                         terms < thin_width ? own_pages : 0),
                                strip);
  }

  std::size_t wide;  ///< The number of that side.
  bool by_vector;    ///< Whether our own kernel multiplies, which finds the squares as it goes.
  bool at_once;      ///< Whether BLAS writes each strip of the result itself.
  Index strip, run, blas_run, part, parts, band;
};

template <class T>
class ThinProduct {
 public:
  ThinProduct(const Problem<T>& problem, MatrixView<T> out)
      : problem_(problem),
        shape_(problem.shape()),
        blocks_(problem),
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
            if (parts == 1 && !blocks_.at_once) work.found.result += write(strip, work.sums);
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
    std::vector<double> sums;  // In the order of the result's memory.
    Found found;
  };

  Found nothing_found() const {
    return {problem_.centred ? Matrix<double>::zeros(3, shape_.term_width()) : Matrix<double>()};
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
    std::array<double, thin_width> zeros{};
    std::array<double, thin_width> ones{};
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
    work.sums.assign(blocks_.at_once ? 0 : strip.count * out_.cols, 0);
    for (Index r = 0; r < terms.pieces(blocks_.run); ++r) {
      const Range run = terms.piece(r, blocks_.run);
      const MatrixView<const T> a = fetch(wide, run, strip, work);
      const MatrixView<const T> b =
          shape_.symmetric ? a : fetch(1 - wide, run, {0, out_.cols}, work);
      const auto measure = [&] {
        if (!blocks_.by_vector) work.found.sides[wide] += rough_squares(a);
        if (strip.first == 0 && !shape_.symmetric) work.found.sides[1 - wide] += rough_squares(b);
      };
      // A product with a vector hides the wait for memory behind its arithmetic. Packing does not.
      const bool measures_first = out_.cols > 1;
      if (measures_first) measure();
      if (blocks_.by_vector) {
        work.found.sides[wide] += add_matrix_vector<T>(a.transposed(), b.data, work.sums.data());
      } else if (blocks_.at_once) {
        const MatrixView<T> to = out_.row_range(strip.first, strip.count);
        gemm<T>(to, a.transposed(), b, problem_.factor);
        work.found.result += sum_of_squares<T>(as_lines(to));
      } else {
        add_by_blas(a, b, work);
      }
      if (!measures_first) measure();
    }
  }

  void add_by_blas(MatrixView<const T> a, MatrixView<const T> b, Work& work) const {
    const Index size = a.cols * b.cols;
    work.block.resize(size);
    T* const data = work.block.data();
    const MatrixView<T> block =
        blocks_.wide == 0 ? row_major(data, a.cols, b.cols) : column_major(data, a.cols, b.cols);
    const Range all{0, a.rows};
    const BlasCall turn;
    for (Index i = 0; i < all.pieces(blocks_.blas_run); ++i) {
      const auto [first, count] = all.piece(i, blocks_.blas_run);
      if (shape_.symmetric) {
        syrk<T>(block, a.row_range(first, count));
      } else {
        gemm<T>(turn, block, a.row_range(first, count).transposed(), b.row_range(first, count));
      }
      add_to<T>(row_major(work.sums.data(), 1, size), row_major(data, 1, size));
    }
  }

  double write(Range strip, std::vector<double>& sums) const {
    if (problem_.factor != 1)
      scale_row(sums.data(), std::ssize(sums), problem_.factor, sums.data());
    return write_sums(sums.data(), out_.row_range(strip.first, strip.count));
  }

  std::optional<ThinSum> summary(const Found& found) const {
    const double left = found.sides[0];
    const double right = found.sides[shape_.symmetric ? 0 : 1];
    // Rounding and underflow then take under a hundredth of each.
    const double least = 1000 * underflow<T>(shape_.terms * shape_.term_width());
    TermSizes sizes{0, std::sqrt(1.01 * left), std::sqrt(1.01 * right)};
    sizes.mass = sizes.left * sizes.right;
    if (!(left > least && right > least && std::isfinite(sizes.mass))) return std::nullopt;
    ThinSum sum{{.terms = {.sizes = sizes}, .depth = thin_depth(problem_)}, {}};
    if (problem_.centred) {
      sum.totals.column_sums = Matrix<double>(found.columns.view().row_range(0, 1));
      sum.totals.column_squares = Matrix<double>(found.columns.view().row_range(1, 1));
    } else if (!shape_.symmetric && is_safe(found.result)) {
      sum.norm = std::sqrt(found.result);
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
bool is_thin(const Problem<T>& problem) {
  const ProductShape shape = problem.shape();
  const auto [thin, wide] = std::minmax(shape.rows, shape.cols);
  // A tiny product is quicker in one call of BLAS.
  if (thin == 0 || shape.terms * shape.term_width() < thin_block / 4) return false;
  bool down = true;
  for (const Side<T>& side : problem.sides) {
    const std::optional<AnyView> array = side.source->array();
    if (!array) return false;
    down = down && runs_down(*array);
  }
  // Columns are mapped one by one. Rows that fill a cache line are better mapped as rows.
  if (problem.mapped) return wide <= (down ? thin_width : 12);
  return thin <= thin_width ||
         (thin <= 256 && wide >= 16 * thin && thin * shape.terms <= (Index{1} << 22U));
}

template <class T>
Index thin_depth(const Problem<T>& problem) {
  const ThinBlocks blocks(problem);
  const Index terms = problem.shape().terms;
  const Index part = std::min(terms, blocks.part);
  const Index in_float64 = part / (blocks.by_vector ? least_vector_run : blocks.blas_run) +
                           2 * ceil_div(part, blocks.run) + blocks.parts + 16;
  constexpr Index product_and_factor = 4;
  // 2²⁹ roundings in float64 make one in float32.
  return product_and_factor +
         std::min(terms, (blocks.by_vector ? vector_run_depth : blocks.blas_run) +
                             (std::is_same_v<T, double> ? in_float64 : 1 + (in_float64 >> 29U)));
}

template <class T>
std::optional<ThinSum> sum_thin(Context& context, const Problem<T>& problem, MatrixView<T> out) {
  return ThinProduct<T>(problem, out).run(context);
}

template bool is_thin(const Problem<float>&);
template bool is_thin(const Problem<double>&);
template Index thin_depth(const Problem<float>&);
template std::optional<ThinSum> sum_thin(Context&, const Problem<float>&, MatrixView<float>);
template std::optional<ThinSum> sum_thin(Context&, const Problem<double>&, MatrixView<double>);

}  // namespace sketchmul
