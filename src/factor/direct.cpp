#include "factor/solvers.hpp"

#include "kernels/sweeps.hpp"
#include "kernels/weigh.hpp"
#include "source/slabs.hpp"

namespace sketchmul {
namespace {

/// How far R·W may move when W is confined. Each correction of x then still gains a digit.
constexpr double most_confining_change = 0.05;

/// `whitening` gives W = D⁻¹VΣ⁻¹ for the columns' units D, whereas the shortest solution lies in
/// the span of the rows, that of D·V. Projecting W onto it leaves R·W as it was. If the
/// units differ so much that rounding undoes this, W is kept: a good fit matters more than a short
/// one.
Matrix<double> confine_to_row_space(Context& context, MatrixView<const double> r, Matrix<double>& w,
                                    std::span<const double> lengths) {
  Matrix<double> basis(w.view().transposed());
  scale_rows(basis.view().transposed(), lengths);
  scale_rows(basis.view().transposed(), lengths);
  orthonormalize_rows(basis.view());
  Matrix<double> confined =
      times(context, basis.view().transposed(), times(context, basis.view(), w.view()).view());
  Matrix<double> change = confined;
  add_to<double>(change.view(), w.view(), -1);
  if (norm_of(times(context, r, change.view()).view()) < most_confining_change) {
    w = std::move(confined);
  }
  return basis;
}

double scaled_norm(Matrix<double> w, std::span<const double> lengths) {
  scale_rows(w.view(), lengths);
  return norm_of(w.view());
}

/// The columns of X as terms, from those of A. A view could centre only the other way round.
class MappedColumns final : public Source<double> {
 public:
  MappedColumns(const Source<double>& plain, const RowMap& map)
      : Source(plain.terms(), plain.width(), plain.name()), plain_(plain), map_(map) {}

  MatrixView<const double> read(Range terms, Tile<double>& scratch) const override {
    Tile<double> original;
    Tile<double> turned;
    const Index j = terms.first;
    scratch.reserve(width(), terms.count);
    weigh_rows(with_contiguous_rows(plain_.read(terms, original).transposed(), turned),
               {&map_.means[j], &map_.corrections[j], &map_.scales[j]}, map_.roots.data(),
               scratch.view());
    return scratch.view().transposed();
  }

  void gather(std::span<const Index> terms, MatrixView<double> to) const override {
    Tile<double> scratch;
    for (Index i = 0; i < to.rows; ++i) copy(read({terms[i], 1}, scratch), to.row_range(i, 1));
  }

