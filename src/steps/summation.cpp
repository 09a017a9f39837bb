#include "steps/summation.hpp"

#include <numeric>

#include "engine/multiply.hpp"
#include "engine/runs.hpp"
#include "kernels/peaks.hpp"
#include "kernels/sweeps.hpp"
#include "source/reduce.hpp"

namespace sketchmul {
namespace {

template <class T>
bool changes_nothing(const Side<T>& side) {
  const MatrixView<const T> map = side.map.view();
  return side.map.only_shifts() && std::count(map.row(0), map.row(0) + map.cols, 0) == map.cols;
}

template <class T>
PanelLoader<T> mapped_loader(const Context& context, const Problem<T>& problem, bool must_load) {
  if (!problem.mapped ||
      std::all_of(problem.sides.begin(), problem.sides.end(), changes_nothing<T>)) {
    return loader_of(context, *problem.sides.front().source,
                     problem.sides.size() == 1 ? nullptr : problem.sides.back().source, must_load);
  }
  const auto scratch = std::make_shared<std::vector<Tile<T>>>(context.threads());
  return {problem.shape(), [&problem, scratch](Range terms, Panel<T> to, int worker) {
            for (std::size_t s = 0; s < problem.sides.size(); ++s) {
              const Side<T>& side = problem.sides[s];
              load_mapped<T>(side.source->read(terms, (*scratch)[worker]), side.map.view(),
                             s == 0 ? to.left : to.right);
            }
            return terms.count;
          }};
}

/// Adds up what a Summation asks for, in one row of numbers, since that is what `multiply` keeps.
class RunningTotals {
 public:
  RunningTotals(const ProductShape& shape, const Summation& how,
                const ProbeVectors* probes = nullptr)
      : shape_(shape),
        with_sizes_(how.with_sizes),
        sums_(how.with_column_sums ? shape.term_width() : 0),
        // Rounding to integers finds the squares anyway.
        squares_(how.with_column_squares && !(how.narrow && how.narrow->is_integer())
                     ? shape.term_width()
                     : 0),
        probes_(probes) {}

  bool wanted() const { return with_sizes_ || size() > first_column; }
  Index size() const { return first_column + sums_ + squares_ + probe_rows() * shape_.rows; }

  template <class T>
  void add(Panel<const T> terms, double* row) const {
    if (with_sizes_) {
      const TermSizes sizes = sizes_of(terms);
      row[0] += sizes.mass;
      add_norm(row + 1, sizes.left);
      add_norm(row + 3, sizes.right);
    }
    for (Index s = 0; s < (shape_.symmetric ? 1 : 2); ++s) {
      double* const columns = row + first_column + s * shape_.rows;
      if (sums_ > 0) add_column_sums<T>(columns, terms.side(s));
      if (squares_ > 0) add_column_squares<T>(terms.side(s), columns + sums_);
    }
    if (probes_ != nullptr) probes_->probe(terms, probed(row));
  }

  TermTotals totals(double* row) const {
    return {{probes_ != nullptr && probes_->compensated,
             Matrix<double>(probed(row)),
             {row[0], norm_in(row + 1), norm_in(row + 3)}},
            Matrix<double>(row_major(row + first_column, 1, sums_)),
            Matrix<double>(row_major(row + first_column + sums_, 1, squares_))};
  }

 private:
  static constexpr Index first_column = 5;

  /// A pair holds a sum of squares, and a sum of the norms whose squares would leave the range.
  static void add_norm(double* pair, double norm) {
    const bool in_range = norm > 1e-140 && norm < 1e140;
    pair[in_range ? 0 : 1] += in_range ? norm * norm : norm;
  }
  static double norm_in(const double* pair) { return std::hypot(std::sqrt(pair[0]), pair[1]); }

  Index probe_rows() const { return probes_ != nullptr ? probes_->rows.rows() : 0; }
  MatrixView<double> probed(double* row) const {
    return row_major(row + first_column + sums_ + squares_, probe_rows(), shape_.rows);
  }

