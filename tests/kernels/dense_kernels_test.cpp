#include "kernels/fused_pass.hpp"
#include "kernels/peaks.hpp"
#include "kernels/sweeps.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

// Each vector kernel against a plain twin, on every instruction set.
namespace sketchmul::testing {
namespace {

template <class T, class U>
void expect_close(MatrixView<T> actual, MatrixView<U> expected) {
  const double tolerance = 300 * std::numeric_limits<std::remove_const_t<T>>::epsilon();
  EXPECT_LE(distance(actual, expected), tolerance * norm(expected));
}

/// One side of a fused pass, with what plain loops make of it.
template <class T>
struct Twin {
  Twin(Index terms, Index width, Index directions, bool column_major, unsigned seed)
      : storage(normal_matrix<T>(terms, width, seed)),
        block(column_major ? sketchmul::column_major<const T>(storage.data(), terms, width)
                           : std::as_const(storage).view()),
        map(width),
        basis(normal_matrix<T>(directions, width, seed + 1).view()),
        mapped(terms, width),
        norms(terms, 1),
        coordinates(terms, directions),
        moments(directions + 1, width) {
    moments.clear();
    for (Index j = 0; j < width; ++j) {
      map.shift()[j] = static_cast<T>(j % 3);
      map.scale()[j] = static_cast<T>(seed == 1 ? 1 : 1 + j % 2);
      map.offset()[j] = seed == 1 ? 0 : 0.25;
      for (Index i = 0; i < terms; ++i)
        mapped(i, j) = (block(i, j) - map.shift()[j]) * map.scale()[j] + map.offset()[j];
    }
  }

  FusedOperand<T> operand(const Twin& partner) {
    return {block,
            &map,
            &basis,
            norms.data(),
            coordinates.view(),
            partner.coordinates.view(),
            moments.top(basis.size()),
            moments.row(basis.size())};
  }
  Matrix<double> plain_coordinates() const { return plain_product(mapped.view(), basis.columns()); }

  void check(const Twin& partner) const {
    const double one = 1;
    const MatrixView<const double> ones{&one, 1, mapped.rows(), 0, 0};
    Matrix<double> plain_norms(mapped.rows(), 1);
    for (Index i = 0; i < mapped.rows(); ++i)
      plain_norms(i, 0) = std::pow(norm(mapped.view().row_range(i, 1)), 2);
    expect_close(norms.view(), plain_norms.view());
    expect_close(coordinates.view(), plain_coordinates().view());
    expect_close(
        moments.top(basis.size()),
        plain_product(partner.plain_coordinates().view().transposed(), mapped.view()).view());
    expect_close(moments.view().row_range(basis.size(), 1),
                 plain_product(ones, mapped.view()).view());
  }

  Matrix<T> storage;
  MatrixView<const T> block;
  ColumnMap<T> map;
  Basis<T> basis;
  Matrix<double> mapped;
  Matrix<T> norms;
  Matrix<T> coordinates;
  Tile<T> moments;
};

TEST(FusedPass, MatchesPlainLoops) {
  const Index shapes[][3] = {{1, 1, 1},    {37, 5, 0},    {300, 67, 2},    {150, 131, 4},
                             {70, 515, 7}, {45, 200, 16}, {141, 1501, 70}, {2203, 21, 3}};
  on_every_instruction_set([&]<class T>(T) {
    FusedPass<T> pass;
    for (const auto& [terms, width, directions] : shapes) {
      for (const bool column_major : {false, true}) {
        SCOPED_TRACE(width);
        Twin<T> alone(terms, width, directions, column_major, 1);
        const FusedOperand<T> one[] = {alone.operand(alone)};
        pass(one);
        alone.check(alone);
        Twin<T> left(terms, width, directions, column_major, 3);
        Twin<T> right(terms, width / 2 + 1, directions, false, 5);
        const FusedOperand<T> two[] = {left.operand(right), right.operand(left)};
        pass(two);
        left.check(right);
        right.check(left);
      }
    }
  });
}

TEST(Sweeps, MatchPlainLoops) {
  on_every_instruction_set([]<class T>(T) {
    const Matrix<T> storage = normal_matrix<T>(37, 601, 1);
    for (const MatrixView<const T>& x : {storage.view(), storage.view().transposed()}) {
      const std::vector<double> origin(x.cols, 0.5);
      const std::vector<double> scale(x.cols, 2);
      Matrix<double> totals = Matrix<double>::zeros(3, x.cols);
      Matrix<double> plain = totals;
      add_column_totals<T>(x, origin.data(), scale.data(),
                           {&totals(0, 0), &totals(1, 0), &totals(2, 0)});
      for (Index j = 0; j < x.cols; ++j) {
        for (Index i = 0; i < x.rows; ++i) {
          const double d = (x(i, j) - 0.5) * 2;
          plain(0, j) += d;
          plain(1, j) += d * d;
          plain(2, j) = std::max(plain(2, j), std::abs(d / 2));
        }
      }
      expect_close(totals.view(), plain.view());
    }
    EXPECT_NEAR(std::sqrt(sum_of_squares<T>(storage.view(), 3)), 3 * norm(storage.view()), 1e-9);
    const auto [low, high] = std::minmax_element(storage.data(), storage.data() + storage.size());
    EXPECT_EQ(largest_magnitude<T>(storage.view()), std::max(-*low, *high));
  });
}

TEST(Peaks, AndPowersOfColumnsMatchPlainLoops) {
  on_every_instruction_set([]<class T>(T) {
    const Tile<T> x(normal_matrix<T>(131, 37, 1).view());
    const Tile<T> scales(normal_matrix<T>(1, 37, 2).view());
    std::vector<T> peaks(131);
    find_peaks<T>(x.view(), scales.row(0), peaks.data());
    Matrix<double> found = Matrix<double>::zeros(2, 37);
    add_column_squares<T>(x.view(), &found(0, 0));
    add_column_fourths<T>(x.view(), scales.row(0), peaks.data(), &found(1, 0));
    Matrix<double> plain = Matrix<double>::zeros(2, 37);
    for (Index i = 0; i < 131; ++i) {
      T peak = 0;
      for (Index j = 0; j < 37; ++j) {
        const T scaled = x.row(i)[j] * scales.row(0)[j];
        peak = std::max(peak, std::abs(scaled));
        plain(0, j) += std::pow(x.row(i)[j], 2);
        plain(1, j) += std::pow(scaled, 4) * std::pow(peaks[i], 2);
      }
      ASSERT_EQ(peaks[i], peak);
    }
    EXPECT_LE(distance(found.view(), plain.view()),
              100 * std::numeric_limits<T>::epsilon() * norm(plain.view()));
  });
}

}  // namespace
}  // namespace sketchmul::testing
