#include "bounds/probes.hpp"

#include "bounds/spectral_bound.hpp"
#include "kernels/sweeps.hpp"
#include "kernels/tile_product.hpp"

namespace sketchmul {
namespace {

/// totals += Σ (Ω·bₖ)·aₖᵀ over padded terms.
template <class T>
class ProbeObserver {
 public:
  explicit ProbeObserver(const Basis<T>& vectors) : vectors_(vectors) {}

  void operator()(Panel<const T> terms, MatrixView<double> totals) {
    coordinates_.reserve(terms.left.rows, vectors_.size());
    moments_.reserve(vectors_.size(), terms.left.cols);
    const MatrixView<T> y = coordinates_.top(terms.left.rows);
    fill(y, 0);
    vectors_.add_coordinates(y, terms.right, 0);
    small_gemm<T>(moments_.view(), y.transposed(), terms.left, Update::assign);
    add_to<T>(totals, moments_.view());
  }

 private:
  const Basis<T>& vectors_;
  Tile<T> coordinates_;
  Tile<T> moments_;
};

}  // namespace

template <class T>
Probes<T>::Probes(const ProductShape& shape, Arithmetic arithmetic, std::uint64_t seed, int attempt)
    : truth_(Matrix<double>::zeros(arithmetic.probes, shape.rows)) {
  Matrix<T> vectors(arithmetic.probes, shape.cols);
  StreamFor<Purpose::probe>(seed, attempt).fill_normal(0, vectors.view());
  vectors_ = Basis<T>(vectors.view());
}

template <class T>
typename Probes<T>::Observer Probes<T>::observer() const {
  return ProbeObserver<T>(vectors_);
}

template <class T>
void Probes<T>::add(const Matrix<double>& probed, double alpha) {
  if (probed.size() > 0) add_to<double>(truth_.view(), probed.view(), alpha);
}

template <class T>
void Probes<T>::add(Panel<const T> terms, double alpha) {
  Matrix<double> totals = Matrix<double>::zeros(truth_.rows(), truth_.cols());
  const Tile<T> left(terms.left);
  const Tile<T> right(terms.right);
  if (left.rows() > 0) observer()({left.view(), right.view()}, totals.view());
  add(totals, alpha);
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
