#include "steps/summation.hpp"

#include "bounds/probes.hpp"
#include "gemm/narrow_kernels.hpp"
#include "kernels/sweeps.hpp"
#include "pass/norms.hpp"

namespace sketchmul {
namespace {

template <class T>
PanelLoader<T> mapped_loader(const Context& context, const Problem<T>& problem, bool must_load) {
  if (!problem.mapped) {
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

/// Where each total lies in the one row that `multiply` adds up: the mass, then the others.
struct TotalsLayout {
  TotalsLayout(const ProductShape& shape, const Summation& how)
      : columns(how.with_column_sums ? shape.term_width() : 0),
        probes(how.arithmetic.probes),
        width(shape.rows) {}

  Index size() const { return 1 + columns + probes * width; }
  MatrixView<double> column_sums(MatrixView<double> all) const {
    return row_major(all.data + 1, 1, columns);
  }
  MatrixView<double> probed(MatrixView<double> all) const {
    return row_major(all.data + 1 + columns, probes, width);
  }

  Index columns;
  Index probes;
  Index width;
};

}  // namespace

void TermTotals::merge(TermTotals other) {
  mass += other.mass;
  add_or_take(column_sums, std::move(other.column_sums));
  add_or_take(probed, std::move(other.probed));
  evidence.kept += other.evidence.kept;
  evidence.variance += other.evidence.variance;
  evidence.mass_ceiling += other.evidence.mass_ceiling;
  samples += other.samples;
}

template <class T>
double mass_of(Panel<const T> panel) {
  constexpr Index batch = 512;
  T squares[2][batch];
  double mass = 0;
  const Range terms{0, panel.left.rows};
  for (Index b = 0; b < terms.pieces(batch); ++b) {
    const Panel<const T> part = panel.rows(terms.piece(b, batch));
    squared_row_norms<T>(part.left, squares[0]);
    squared_row_norms<T>(part.right, squares[1]);
    for (Index i = 0; i < part.left.rows; ++i) {
      if (const double both = double{squares[0][i]} * squares[1][i];
          is_safe(squares[0][i]) && is_safe(squares[1][i]) && is_safe(both)) {
        mass += std::sqrt(both);
        continue;
      }
      const double left = safe_norm(part.left.row_range(i, 1), squares[0][i]);
      const double right = safe_norm(part.right.row_range(i, 1), squares[1][i]);
      mass += left * right;
      if (mass == 0 && left > 0 && right > 0) mass = std::numeric_limits<double>::min();
    }
  }
  return mass;
}

template <class T>
TermTotals sum_loaded(Context& context, const Problem<T>& problem, const PanelLoader<T>& loader,
                      const Summation& how, const Destination<T>& to) {
  const TotalsLayout layout(loader.shape, how);
  Matrix<double> totals = Matrix<double>::zeros(1, layout.size());
  MultiplySettings<T> settings{.alpha = problem.factor, .beta = to.beta, .totals = totals.view()};
  std::optional<Probes<T>> probes;
  typename Probes<T>::Observer observe;
  if (how.arithmetic.narrow()) {
    observe = probes.emplace(loader.shape, how.arithmetic, how.seed, how.attempt).observer();
    // Each attempt, and each chunk, rounds with numbers of its own.
    const auto stream = static_cast<std::uint64_t>(problem.first_term() * 16 + how.attempt);
    settings.make_kernel = [&, stream](int threads) {
      return narrow_kernel<T>(how.arithmetic, loader.shape, threads,
                              StreamFor<Purpose::rounding>(how.seed, stream));
    };
  }
  if (how.with_mass || layout.size() > 1) {
    settings.watch = [&how, &layout, observe](Panel<const T> terms, MatrixView<double> all) {
      if (how.with_mass) all(0, 0) += mass_of(terms);
      double* const sums = layout.column_sums(all).data;
      if (layout.columns > 0) add_column_sums<T>(sums, terms.left);
      if (layout.columns > layout.width) add_column_sums<T>(sums + layout.width, terms.right);
      if (observe) observe(terms, layout.probed(all));
    };
  }
  multiply(context, loader, to.out, settings);
  TermTotals found{totals(0, 0)};
  if (layout.columns > 0) found.column_sums = Matrix<double>(layout.column_sums(totals.view()));
  if (layout.probes > 0) found.probed = Matrix<double>(layout.probed(totals.view()));
  return found;
}

template <class T>
TermTotals SumTerms<T>::run(Context& context, const Chunk<T>& chunk,
                            const Destination<T>& to) const {
  const PanelLoader<T> loader = mapped_loader(context, chunk.problem, how.arithmetic.narrow());
  return sum_loaded(context, chunk.problem, loader, how, to);
}

template double mass_of(Panel<const float>);
template TermTotals sum_loaded(Context&, const Problem<float>&, const PanelLoader<float>&,
                               const Summation&, const Destination<float>&);
template struct SumTerms<float>;
template double mass_of(Panel<const double>);
template TermTotals sum_loaded(Context&, const Problem<double>&, const PanelLoader<double>&,
                               const Summation&, const Destination<double>&);
template struct SumTerms<double>;

}  // namespace sketchmul
