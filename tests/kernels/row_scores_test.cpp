#include "kernels/row_scores.hpp"

#include <gtest/gtest.h>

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
  if (kind == ScoreKind::distance) return -std::sqrt(apart);
  return kind == ScoreKind::dot ? xy : xy / std::sqrt(xx * yy);
}

TEST(RowScores, APairGetsTheSameBitsAloneInAPatchAndEitherWayRound) {
  testing::on_every_instruction_set([]<class T>(T) {
    constexpr Index count = 11;
    for (const Index width : {1, 3, 8, 37, 1027}) {
      const Matrix<T> matrix = testing::normal_matrix<T>(count, width, 1);
      const T* rows[count];
      T squares[count];
      for (Index i = 0; i < count; ++i) rows[i] = &matrix(i, 0);
      const RowList<T> unmeasured{rows, nullptr, count};
      score_pairs<T>({ScoreKind::dot, width}, unmeasured, unmeasured, squares);
      for (const ScoreKind kind : {ScoreKind::dot, ScoreKind::cosine, ScoreKind::distance}) {
        Patch<T> patch;
        ASSERT_TRUE(score_patch<T>({kind, width}, {rows, squares, count}, unmeasured, {}, patch));
        const double rounding = 32 * std::numeric_limits<T>::epsilon() *
                                (kind == ScoreKind::cosine ? 1 : static_cast<double>(width + 8));
        for (Index i = 0; i < count; ++i) {
          for (Index j = 0; j < count; ++j) {
            T alone = 0;
            score_pairs<T>({kind, width}, {rows + j, squares + j, 1}, {rows + i, squares + i, 1},
                           &alone);
            ASSERT_EQ(patch.score(i, j), alone);
            ASSERT_NEAR(alone, plain_score(kind, rows[i], rows[j], width), rounding);
            ASSERT_EQ((patch.for_left[i] >> j & 1U) != 0, alone >= 0);
          }
        }
      }
    }
  });
}

}  // namespace
}  // namespace sketchmul
