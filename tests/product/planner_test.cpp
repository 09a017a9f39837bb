#include "plan/planner.hpp"

#include <gtest/gtest.h>

namespace sketchmul::testing {
namespace {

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

TEST(Planner, GivesTheSamePlanWhateverTheScaleAndTheEnvironment) {
  const ProductShape shape{100000, 1000, 1000, true};
  const PlanInputs inputs{.shape = shape, .tolerance = {1e-3}};
  Forecast forecast = forecast_for(shape, 0.02);
  const Plan plan = choose_plan(inputs, forecast);
  forecast.norm *= 1024;
  for (ResidualForecast& residual : forecast.residuals)
    residual.weights = residual.weights.scaled(1024);
  setenv("SKETCHMUL_NARROW", "int8", 1);
  const Plan again = choose_plan(inputs, forecast);
  unsetenv("SKETCHMUL_NARROW");
  EXPECT_EQ(plan.method, Method::deflate);
  EXPECT_EQ(again.method, plan.method);
  EXPECT_EQ(again.directions, plan.directions);
  EXPECT_NEAR(again.cost, plan.cost, 1e-9 * plan.cost);
}

TEST(Planner, ProbesTheWholeProductOnlyWhereTheSampleIsMostOfTheCost) {
  const ProductShape shape{100000, 8000, 8000, true};
  Forecast forecast = forecast_for(shape, 0.5);
  forecast.residuals[1].concentration = 0.08;
  const auto certificate = [&](double rtol, bool in_memory) {
    const PlanInputs inputs{.shape = shape, .tolerance = {rtol}, .in_memory = in_memory};
    return plan_sample(inputs, forecast.residuals[1], {rtol * forecast.norm}).certificate;
  };
  EXPECT_EQ(certificate(0.02, true), Certificate::probes);
  EXPECT_EQ(certificate(0.02, false), Certificate::weights);
  EXPECT_EQ(certificate(0.5, true), Certificate::weights);
}

TEST(Planner, ProbesAgainOnlyAfterANearMiss) {
  const PlanInputs inputs{.shape = {60000, 4096, 4096, true}};
  EXPECT_EQ(probes_for_near_miss(inputs, 8, 0.9), 0);
  EXPECT_GT(probes_for_near_miss(inputs, 8, 1.2), 8);
  EXPECT_EQ(probes_for_near_miss(inputs, 8, 5), 0);
}

TEST(Planner, MixesShortSumsAndDropsWhatTheToleranceAllows) {
  const ProductShape shape{800, 8000, 8000};
  const auto plan = [&](double rtol) {
    const ArithmeticOption int8{{Precision::int8, 8}, 3, shape.flops_per_term() / 3, 0, 0.05, 1e-6};
    return plan_mixing({.shape = shape, .tolerance = {rtol}, .narrow = {int8}},
                       forecast_for(shape, 0.02));
  };
  EXPECT_TRUE(is_short_sum({.shape = shape, .tolerance = {0.1}}, false));
  EXPECT_FALSE(is_short_sum({.shape = {80000, 800, 800}, .tolerance = {0.1}}, false));
  EXPECT_FALSE(plan(1e-2).value().residuals);
  EXPECT_TRUE(plan(2e-4).value().residuals);
  EXPECT_FALSE(plan(1e-5));
}

}  // namespace
}  // namespace sketchmul::testing
