#include "kernels/row_scores.hpp"

#include <gtest/gtest.h>

#include "kernels/screen.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

namespace sketchmul {
namespace {

template <class T>
double plain_score(ScoreKind kind, const T* x, const T* y, Index width) {
  double xy = 0, xx = 0, yy = 0, apart = 0;
  for (Index t = 0; t < width; ++t) {
    const double a = x[t];
    const double b = y[t];
    xy += a * b, xx += a * a, yy += b * b, apart += (a - b) * (a - b);
  }
  if (kind == ScoreKind::negated_distance) return -std::sqrt(apart);
  return kind == ScoreKind::dot ? xy : xy / std::sqrt(xx * yy);
}

TEST(RowScores, APairGetsTheSameBitsAloneInAPatchAndEitherWayRound) {
  testing::on_every_instruction_set([]<class T>(T) {
    constexpr Index count = 11;
    for (const Index width : {1, 3, 15, 16, 37, 513, 1027}) {
      const Matrix<T> matrix = testing::normal_matrix<T>(count, width, 1);
      const T* rows[count];
      T squares[count];
      for (Index i = 0; i < count; ++i) rows[i] = &matrix(i, 0);
      const RowList<T> all{rows, squares, count};
      score_pairs<T>({ScoreKind::dot, width}, all, all, squares);
      for (const ScoreKind kind :
           {ScoreKind::dot, ScoreKind::cosine, ScoreKind::negated_distance}) {
        Patch<T> patch;
        ASSERT_TRUE(score_patch<T>({kind, width}, all, all, patch));
        const T zeros[patch_side] = {};
        const PatchBits passed = test_patch<T>(patch, {count, count, zeros});
        const PatchBits best = test_patch<T>(patch, {count, count, zeros, false, false, true});
        const double rounding = 32 * std::numeric_limits<T>::epsilon() *
                                (kind == ScoreKind::cosine ? 1 : static_cast<double>(width + 8));
        for (Index i = 0; i < count; ++i) {
          for (Index j = 0; j < count; ++j) {
            T alone = 0;
            score_pairs<T>({kind, width}, {rows + j, squares + j, 1}, {rows + i, squares + i, 1},
                           &alone);
            ASSERT_EQ(patch.row(i)[j], alone);
            ASSERT_NEAR(alone, plain_score(kind, rows[i], rows[j], width), rounding);
            ASSERT_EQ((passed[i] >> j & 1U) != 0, alone >= 0);
            ASSERT_EQ((best[i] >> j & 1U) != 0,
                      alone == *std::max_element(patch.row(i), patch.row(i) + count));
          }
        }
      }
    }
  });
}

TEST(RowScores, KeepTheirDigitsAtEitherEndOfTheRangeAndForParallelRows) {
  testing::on_every_instruction_set([]<class T>(T) {
    for (const Index width : {3, 37, 1027}) {
      const Matrix<T> rows = testing::normal_matrix<T>(2, width, 1);
      const auto score = [&](ScoreKind kind, T a_scale, Index b_row, T b_scale) {
        std::vector<T> a(width), b(width);
        for (Index t = 0; t < width; ++t)
          a[t] = a_scale * rows(0, t), b[t] = b_scale * rows(b_row, t);
        const T* const both[] = {a.data(), b.data()};
        T squares[2];
        score_pairs<T>({ScoreKind::dot, width}, {both, nullptr, 2}, {both, nullptr, 2}, squares);
        for (T& x : squares) x = is_moderate(x) ? x : NAN;
        T found = 0;
        score_pairs<T>({kind, width}, {both, squares, 1}, {both + 1, squares + 1, 1}, &found);
        return found;
      };
      const T huge = std::ldexp(T{1}, std::numeric_limits<T>::max_exponent - 28);
      for (const T scale : {huge, 1 / huge}) {
        EXPECT_EQ(score(ScoreKind::distance, scale, 1, scale),
                  scale * score(ScoreKind::distance, 1, 1, 1));
        EXPECT_EQ(score(ScoreKind::cosine, scale, 1, 1), score(ScoreKind::cosine, 1, 1, 1));
      }
      for (int factor = 3; factor < 40; ++factor) {
        EXPECT_EQ(score(ScoreKind::cosine, 1, 0, T(factor) / 7), 1);
        EXPECT_EQ(score(ScoreKind::cosine, T(-factor), 0, 1), -1);
      }
    }
  });
}

}  // namespace
}  // namespace sketchmul
