#include "search/frame.hpp"

#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

/// The product of two such rows is far below the largest float32.
constexpr double largest_squared_length = 0x1p90;

}  // namespace

template <class T>
Frame<T>::Frame(const Search<T>& search, const ReadyRows<T>& typical)
    : metric_(search.query.metric), scale_(search.scale), origin_(search.x.width()) {
  const auto row = [&](Index i) { return row_major(typical.rows[i], 1, width()); };
  // Medians, since a few huge rows would otherwise push all the rest below the margin.
  std::vector<double> sizes;
  for (Index i = 0; i < typical.count() && !is_angular(metric_); ++i) {
    const double size = largest_magnitude<T>(row(i));
    sizes.push_back(std::isfinite(size) ? size : 0);
  }
  std::vector<double> sorted = sizes;
  std::erase(sorted, 0.0);
  std::sort(sorted.begin(), sorted.end());
  if (!sorted.empty()) factor_ = power_of_two_for<double>(sorted[sorted.size() / 2]);

  // A shift would change a dot product, and the magnitude of any score.
  if (metric_ == Metric::dot || search.query.absolute) return;
  double count = 0;
  for (Index i = 0; i < typical.count(); ++i) {
    if (!sizes.empty() && sizes[i] * factor_ > 16) continue;
    add_to<T>(row_major(origin_.data(), 1, width()), row(i), factor_of(typical, i));
    ++count;
  }
  for (double& x : origin_) x = count > 0 && std::isfinite(x) ? x / count : 0;
}

template <class T>
double Frame<T>::place(const ReadyRows<T>& rows, Index i, float* z) const {
  const double squares = shift_row(rows.rows[i], width(), factor_of(rows, i), origin_.data(), z);
  if (squares <= largest_squared_length) return squares;
  std::fill_n(z, width(), 0.0F);
  return std::numeric_limits<double>::infinity();
}

template class Frame<float>;
template class Frame<double>;

}  // namespace sketchmul
