#include "plan/planner.hpp"

#include <gtest/gtest.h>

#include "plan/sample_plan.hpp"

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

ArithmeticOption int8_at(double speed, const ProductShape& shape) {
  return {.arithmetic = {Precision::int8},
          .speed = speed,
          .cost_per_term = shape.flops_per_term() / speed,
          .noise = 0.06,
          .worst_case = 1e-6,
          .true_noise = 0.05,
          .step = 0.08,
          .entry = 2e-3};
}

TEST(Planner, ApproximatesOnlyWhereThatPays) {
  const ProductShape shape{100000, 1000, 1000, true};
  const auto method = [&](double rtol, double residual_share,
                          std::vector<ArithmeticOption> narrow = {}) {
    const Forecast forecast = forecast_for(shape, residual_share);
    return plan({.shape = shape, .tolerance = {rtol}, .narrow = std::move(narrow)}, &forecast)
        .front()
        .method;
  };
  const auto int8 = [&](double speed) { return int8_at(speed, shape); };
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
  const Attempt first = plan(inputs, &forecast).front();
  forecast.norm *= 1024;
  for (ResidualForecast& residual : forecast.residuals)
    residual.weights = residual.weights.scaled(1024);
  setenv("SKETCHMUL_NARROW", "int8", 1);
  const Attempt again = plan(inputs, &forecast).front();
  unsetenv("SKETCHMUL_NARROW");
  EXPECT_EQ(first.method, Method::deflate);
  EXPECT_EQ(again.method, first.method);
  EXPECT_EQ(again.residual.directions, first.residual.directions);
  EXPECT_NEAR(again.cost, first.cost, 1e-9 * first.cost);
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

TEST(Planner, EndsWithTheExactProductAndKeepsToTheNorm) {
  const ProductShape shape{100000, 1000, 1000, true};
  Forecast forecast = forecast_for(shape, 0.996);
  forecast.norm = forecast.residuals.front().weights.mass();
  const auto attempts = [&](Tolerance tolerance) {
    return plan(
        {.shape = shape, .tolerance = tolerance, .room_per_term = 0, .narrow = {int8_at(4, shape)}},
        &forecast);
  };
  EXPECT_EQ(attempts({1e-3, 0, Norm::frobenius}).front().method, Method::narrow);
  EXPECT_EQ(attempts({1e-3, 0, Norm::entry}).front().method, Method::exact);
  EXPECT_EQ(attempts({1e-2, 0, Norm::entry}).front().method, Method::narrow);
  EXPECT_EQ(attempts({1e-2, 0, Norm::direction}).front().method, Method::exact);
  EXPECT_EQ(attempts({1e-2, 0, Norm::entry}).back().method, Method::exact);
  EXPECT_EQ(plan({.shape = shape}, nullptr).size(), 1);
}

TEST(Planner, MixesShortSumsAndDropsWhatTheToleranceAllows) {
  const ProductShape shape{800, 8000, 8000};
  const Forecast forecast = forecast_for(shape, 0.02);
  const auto first = [&](double rtol) {
    return plan({.shape = shape,
                 .tolerance = {rtol},
                 .short_sum = true,
                 .narrow = {int8_at(3, shape)}},
                &forecast)
        .front();
  };
  EXPECT_TRUE(is_short_sum({.shape = shape, .tolerance = {0.1}}, false));
  EXPECT_FALSE(is_short_sum({.shape = {80000, 800, 800}, .tolerance = {0.1}}, false));
  EXPECT_TRUE(first(1e-2).method == Method::compress && !first(1e-2).option);
  EXPECT_TRUE(first(2e-4).method == Method::compress && first(2e-4).option);
  EXPECT_EQ(first(1e-5).method, Method::exact);
}

}  // namespace
}  // namespace sketchmul::testing
