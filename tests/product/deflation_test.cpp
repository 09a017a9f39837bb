#include "steps/deflation.hpp"

#include <numeric>

#include "plan/directions.hpp"
#include "steps/draw.hpp"
#include "steps/inspect.hpp"
#include "support/instruction_sets.hpp"
#include "support/structured.hpp"

namespace sketchmul::testing {
namespace {

/// The fused pass and the deflation of one side or two, by their own leading directions.
template <class T>
struct Deflated {
  Deflated(const std::vector<MatrixView<const T>>& sides, Index directions, bool centred,
           bool by_peaks = false)
      : problem{.mapped = true, .centred = centred, .map_roundings = shift_roundings} {
    for (const MatrixView<const T>& side : sides) {
      problem.sides.push_back(
          {sources.emplace_back(make_source<T>(side, {})).get(), ColumnMap<T>(side.cols)});
      bases.emplace_back(leading_directions<T>(context, side, directions).view());
    }
    if (centred) centre_roughly(context, problem);
    const Chunk<T> chunk{problem, &state};
    std::optional<PeakWeighing<T>> peaks;
    if (by_peaks) {
      peaks = {{}, 1};
      for (const MatrixView<const T>& side : sides)
        fill(peaks->scales.emplace_back(1, side.cols).view(), 1);
    }
    deflation.emplace(context, chunk, bases, Project<T>{bases}.run(context, chunk),
                      std::move(peaks));
  }

  /// Every residual term, and its weight.
  std::vector<double> load(Tile<T>& left, Tile<T>& right) {
    const ProductShape shape = problem.shape();
    std::vector<Index> all(shape.terms);
    std::iota(all.begin(), all.end(), 0);
    std::vector<double> weights(shape.terms);
    left = Tile<T>(shape.terms, shape.rows);
    right = Tile<T>(shape.terms, shape.cols);
    Residuals<T>(deflation->chunk(), deflation->models())
        .load(all, {left.view(), right.view()}, weights);
    if (shape.symmetric) right = left;
    return weights;
  }

  Context context{2};
  std::vector<std::unique_ptr<Source<T>>> sources;
  Problem<T> problem;
  std::vector<Basis<T>> bases;
  TermState<T> state;
  std::optional<Deflation<T>> deflation;
};

template <class T>
void expect_weights_under_ceilings(MatrixView<const T> x, Index directions) {
  Deflated<T> split({x}, directions, false);
  Tile<T> rows;
  Tile<T> same;
  split.load(rows, same);
  for (Index k = 0; k < x.rows; ++k) {
    const double square = std::pow(norm(rows.view().row_range(k, 1)), 2);
    ASSERT_LE(square, split.state.weights(k, 0));
    // A ceiling that is the row's whole weight would hold too.
    ASSERT_LE(split.state.weights(k, 0), 4 * square + 0.01 * std::pow(norm(x.row_range(k, 1)), 2));
  }
}

TEST(Deflation, EveryTrueWeightIsUnderItsCeiling) {
  for (const Family family : {Family::constant, Family::bumps, Family::few_values}) {
    const Matrix<float> x = structured<float>(family, 68, 32768);
    const Matrix<float> columns(x.view().transposed());
    on_every_instruction_set([&]<class T>(T) {
      if constexpr (std::is_same_v<T, float>) {
        expect_weights_under_ceilings<float>(x.view(), 1);
        expect_weights_under_ceilings<float>(columns.view().transposed(), 1);
        if (family == Family::bumps) expect_weights_under_ceilings<float>(x.view(), 16);
      } else {
        expect_weights_under_ceilings<double>(structured<double>(family, 68, 3001).view(), 13);
      }
    });
  }
}

TEST(Deflation, ATermAboveItsCeilingIsAnError) {
  Matrix<float> x = structured<float>(Family::low_rank, 100, 40);
  Deflated<float> split({x.view()}, 2, false);
  x(57, 3) += 10;
  Tile<float> rows;
  Tile<float> same;
  EXPECT_THROW(split.load(rows, same), DataError);
}

template <class T>
void expect_identity(const std::vector<MatrixView<const T>>& sides, bool centred, bool by_peaks) {
  Deflated<T> split(sides, 2, centred, by_peaks);
  Tile<T> left;
  Tile<T> right;
  split.load(left, right);
  const Panel<const T> exact = split.deflation->exact_terms();
  Matrix<double> sum = wide_product(left.view(), right.view());
  const Matrix<double> known = wide_product(exact.left, exact.right);
  for (Index i = 0; i < sum.size(); ++i) sum.data()[i] += known.data()[i];
  const double mass = norm(left.view()) * norm(right.view());
  const double allowed = split.deflation->rounding().frobenius + rounding_error<T>(2) * mass;
  EXPECT_LE(distance(sum.view(), wide_product(sides.front(), sides.back(), centred).view()),
            allowed);
  EXPECT_LE(allowed, (by_peaks ? 1e-2 : 1e-3) * norm(sides.front()) * norm(sides.back()));
  if (!by_peaks) return;
  const Matrix<double> truth = wide_product(sides.front(), sides.back(), centred);
  const Matrix<double> of_left = wide_product(sides.front(), sides.front(), centred);
  const Matrix<double> of_right = wide_product(sides.back(), sides.back(), centred);
  const double relative = split.deflation->rounding().entry;
  for (Index i = 0; i < truth.rows() && std::isfinite(relative); ++i) {
    for (Index j = 0; j < truth.cols(); ++j)
      ASSERT_NEAR(sum(i, j), truth(i, j), relative * std::sqrt(of_left(i, i) * of_right(j, j)));
  }
}

TEST(Deflation, ExactAndResidualTermsAddUpToTheProduct) {
  const auto check = []<class T>(T) {
    for (const Family family : families) {
      const Matrix<T> x = structured<T>(family, 2500, 19);
      const Matrix<T> y = structured<T>(Family::sorted, 2500, 5);
      for (const bool centred : {false, true}) {
        for (const bool by_peaks : {false, true}) {
          expect_identity<T>({x.view()}, centred, by_peaks);
          expect_identity<T>({x.view(), y.view()}, centred, by_peaks);
        }
      }
    }
  };
  check(float{});
  check(double{});
}

TEST(Sample, IsTheKeptTermsOverTheirProbabilities) {
  const Matrix<double> x = structured<double>(Family::low_rank, 3000, 30);
  Deflated<double> split({x.view()}, 1, true);
  const SumSample<double> step{split.deflation->models(), StreamFor<Purpose::inclusion>(7),
                               split.deflation->weights().threshold_for_samples(300)};
  Matrix<double> sum(30, 30);
  const TermTotals totals = step.run(split.context, split.deflation->chunk(), {sum.view()});
  mirror_and_measure(split.context, sum.view(), true);

  Tile<double> left;
  Tile<double> right;
  const std::vector<double> weights = split.load(left, right);
  Index kept = 0;
  for (Index k = 0; k < x.rows(); ++k) {
    const double probability = std::min(weights[k] / step.threshold, 1.0);
    const bool is_kept = step.inclusion.uniform(k) < probability;
    kept += is_kept ? 1 : 0;
    for (Index j = 0; j < x.cols(); ++j) left.row(k)[j] *= is_kept ? 1 / probability : 0;
  }
  const Matrix<double> truth = wide_product(left.view(), right.view());
  EXPECT_EQ(totals.samples, kept);
  EXPECT_GT(kept, 100);
  EXPECT_LE(distance(sum.view(), truth.view()), 1e-12 * norm(truth.view()));
}

}  // namespace
}  // namespace sketchmul::testing
