#include "product/probes.hpp"

#include "kernels/sweeps.hpp"
#include "pass/reduce.hpp"
#include "product/spectral_bound.hpp"

namespace sketchmul {

template <class T>
Probes<T>::Probes(const ProductShape& shape, Arithmetic arithmetic, std::uint64_t seed, int attempt)
    : shape_(shape),
      precision_(arithmetic.precision),
      rounding_(seed, attempt),
      maps_{ColumnMap<T>(shape.rows), ColumnMap<T>(shape.cols)},
      truth_(Matrix<double>::zeros(arithmetic.probes, shape.rows)) {
  Matrix<T> vectors(arithmetic.probes, shape.cols);
  StreamFor<Purpose::probe>(seed, attempt).fill_normal(0, vectors.view());
  vectors_ = Basis<T>(vectors.view());
}

/// totals += Σ (Ω·bₖ)·aₖᵀ
template <class T>
void Probes<T>::observe(Context& context, Panel<const T> panel, MatrixView<double> totals) const {
  struct Partial {
    FusedPass<T> pass;
    Tile<T> moments;
  };
  const Range terms{0, panel.left.rows};
  if (terms.count == 0) return;
  const Index size = round_up(ceil_div(terms.count, context.threads()), 128);
  const Index count = vectors_.size();
  reduce_in_order(
      context, terms.pieces(size),
      [&] {
        return Partial{{}, Tile<T>(count, shape_.rows)};
      },
      [&](Index task, Partial& partial, int /*worker*/) {
        const Panel<const T> part = panel.rows(terms.piece(task, size));
        Matrix<T> norms(2, part.left.rows);
        Matrix<T> coordinates(part.left.rows, count);
        partial.moments.clear();
        FusedOperand<T> operands[] = {
            {part.right, &maps_[1], &vectors_, &norms(0, 0), coordinates.view()},
            {part.left, &maps_[0], nullptr, &norms(1, 0)}};
        operands[shape_.symmetric ? 0 : 1].moments = partial.moments.view();
        partial.pass({operands, shape_.symmetric ? 1U : 2U});
      },
      [&](Index /*task*/, const Partial& partial) { add_to<T>(totals, partial.moments.view()); });
}

template <class T>
void Probes<T>::multiply(Context& context, const TermFeed<T>& feed, MatrixView<T> out,
                         MultiplySettings<T> settings) {
  // The caller's totals, which are one row, are followed by ours.
  const MatrixView<double> theirs = settings.totals;
  const Index split = theirs.rows * theirs.cols;
  const auto ours = [&](MatrixView<double> all) {
    return row_major(all.data + split, truth_.rows(), truth_.cols());
  };
  Matrix<double> totals = Matrix<double>::zeros(1, split + truth_.size());
  settings.totals = totals.view();
  settings.watch = [&, watch = settings.watch](Context& inner, Panel<const T> panel,
                                               MatrixView<double> all) {
    if (watch) watch(inner, panel, all.block(0, 0, 1, split));
    observe(inner, panel, ours(all));
  };
  use_precision(settings, precision_, rounding_);
  // A panel and its rounded copy should take no more than the result and a tenth of the input.
  const Index affordable = shape_.rows * shape_.cols / shape_.term_width() + shape_.terms / 10;
  settings.panel_terms = std::clamp<Index>(affordable * 5 / 8, 512, settings.panel_terms);
  sketchmul::multiply(context, feed, out, settings);
  if (split > 0) add_to<double>(theirs, totals.view().block(0, 0, 1, split));
  add_to<double>(truth_.view(), ours(totals.view()), settings.alpha);
}

template <class T>
void Probes<T>::add(Context& context, Panel<const T> terms, double alpha) {
  Matrix<double> totals = Matrix<double>::zeros(truth_.rows(), truth_.cols());
  observe(context, terms, totals.view());
  add_to<double>(truth_.view(), totals.view(), alpha);
}

template <class T>
bool Probes<T>::finite() const {
  return std::all_of(truth_.data(), truth_.data() + truth_.size(),
                     [](double x) { return std::isfinite(x); });
}

// ‖EΩᵀ‖² is at least ‖E‖² times a χ² number, as far as its lower tail goes, whatever E is.
template <class T>
double Probes<T>::bound(Context& context, ConstView<T> result, Risk risk) const {
  Matrix<T> probed(result.rows, vectors_.size());
  sketchmul::multiply<T>(context, result, vectors_.columns(), probed.view());
  Matrix<double> gap(probed.view().transposed());
  add_to<double>(gap.view(), truth_.view(), -1);
  // The tail bound is proved for levels below the mean.
  const double floor = chi_squared_floor(vectors_.size(), std::max(std::move(risk).spend(), 1.0));
  const double bound = mirror_and_measure(context, gap.view(), false) / std::sqrt(floor);
  return std::isnan(bound) ? std::numeric_limits<double>::infinity() : bound;
}

template class Probes<float>;
template class Probes<double>;

}  // namespace sketchmul