  ProductShape shape_;
  bool with_sizes_;
  Index sums_;
  Index squares_;
  const ProbeVectors* probes_;
};

/// Fills in the squares of terms that were rounded to integers, and the sizes that squares give.
void complete_sizes(const ProductShape& shape, TermTotals& totals) {
  const MatrixView<const double> rounding = totals.rounding.view();
  if (!rounding.empty())
    totals.column_squares = Matrix<double>(rounding.row_range(column_squares, 1));
  const std::span<double> squares(totals.column_squares.data(), totals.column_squares.size());
  for (Index j = 0; j < rounding.cols; ++j)
    squares[j] += std::min(rounding(step_squares, j), underflow<float>(shape.terms));
  if (squares.empty() || totals.terms.sizes.mass > 0) return;
  const auto size = [](std::span<const double> side) {
    return 1.001 * std::sqrt(std::accumulate(side.begin(), side.end(), 0.0));
  };
  const double left = size(squares.first(shape.rows));
  const double right = size(squares.last(shape.cols));
  totals.terms.sizes = {left * right, left, right};
}

template <class T>
Precision least_precise(const TermTotals& totals) {
  return totals.narrow_depth > 0 ? Precision::float32 : precision_of<T>;
}

/// Moves the terms that are no outliers to the top of the panel, and returns how many those are.
template <class T>
Index leave_out_outliers(Panel<T> terms, std::span<const Tile<T>> scales, char* is_outlier) {
  std::vector<T> peaks(terms.left.rows);
  for (std::size_t s = 0; s < scales.size(); ++s) {
    find_peaks<T>(terms.side(s), scales[s].row(0), peaks.data());
    for (Index i = 0; i < terms.left.rows; ++i) is_outlier[i] |= peaks[i] > 1 ? 1 : 0;
  }
  std::vector<Index> counts(terms.left.rows);
  for (Index i = 0; i < terms.left.rows; ++i) counts[i] = 1 - is_outlier[i];
  return close_gaps(terms, std::move(counts), 1);
}

}  // namespace

void TermTotals::merge(TermTotals other) {
  terms.merge(other.terms);
  add_or_take(column_sums, std::move(other.column_sums));
  add_or_take(column_squares, std::move(other.column_squares));
  add_or_take(rounding, std::move(other.rounding));
  depth = std::max(depth, other.depth);
  narrow_depth = std::max(narrow_depth, other.narrow_depth);
  evidence.threshold = std::max(evidence.threshold, other.evidence.threshold);
  evidence.kept += other.evidence.kept;
  evidence.variance += other.evidence.variance;
  evidence.mass_ceiling += other.evidence.mass_ceiling;
  samples += other.samples;
}

template <class T>
ColumnLengths column_lengths(const Problem<T>& problem, const TermTotals& totals, Index depth) {
  const ProductShape shape = problem.shape();
  const double relative = rounding_error(least_precise<T>(totals), depth + problem.map_roundings) +
                          rounding_error<double>(shape.terms);
  const auto span_of = [](const Matrix<double>& row) { return std::span(row.data(), row.size()); };
  return {shape, span_of(totals.column_squares), relative,
          underflow(least_precise<T>(totals), 2 * shape.terms), span_of(totals.column_sums)};
}

template <class T>
ErrorBound summation_bound(const Problem<T>& problem, const ColumnLengths& lengths,
                           const TermTotals& totals, Index more, Risk risk) {
  const ProductShape& shape = lengths.shape();
  const double mass = totals.terms.sizes.mass;
  // The factor is applied last, and may underflow.
  const double lost = product_rounding<T>(shape, 0, mass, problem.factor) / problem.factor;
  const double relative =
      1.001 * (rounding_error<T>(totals.depth + more) + rounding_error<float>(totals.narrow_depth));
  if (totals.column_squares.size() == 0) return {relative * mass + lost, mass == 0 ? 0 : unbounded};
  // The relative error of a column of this size is all that underflow can take from its products.
  const double least = std::sqrt(underflow(least_precise<T>(totals), shape.terms) / relative);
  std::vector<double> sizes(shape.term_width());
  for (Index j = 0; j < std::ssize(sizes); ++j) {
    const double squares = totals.column_squares(0, j);
    const double steps = totals.rounding.size() > 0 ? totals.rounding(step_squares, j) : 0;
    sizes[j] = std::sqrt(squares) + std::sqrt(steps) + (squares > 0 || problem.shrunk ? least : 0);
  }
  return relative * lengths.outer(sizes) + ErrorBound(lost, 0) +
         stochastic_rounding_bound(lengths, totals.rounding.view(), std::move(risk));
}

template <class T>
TermTotals sum_loaded(Context& context, const Problem<T>& problem, const PanelLoader<T>& loader,
                      const Summation& how, const Destination<T>& to) {
  const RunningTotals running(loader.shape, how);
  Matrix<double> row = Matrix<double>::zeros(1, running.size());
  MultiplySettings<T> settings{problem.factor, to.beta, how.narrow};
  settings.totals = row.view();
  // Each chunk rounds with numbers of its own.
  if (how.narrow)
    settings.seed = StreamFor<Purpose::rounding>(how.seed).bits(problem.first_term())[0];
  if (running.wanted()) {
    settings.watch = [&running](Panel<const T> terms, MatrixView<double> all) {
      running.add(terms, all.data);
    };
  }
  Matrix<double> rounding = multiply(context, loader, to.out, settings);
  TermTotals totals = running.totals(row.data());
  totals.rounding = std::move(rounding);
  complete_sizes(loader.shape, totals);
  totals.depth = how.narrow ? 0 : rounding_depth<T>(loader.shape);
  totals.narrow_depth = how.narrow ? rounding_depth(loader.shape, *how.narrow, precision_of<T>) : 0;
  return totals;
}

template <class T>
TermTotals SumTerms<T>::run(Context& context, const Chunk<T>& chunk,
                            const Destination<T>& to) const {
  const Problem<T>& problem = chunk.problem;
  const bool must_load = !outlier_scales.empty() || (how.narrow && !how.narrow->is_integer());
  const PanelLoader<T> loader = mapped_loader(context, problem, must_load);
  if (outlier_scales.empty()) return sum_loaded(context, problem, loader, how, to);

  std::vector<char> is_outlier(loader.shape.terms);
  const auto load_others = [&](Range terms, Panel<T> panel, int worker) {
    loader.load(terms, panel, worker);
    return leave_out_outliers<T>(panel.rows({0, terms.count}), outlier_scales,
                                 &is_outlier[terms.first]);
  };
  TermTotals totals = sum_loaded<T>(context, problem, {loader.shape, load_others}, how, to);
  std::vector<Index> outliers;
  for (Index k = 0; k < loader.shape.terms; ++k) {
    if (is_outlier[k] != 0) outliers.push_back(k);
  }
  if (outliers.empty()) return totals;
  const auto load_outliers = [&](Range some, Panel<T> panel, int /*worker*/) {
    for (std::size_t s = 0; s < problem.sides.size(); ++s) {
      const MatrixView<T> rows = panel.side(s).row_range(0, some.count);
      problem.sides[s].source->gather(std::span(outliers).subspan(some.first, some.count), rows);
      if (problem.mapped) load_mapped<T>(rows, problem.sides[s].map.view(), rows);
    }
    return some.count;
  };
  ProductShape shape = loader.shape;
  shape.terms = std::ssize(outliers);
  Summation working = how;
  working.narrow.reset();
  totals.merge(sum_loaded<T>(context, problem, {shape, load_outliers}, working, {to.out, 1}));
  return totals;
}

template <class T>
TermTotals SentSum<T>::write(Context& context, const Problem<T>& problem, const Summation& how,
                             MatrixView<T> out) && {
  if (sample.empty()) {
    const ProductShape shape = problem.shape();
    for_each_row(context, shape, [&](Index i, Range cols) {
      for (Index j = 0; j < cols.count; ++j)
        out(i, cols.first + j) = sum.size() > 0 ? sum(0, shape.start_of_row(i) + j) : 0;
    });
    return std::move(totals);
  }
  Problem<T> terms{.factor = problem.factor};
  std::vector<std::unique_ptr<Source<T>>> sources;
  for (const Matrix<T>& side : sample)
    terms.sides.push_back({sources.emplace_back(make_source<T>(side.view(), {})).get()});
  totals.merge(SumTerms<T>{how}.run(context, {terms}, {out}));
  return std::move(totals);
}

template <class T>
TermTotals ProbeTerms<T>::run(Context& context, const Chunk<T>& chunk) const {
  const Problem<T>& problem = chunk.problem;
  const ProductShape shape = problem.shape();
  const RunningTotals running(
      shape, {.with_sizes = with_sizes, .with_column_sums = problem.centred}, &probes);
  const PanelLoader<T> loader = mapped_loader(context, problem, false);
  // Terms that lie down the columns of an array need long runs to be read quickly.
  const bool scattered =
      problem.sides.front().source->scattered() || problem.sides.back().source->scattered();
  const Index batch =
      scattered && !loader.load
          ? 192
          : std::min<Index>(terms_per_block<T>(shape.term_width(), Index{256} << 10U), 384);
  const Index block = batch * std::clamp<Index>(shape.terms / batch / 16, 1, 32);
  PerWorker<RowPanel<T>> rooms(context, [&] { return RowPanel<T>(shape); });
  const auto terms_in = [&](Range terms, int worker) -> Panel<const T> {
    if (!loader.load) return loader.in_place.rows(terms);
    rooms[worker].reserve(terms.pieces(slice_terms));
    return rooms[worker].slice(0, loader.load(terms, rooms[worker].slice(0, terms.count), worker));
  };
  TermTotals totals;
  const Range all{0, shape.terms};
  reduce_in_order(
      context, all.pieces(block), [] { return std::vector<double>(); },
      [&](Index task, std::vector<double>& row, int worker) {
        row.assign(running.size(), 0);
        const Range own = all.piece(task, block);
        for (Index i = 0; i < own.pieces(batch); ++i) {
          running.add(terms_in(own.piece(i, batch), worker), row.data());
        }
      },
      [&](Index /*task*/, std::vector<double>& row) { totals.merge(running.totals(row.data())); });
  return totals;
}

SKETCHMUL_INSTANTIATE(column_lengths);
SKETCHMUL_INSTANTIATE(summation_bound);
SKETCHMUL_INSTANTIATE(sum_loaded);
SKETCHMUL_INSTANTIATE_TYPE(struct SentSum);
SKETCHMUL_INSTANTIATE_TYPE(struct SumTerms);
SKETCHMUL_INSTANTIATE_TYPE(struct ProbeTerms);

}  // namespace sketchmul
