#include "engine/multiply.hpp"

#include <gtest/gtest.h>

#include "support/matrices.hpp"

namespace sketchmul::testing {
namespace {

TEST(Multiply, MatchesAPlainProductInEveryRegime) {
  const ProductShape shapes[] = {
      {0, 3, 4},     {5, 1, 1},       {40000, 1, 9},         {40000, 7, 5},        {300, 130, 257},
      {2500, 70, 1}, {3, 2200, 2100}, {700, 200, 200, true}, {40000, 20, 20, true}};
  for (const ProductShape& shape : shapes) {
    const auto a = normal_matrix<float>(shape.terms, shape.rows, 1);
    const auto b = shape.symmetric ? a : normal_matrix<float>(shape.terms, shape.cols, 2);
    const Matrix<double> truth = plain_product(a.view().transposed(), b.view());
    for (const int threads : {1, 3}) {
      Context context(threads);
      const PanelLoader<float> loader{shape, {}, {a.view(), b.view()}};
      Matrix<float> out(shape.rows, shape.cols);
      multiply(context, loader, out.view(), {.alpha = 4});
      multiply(context, loader, out.view(), {.alpha = -1, .beta = 0.5});
      const double measured = mirror_and_measure(context, out.view(), shape.symmetric);
      EXPECT_LE(distance(out.view(), truth.view()), 1e-5 * norm(truth.view())) << shape.terms;
      EXPECT_NEAR(measured, norm(out.view()), 1e-9 * measured);
    }
  }
}

TEST(Multiply, UsesOnlyTheTermsThatTheFeedKeeps) {
  for (const Index width : {9, 300}) {
    const Index terms = width == 9 ? 60000 : 3000;
    const auto x = normal_matrix<double>(terms, width, 3);
    const auto keeps = [](Index term) { return term % 3 != 0 && term / 700 != 1; };
    Matrix<double> kept = x;
    for (Index i = 0; i < terms; ++i) {
      if (!keeps(i)) std::fill_n(&kept(i, 0), width, 0.0);
    }
    PanelLoader<double> loader{{terms, width, width, true}};
    loader.load = [&](Range range, Panel<double> to, int /*worker*/) {
      Index count = 0;
      for (Index i = range.first; i < range.end(); ++i) {
        if (keeps(i)) std::copy_n(&x(i, 0), width, to.left.row(count++));
      }
      return count;
    };
    Context context(2);
    Matrix<double> out(width, width);
    multiply(context, loader, out.view());
    mirror_and_measure(context, out.view(), true);
    const Matrix<double> truth = plain_product(kept.view().transposed(), kept.view());
    EXPECT_LE(distance(out.view(), truth.view()), 1e-13 * norm(truth.view()));
  }
}

TEST(Multiply, CarriesLongSumsInFloat64) {
  const float tenth = 0.1F;
  const Index terms = 20'000'000;
  const MatrixView<const float> constant{&tenth, terms, 2, 0, 0};
  Context context(1);
  Matrix<float> out(2, 2);
  multiply(context, constant.transposed(), constant, out.view());
  // A running sum in float32 stops growing at 2²⁴ terms, 16% short.
  EXPECT_NEAR(out(0, 1) / (terms * double{tenth} * tenth), 1, 2e-5);
}

TEST(Measure, SurvivesSquaresThatOverflowOrVanish) {
  Context context(1);
  for (const double scale : {1e-250, 1e250}) {
    double entries[] = {3 * scale, 4 * scale};
    EXPECT_DOUBLE_EQ(mirror_and_measure(context, row_major(entries, 1, 2), false), 5 * scale);
  }
}

}  // namespace
}  // namespace sketchmul::testing
