#include "bounds/certificate.hpp"

#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "bounds/spectral_bound.hpp"
#include "plan/planner.hpp"
#include "support/matrices.hpp"

namespace sketchmul::testing {
namespace {

static_assert(!std::is_copy_constructible_v<Risk> && !std::is_copy_constructible_v<Ladder>);
static_assert(!std::is_constructible_v<Rung, double, RandomStream, Risk>);
static_assert(!std::is_convertible_v<StreamFor<Purpose::pilot>, StreamFor<Purpose::spectrum>>);

TEST(Ladder, SharesOutNoMoreThanItWasGiven) {
  Ladder ladder(1, Risk(0.01), 0);
  double spent = 0;
  for (int step = 0; step < Ladder::rungs; ++step)
    spent += std::exp(-ladder.descend_to(step).risk().spend());
  EXPECT_NEAR(spent, 0.01, 1e-12);
  EXPECT_THROW(ladder.descend_to(3), std::logic_error);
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

/// Equal terms, of which `directions` hold all but a share of the mass.
Forecast forecast_for(const ProductShape& shape, double residual_share) {
  const auto terms = static_cast<double>(shape.terms);
  const double spread = 1 / std::sqrt(static_cast<double>(shape.rows));
  const double coherence = std::max(spread, (1 - residual_share) / 2);
  const WeightProfile weights = WeightProfile::of<double>(std::vector{1.0}, terms);
  return {
      coherence * terms,
      {{0, weights, coherence, coherence}, {4, weights.scaled(residual_share), spread, spread}}};
}

TEST(Planner, ApproximatesOnlyWhereThatPays) {
  const ProductShape shape{100000, 1000, 1000, true};
  const auto method = [&](double rtol, double residual_share,
                          std::vector<ArithmeticOption> narrow = {}) {
    return choose_plan({.shape = shape, .tolerance = {rtol}, .narrow = std::move(narrow)},
                       forecast_for(shape, residual_share))
        .method;
  };
  const auto int8 = [&](double speed) {
    return ArithmeticOption{
        {Precision::int8, 8}, speed, shape.flops_per_term() / speed, 0, 0.05, 1e-4};
  };
  EXPECT_EQ(method(1e-2, 0.02), Method::deflate);
  EXPECT_EQ(method(1e-6, 0.02), Method::exact);
  EXPECT_EQ(method(1e-2, 0.996), Method::exact);
  EXPECT_EQ(method(1e-2, 0.996, {int8(4)}), Method::narrow);
  EXPECT_EQ(method(1e-2, 0.996, {int8(1)}), Method::exact);
  EXPECT_EQ(method(1e-3, 0.996, {int8(4)}), Method::exact);
  EXPECT_TRUE(pilot_stages({.shape = {64, 64, 64}, .tolerance = {0.1}}).empty());
  EXPECT_TRUE(pilot_stages({.shape = {10000000, 1, 1000}, .tolerance = {0.1}}).empty());
}

}  // namespace
}  // namespace sketchmul::testing