 private:
  const Source<double>& plain_;
  const RowMap& map_;
};

/// Calls visit(terms, those terms, their product with W) for each block of a source, in order.
template <class Visit>
void for_each_block_times(Context& context, const Source<double>& source,
                          MatrixView<const double> w, Visit visit) {
  constexpr Index block = 2048;  // Terms; a choice.
  const Range all{0, source.terms()};
  SlabReader<double> reader(source);
  for (Index i = 0; i < all.pieces(block); ++i) {
    const MatrixView<const double> terms = reader.read(context, all.piece(i, block));
    visit(all.piece(i, block), terms, times(context, terms, w).view());
  }
}

}  // namespace

Factored solve_by_qr(Context& context, const Source<double>& x, MatrixView<const double> targets,
                     double ridge, const RankRule& rule) {
  const Index cols = x.width();
  const Matrix<double> joint = triangular_factor(context, x, targets, ridge);
  const MatrixView<const double> r = joint.view().block(0, 0, cols, cols);
  std::vector<double> lengths = column_norms(r);
  Matrix<double> w = whitening(r, rule);
  Factored result{Matrix<double>::zeros(targets.cols, cols), w.cols()};
  if (result.rank < cols)
    result.row_space = confine_to_row_space(context, r, w, rule.units(lengths));

  // x += W·(RW)ᵀ·(c − Rx). Repeating it repairs the rounding of the explicit inverse, and what
  // confining it has changed, by a digit each time at least.
  const Matrix<double> left = result.rank < cols ? times(context, r, w.view()) : Matrix<double>();
  const int corrections = result.rank < cols ? 16 : 4;
  for (int repeat = 0; repeat < corrections; ++repeat) {
    Matrix<double> rest(joint.view().block(0, cols, cols, targets.cols).transposed());
    multiply<double>(context, result.solutions.view(), r.transposed(), rest.view(), -1, 1);
    if (result.rank < cols) rest = times(context, rest.view(), left.view());
    multiply<double>(context, rest.view(), w.view().transposed(), result.solutions.view(), 1, 1);
  }
  const double condition = scaled_norm(w, lengths);
  result.preconditioner = {std::move(w), std::move(lengths), condition};
  return result;
}

std::optional<Factored> solve_by_gram(Context& context, MatrixView<const double> x,
                                      MatrixView<const double> targets, double ridge,
                                      const RankRule& rule) {
  context.stage("factoring");
  Matrix<double> gram = gram_of(context, x);
  std::vector<double> lengths(x.cols);
  for (Index j = 0; j < x.cols; ++j) lengths[j] = std::sqrt(gram(j, j) += ridge);
  InverseCholesky inverse = inverse_cholesky(gram.view());
  const double rounding = static_cast<double>(x.cols) * std::numeric_limits<double>::epsilon();
  if (inverse.growth * 100 * rounding > 1) return std::nullopt;
  if (scaled_norm(inverse.w, rule.units(lengths)) * rule.tolerance > 1) return std::nullopt;
  const Matrix<double> half =
      times(context, times(context, targets.transposed(), x).view(), inverse.w.view());
  return Factored{times(context, half.view(), inverse.w.view().transposed()),
                  x.cols,
                  {std::move(inverse.w), std::move(lengths), std::sqrt(inverse.growth)}};
}

// Xᵀ = QR gives the values σ and left vectors U of X. With W = U/√(σ² + ridge), the solution is B·z
// for B = XᵀW, where H·z = Wᵀt and H = BᵀB + ridge·WᵀW. H would be the identity but for rounding,
// which it repairs, since each pass makes the very same B.
Factored solve_by_svd(Context& context, const System& system, const Source<double>& columns,
                      double ridge) {
  const MappedColumns x(columns, system.map);
  const SingularSystem svd = singular_system(triangular_factor(context, x).view());
  if (!std::isfinite(svd.values.front())) throw RangeError("the norm of A overflows");
  double least = std::max(entry_rounding<double> * svd.values.front(),
                          std::numeric_limits<double>::denorm_min());
  std::vector<double> scales(svd.count_above(least));
  const Index count = std::ssize(scales);
  for (Index i = 0; i < count; ++i) scales[i] = 1 / std::hypot(svd.values[i], std::sqrt(ridge));
  if (count > 0 ? std::isinf(scales.back()) : svd.values.front() > 0)
    throw RangeError("A is too close to zero");
  Matrix<double> w(svd.right.view().row_range(0, count).transposed());
  scale_rows(w.view().transposed(), scales);

  Matrix<double> h = Matrix<double>::zeros(count, count);
  for (Index i = 0; i < count; ++i) h(i, i) = ridge * scales[i] * scales[i];
  std::vector<double> noise = system.rule.noise;
  for_each_block_times(context, x, w.view(), [&](Range some, auto terms, auto b) {
    add_to<double>(h.view(), gram_of(context, b).view());
    for (Index j = 0; j < some.count; ++j) {
      noise[some.first + j] += system.rule.rounding * norm_of(terms.row_range(j, 1));
    }
  });
  // With H⁻¹ = K·Kᵀ, B·K holds the right vectors, times σ/√(σ² + ridge). Values that are only the
  // rounding of R may leave H singular.
  InverseCholesky k = inverse_cholesky(h.view());
  while (!k.accurate()) {
    const Index fewer = svd.count_above(least *= 2);
    k = inverse_cholesky(h.view().block(0, 0, fewer, fewer));
  }
  Index rank = k.w.rows();
  const auto leading = [&](MatrixView<const double> b) {
    return b.block(0, 0, b.rows, k.w.rows());
  };
  Matrix<double> inner =
      times(context, times(context, system.targets.view().transposed(), leading(w.view())).view(),
            k.w.view());

  // No vector of unit length has more noise along it than the norm of the noise.
  if (svd.count_above(norm_of(row_major(noise.data(), 1, x.terms()))) < rank) {
    std::vector<double> along(rank);
    for_each_block_times(context, x, w.view(), [&](Range some, auto /*terms*/, auto b) {
      const Matrix<double> v = times(context, k.w.view().transposed(), leading(b).transposed());
      for (Index i = 0; i < v.rows(); ++i) {
        along[i] += magnitude_along(&v(i, 0), std::span(noise).subspan(some.first, some.count));
      }
    });
    for (Index i = 0; i < inner.cols(); ++i) {
      if (svd.values[i] * (svd.values[i] * scales[i]) > along[i]) continue;
      fill(inner.view().block(0, i, inner.rows(), 1), 0);
      --rank;
    }
  }
  const Matrix<double> z = times(context, inner.view(), k.w.view().transposed());
  Matrix<double> solutions(z.rows(), x.terms());
  for_each_block_times(context, x, w.view(), [&](Range some, auto /*terms*/, auto b) {
    multiply<double>(context, z.view(), leading(b).transposed(),
                     solutions.view().block(0, some.first, z.rows(), some.count));
  });
  return {std::move(solutions), ridge > 0 ? x.terms() : rank};
}

}  // namespace sketchmul
