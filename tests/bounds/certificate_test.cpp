#include "bounds/certificate.hpp"

#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "support/matrices.hpp"

namespace sketchmul::testing {
namespace {

static_assert(!std::is_copy_constructible_v<Risk>);
static_assert(!std::is_convertible_v<StreamFor<Purpose::pilot>, StreamFor<Purpose::spectrum>>);

TEST(Risk, SharesOutNoMoreThanItWasGiven) {
  Risk risk(0.01);
  double spent = 0;
  for (const double part : {0.75, 0.75, 0.1, 1.0, 0.5})
    spent += std::exp(-risk.split(part).spend());
  EXPECT_NEAR(spent, 0.01, 1e-12);
}

double binomial_probability(int count, int trials, double p) {
  return std::exp(std::lgamma(trials + 1.0) - std::lgamma(count + 1.0) -
                  std::lgamma(trials - count + 1.0) + count * std::log(p) +
                  (trials - count) * std::log1p(-p));
}

// Equal terms along one direction are the hardest case, and their error is exactly binomial.
TEST(Certificate, FailsWithinItsRiskOnEqualTerms) {
  for (const double delta : {0.3, 1e-2, 1e-6}) {
    for (const double weight : {1e-4, 0.01, 0.5, 0.99}) {
      constexpr int terms = 3000;
      double missed = 0;
      double missed_by_third = 0;
      for (int kept = 0; kept <= terms; ++kept) {
        const double probability = binomial_probability(kept, terms, weight);
        if (probability < 1e-14) continue;
        const double mass = terms * weight;
        const double bound =
            certify_sample({1, 1.0 * kept, kept * (1 - weight), mass}, mass, Risk(delta));
        missed += std::abs(kept - mass) > bound ? probability : 0;
        missed_by_third += std::abs(kept - mass) > bound / 3 ? probability : 0;
      }
      EXPECT_LE(missed, delta);
      EXPECT_TRUE(weight != 0.01 || delta > 1e-3 || missed_by_third > delta);
    }
  }
}

TEST(Certificate, ApproachesTheTrueErrorWhenItSpreadsOverManyDirections) {
  const double mass = 1e9;
  const double bound = martingale_bound({1, mass, mass, 1e-5 * mass}, 7, 7);
  EXPECT_GT(bound, std::sqrt(mass));
  EXPECT_LT(bound, 1.2 * std::sqrt(mass));
}

TEST(Certificate, ScalesWithTheTermsAndGrowsWithConfidence) {
  EXPECT_TRUE(rc::check([] {
    const double mass = std::exp2(*rc::gen::inRange(-5, 25));
    const double share = std::exp2(-*rc::gen::inRange(0, 10));
    const double x = *rc::gen::inRange(1, 30);
    const double bound = martingale_bound({1, mass / 2, mass, share * mass}, x, x);
    RC_ASSERT(std::isfinite(bound));
    RC_ASSERT(martingale_bound({8, 32 * mass, 8 * mass, 8 * share * mass}, x, x) == 8 * bound);
    RC_ASSERT(martingale_bound({1, mass / 2, mass, share * mass}, x + 1, x) > bound);
  }));
}

TEST(EigenvalueCeiling, HoldsForATopEigenvalueThatBarelyStandsOut) {
  constexpr Index size = 200;
  constexpr int trials = 200;
  Matrix<float> rows = Matrix<float>::zeros(size, size);
  for (Index i = 0; i < size; ++i)
    rows(i, i) = i == 77 ? 1 : 0.9F * std::sqrt(static_cast<float>(i) / size);
  Context context(1);
  int missed = 0;
  for (int seed = 0; seed < trials; ++seed) {
    const double ceiling = eigenvalue_ceiling<float>(
        context, rows.view(), 0, StreamFor<Purpose::spectrum>(seed), Risk(0.05));
    missed += ceiling < 1 ? 1 : 0;
    EXPECT_LT(ceiling, 1.3);
  }
  // Binomial(200, 0.05) exceeds 23 once in ten thousand times.
  EXPECT_LE(missed, 23);
  EXPECT_NEAR(chi_squared_floor(2, -std::log(0.05)), -2 * std::log(0.95), 1e-12);
}

}  // namespace
}  // namespace sketchmul::testing
