#include "product/mean_term.hpp"

namespace sketchmul {

template <class T>
MeanTerm<T>::MeanTerm(const Problem<T>& problem, const TermTotals& totals,
                      std::optional<double> mean_error)
    : shape_(problem.shape()), factor_(problem.factor * static_cast<double>(shape_.terms)) {
  if (totals.column_sums.size() == 0) return;
  const auto terms = static_cast<double>(shape_.terms);
  means_ = Matrix<T>(1, shape_.term_width());
  for (Index j = 0; j < means_.cols(); ++j)
    means_(0, j) = static_cast<T>(totals.column_sums(0, j) / terms);
  const TermSizes own = sizes_of(term());
  norm_ = factor_ * own.mass;
  relative_ = rounding_error<T>(problem.map_roundings / 2 + 2) +
              mean_error.value_or(rounding_error<double>(shape_.terms));
  distance_ = problem.factor * mean_term_rounding(relative_, totals.terms.sizes,
                                                  std::sqrt(terms) * own.left,
                                                  std::sqrt(terms) * own.right) +
              2 * unit_roundoff<double> * norm_;
}

template <class T>
Panel<const T> MeanTerm<T>::term() const {
  return {means_.view().block(0, 0, 1, shape_.rows),
          means_.view().block(0, means_.cols() - shape_.cols, 1, shape_.cols)};
}

template <class T>
void MeanTerm<T>::subtract_from(Context& context, MatrixView<T> out, double scale) const {
  if (means_.size() == 0) return;
  const T* const right = term().right.data;
  for_each_row(context, out.rows, out.cols, [&](Index i) {
    T* const row = out.row(i);
    const double own = factor_ * means_(0, i);
#pragma omp simd
    for (Index j = shape_.symmetric ? i : 0; j < out.cols; ++j) {
      row[j] = static_cast<T>(scale * row[j] - own * right[j]);
    }
  });
}

template <class T>
void MeanTerm<T>::subtract_from(Probes& probes) const {
  if (means_.size() == 0) return;
  probes.add(probes.probe(term()), -factor_);
  probes.allow(distance_);
}

template <class T>
void MeanTerm<T>::move_shifts(Problem<T>& problem) const {
  if (means_.size() == 0) return;
  const T* mean = means_.data();
  for (Side<T>& side : problem.sides) {
    for (Index j = 0; j < side.source->width(); ++j)
      side.map.shift()[j] += *mean++ / side.map.scale()[j];
  }
}

template class MeanTerm<float>;
template class MeanTerm<double>;

}  // namespace sketchmul
