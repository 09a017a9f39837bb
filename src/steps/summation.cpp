#include "steps/summation.hpp"

#include "engine/multiply.hpp"
#include "engine/narrow_kernels.hpp"
#include "engine/runs.hpp"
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
    const bool symmetric = problem.sides.size() == 1;
    return (must_load ? copying_loader_of<T>
                      : loader_of<T>)(context, *problem.sides.front().source,
                                      symmetric ? nullptr : problem.sides.back().source);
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
class Tally {
 public:
  Tally(const ProductShape& shape, const Summation& how)
      : shape_(shape), how_(how), columns_(how.with_column_sums ? shape.term_width() : 0) {
    if (how.probes.count > 0) probes_.emplace(shape, how.probes);
  }

  bool wanted() const { return how_.with_sizes || size() > first_column; }
  Index size() const { return first_column + columns_ + how_.probes.rows() * shape_.rows; }

  template <class T>
  void add(Panel<const T> terms, double* row) const {
    if (how_.with_sizes) {
      const TermSizes sizes = sizes_of(terms);
      row[0] += sizes.mass;
      add_norm(row + 1, sizes.left);
      add_norm(row + 3, sizes.right);
    }
    if (columns_ > 0) add_column_sums<T>(row + first_column, terms.left);
    if (columns_ > shape_.rows) add_column_sums<T>(row + first_column + shape_.rows, terms.right);
    if (probes_) probes_->probe(terms, probed(row));
  }

  TermTotals totals(double* row) const {
    return {{how_.probes.compensated,
             Matrix<double>(probed(row)),
             {row[0], norm_in(row + 1), norm_in(row + 3)}},
            Matrix<double>(row_major(row + first_column, 1, columns_))};
  }

 private:
  static constexpr Index first_column = 5;

  /// A pair holds a sum of squares, and a sum of the norms whose squares would leave the range.
  static void add_norm(double* pair, double norm) {
    const bool in_range = norm > 1e-140 && norm < 1e140;
    pair[in_range ? 0 : 1] += in_range ? norm * norm : norm;
  }
  static double norm_in(const double* pair) { return std::hypot(std::sqrt(pair[0]), pair[1]); }

  MatrixView<double> probed(double* row) const {
    return row_major(row + first_column + columns_, how_.probes.rows(), shape_.rows);
  }

  ProductShape shape_;
  Summation how_;
  Index columns_;
  std::optional<Probes> probes_;
};

}  // namespace

void TermTotals::merge(TermTotals other) {
  terms.merge(other.terms);
  add_or_take(column_sums, std::move(other.column_sums));
  depth = std::max(depth, other.depth);
  evidence.threshold = std::max(evidence.threshold, other.evidence.threshold);
  evidence.kept += other.evidence.kept;
  evidence.variance += other.evidence.variance;
  evidence.mass_ceiling += other.evidence.mass_ceiling;
  samples += other.samples;
}

template <class T>
TermTotals sum_loaded(Context& context, const Problem<T>& problem, const PanelLoader<T>& loader,
                      const Summation& how, const Destination<T>& to) {
  const Tally tally(loader.shape, how);
  Matrix<double> row = Matrix<double>::zeros(1, tally.size());
  MultiplySettings<T> settings{
      .alpha = problem.factor, .beta = to.beta, .totals = row.view(), .finished = to.finished};
  if (how.narrow) {
    // Each attempt, and each chunk, rounds with numbers of its own.
    const auto stream = static_cast<std::uint64_t>(problem.first_term() * 64 + how.probes.attempt);
    settings.make_kernel = [&, stream](int threads) {
      return narrow_kernel<T>(*how.narrow, loader.shape, threads,
                              StreamFor<Purpose::rounding>(how.probes.seed, stream));
    };
  }
  if (tally.wanted()) {
    settings.watch = [&](Panel<const T> terms, MatrixView<double> all) {
      tally.add(terms, all.data);
    };
  }
  multiply(context, loader, to.out, settings);
  TermTotals totals = tally.totals(row.data());
  totals.depth = rounding_depth<T>(loader.shape);
  return totals;
}

template <class T>
TermTotals SumTerms<T>::run(Context& context, const Chunk<T>& chunk,
                            const Destination<T>& to) const {
  const bool must_load = how.narrow && !reads_in_place(*how.narrow, chunk.problem.shape());
  const PanelLoader<T> loader = mapped_loader(context, chunk.problem, must_load);
  return sum_loaded(context, chunk.problem, loader, how, to);
}

template <class T>
TermTotals ProbeTerms<T>::run(Context& context, const Chunk<T>& chunk) const {
  const Problem<T>& problem = chunk.problem;
  const ProductShape shape = problem.shape();
  const Tally tally(shape, {.probes = probes, .with_column_sums = problem.centred});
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
        row.assign(tally.size(), 0);
        const Range own = all.piece(task, block);
        for (Index i = 0; i < own.pieces(batch); ++i) {
          tally.add(terms_in(own.piece(i, batch), worker), row.data());
        }
      },
      [&](Index /*task*/, std::vector<double>& row) { totals.merge(tally.totals(row.data())); });
  return totals;
}

template struct ProbeTerms<float>;
template struct ProbeTerms<double>;
template TermTotals sum_loaded(Context&, const Problem<float>&, const PanelLoader<float>&,
                               const Summation&, const Destination<float>&);
template struct SumTerms<float>;
template TermTotals sum_loaded(Context&, const Problem<double>&, const PanelLoader<double>&,
                               const Summation&, const Destination<double>&);
template struct SumTerms<double>;

}  // namespace sketchmul
