#include "sketchmul/search.hpp"

#include <gtest/gtest.h>

#include <numeric>
#include <thread>

#include "search/run.hpp"
#include "support/instruction_sets.hpp"
#include "support/matrices.hpp"

namespace sketchmul {
namespace {

using testing::on_every_instruction_set;

const std::vector<ScreenPlan> every_screen{{IntegerFormat::int8},
                                           {IntegerFormat::int8, 0, 24},
                                           {IntegerFormat::int16},
                                           {IntegerFormat::int8, 8},
                                           {IntegerFormat::int16, 8}};

/// Higher is better.
template <class T>
double true_similarity(Metric metric, const Matrix<T>& rows, Index i, Index j) {
  const auto mean = [&](Index row) {
    if (metric != Metric::correlation) return 0.0;
    return std::accumulate(&rows(row, 0), &rows(row, 0) + rows.cols(), 0.0) /
           static_cast<double>(rows.cols());
  };
  const double x_mean = mean(i);
  const double y_mean = mean(j);
  double xy = 0, xx = 0, yy = 0, apart = 0;
  for (Index t = 0; t < rows.cols(); ++t) {
    const double x = rows(i, t) - x_mean;
    const double y = rows(j, t) - y_mean;
    xy += x * y, xx += x * x, yy += y * y, apart += (x - y) * (x - y);
  }
  if (metric == Metric::euclidean) return -std::sqrt(apart);
  return metric == Metric::dot ? xy : xy / std::sqrt(xx * yy);
}

template <class T>
Neighbors<T> neighbors_by(const ScreenPlan& plan, const Matrix<T>& rows, Metric metric, Index k) {
  Context context(2);
  const auto source = make_source<T>(rows, {"X"});
  Search<T> search(context, SearchShape::of(*source, *source),
                   {.metric = metric, .keep = k, .seed = 1, .plan = plan});
  run_search(search, *source, *source);
  return search.read_neighbors();
}

template <class T>
bool same_entries(const Matrix<T>& a, const Matrix<T>& b) {
  return std::equal(a.data(), a.data() + a.size(), b.data(), b.data() + b.size());
}

TEST(Search, EveryKernelAndScreenGivesTheAnswerOfBruteForce) {
  on_every_instruction_set([]<class T>(T) {
    constexpr Index count = 211;
    constexpr Index k = 3;
    Matrix<T> rows = testing::normal_matrix<T>(count, 37, 1);
    for (Index i = 0; i < count; ++i) {
      for (Index j = 0; j < rows.cols(); ++j) {
        // Some rows are copies, and the rest have a decaying spectrum and unequal lengths.
        rows(i, j) = i % 10 == 9 ? rows(i - 9, j) : (rows(i, j) + 1) * T(1 + i % 3) / T(1 + j);
      }
    }
    for (const Metric metric :
         {Metric::cosine, Metric::dot, Metric::euclidean, Metric::correlation}) {
      SCOPED_TRACE(to_string(metric));
      const Neighbors<T> full = neighbors_by<T>({}, rows, metric, k);
      for (Index i = 0; i < count; ++i) {
        std::vector<double> similarities(count);
        for (Index j = 0; j < count; ++j)
          similarities[j] = j == i ? -1e300 : true_similarity(metric, rows, i, j);
        std::vector<double> best = similarities;
        std::sort(best.rbegin(), best.rend());
        for (Index n = 0; n < k; ++n) {
          const double rounding = 64 * std::numeric_limits<T>::epsilon() * (1 + std::abs(best[n]));
          ASSERT_NEAR(similarities[full.indices(i, n)], best[n], rounding);
          ASSERT_NEAR(full.scores(i, n), metric == Metric::euclidean ? -best[n] : best[n],
                      rounding);
        }
      }
      for (const ScreenPlan& plan : every_screen) {
        const Neighbors<T> screened = neighbors_by(plan, rows, metric, k);
        EXPECT_TRUE(same_entries(screened.indices, full.indices));
        EXPECT_TRUE(same_entries(screened.scores, full.scores));
        EXPECT_LT(screened.report.multiplied, full.report.multiplied);
      }
    }
  });
}

/// Flat rows of unit length, each with one spike. The spike sets the step, so in some rows every
/// other number is rounded down by the same amount, and the error lies along the row.
template <class T>
Matrix<T> rows_that_round_one_way(Index count, Index width) {
  Matrix<T> rows(count, width);
  for (Index i = 0; i < count; ++i) {
    const double spike = 1 + 3 * static_cast<double>(i) / static_cast<double>(count);
    const double scale =
        (i % 2 == 0 ? 1 : -1) / std::sqrt(spike * spike + static_cast<double>(width - 1));
    for (Index j = 0; j < width; ++j)
      rows(i, j) = static_cast<T>(scale * (j == i % width ? spike : 1));
  }
  return rows;
}

// A row and its copy are where Cauchy–Schwarz is tight, for the rounding and for what the
// directions leave out. With half the margin, every kernel loses some of these pairs under every
// plan.
TEST(Search, TheMarginHoldsWhereItIsTight) {
  on_every_instruction_set([]<class T>(T) {
    constexpr Index count = 200;
    const Matrix<T> rows = rows_that_round_one_way<T>(count, 64);
    const auto x = make_source<T>(rows, {"X"});
    const auto y = make_source<T>(rows, {"Y"});
    const std::vector<Query> queries{
        {.metric = Metric::dot, .keep = count, .threshold = 1 - 4e-6},
        {.metric = Metric::cosine, .absolute = true, .keep = count, .threshold = 1},
        {.metric = Metric::cosine, .keep = count, .threshold = 1},
        {.metric = Metric::euclidean, .keep = count, .threshold = 0}};
    for (Query query : queries) {
      for (const ScreenPlan& plan : every_screen) {
        query.goal = Goal::pairs;
        query.plan = plan;
        Context context(1);
        Search<T> search(context, SearchShape::of(*x, *y), query);
        const Pairs<T> found = find_pairs(search, *x, *y);
        EXPECT_EQ(found.report.screened, count * count);
        EXPECT_EQ(std::ssize(found.rows), count)
            << to_string(query.metric) << ' ' << found.report.screen << ' ' << plan.directions;
        EXPECT_EQ(found.rows, found.neighbors);
      }
    }
  });
}

TEST(Search, ListsKeepTheBestWhateverTheOrderOfTheOffers) {
  for (const Index keep : {1, 32, 33, 300, 70'000, 200'000}) {
    std::mt19937 engine(1);
    std::vector<Candidate<float>> offers(keep < 1000 ? 900 : 150'000);
    for (Index i = 0; i < std::ssize(offers); ++i)
      offers[i] = {static_cast<float>(engine() % 50), i};
    std::vector<Candidate<float>> best = offers;
    std::stable_sort(best.begin(), best.end(),
                     [](const auto& a, const auto& b) { return a.similarity > b.similarity; });
    std::shuffle(offers.begin(), offers.end(), engine);
    Context context(2);
    TopK<float> lists(1, keep);
    PairList<float> pair_list(keep, {});
    // In batches of every length up to 150.
    const Range all{0, std::ssize(offers)};
    context.for_each(all.pieces(150), [&](Index task, int /*worker*/) {
      const auto both = std::span(offers).subspan(150 * task, 150);
      pair_list.take(both);
      lists.take(0, both.first(task * 7 % 150));
      lists.take(0, both.subspan(task * 7 % 150));
    });
    const auto pairs = pair_list.finish(context);
    ASSERT_EQ(std::ssize(pairs), std::min(keep, all.count));
    ASSERT_EQ(lists.finish(0), std::ssize(pairs));
    for (Index i = 0; i < std::ssize(pairs); ++i) {
      ASSERT_EQ(lists.numbers(0, i), best[i].number);
      ASSERT_EQ(pairs[i].number, best[i].number);
    }
  }
}

/// Points along a line, of which each is near only to those beside it.
Matrix<float> points_on_a_line(Index count) {
  Matrix<float> rows = Matrix<float>::zeros(count, 2);
  for (Index i = 0; i < count; ++i) rows(i, 0) = rows(i, 1) = static_cast<float>(i * 7 % count);
  return rows;
}

TEST(Search, BoxesSkipTheTilesOfRowsThatLieFarApart) {
  on_every_instruction_set([]<class T>(T) {
    const Matrix<T> rows(points_on_a_line(1000).view());
    const Neighbors<T> full = neighbors_by<T>({}, rows, Metric::euclidean, 2);
    const Neighbors<T> boxed = neighbors_by<T>({IntegerFormat::int16}, rows, Metric::euclidean, 2);
    EXPECT_TRUE(same_entries(boxed.indices, full.indices));
    EXPECT_EQ(full.report.skipped, 0);
    // Of 21 patches, each is near to itself and its two neighbours.
    EXPECT_GT(boxed.report.skipped, boxed.report.pairs / 2);
  });
}

TEST(Search, GroupsAreNumberedByTheirFirstRows) {
  Matrix<float> rows = points_on_a_line(1000);
  for (Index i = 0; i < rows.rows(); ++i) rows(i, 0) += rows(i, 1) >= 500 ? 10 : 0;
  const Groups found = groups(rows, {.threshold = 1.5, .metric = Metric::euclidean});
  for (Index i = 0; i < rows.rows(); ++i) ASSERT_EQ(found.labels[i], rows(i, 1) >= 500 ? 1 : 0);
}

TEST(Search, DistancesAreWithinTheirToleranceOnEveryKernel) {
  on_every_instruction_set([]<class T>(T) {
    Matrix<T> rows = rows_that_round_one_way<T>(300, 64);
    for (const double rtol : {0.0, 1e-3, 0.05}) {
      const Matrix<T> found = distances(rows, {.rtol = rtol}).distances;
      for (Index i = 0; i < rows.rows(); ++i) {
        for (Index j = 0; j < rows.rows(); ++j) {
          const double truth = -true_similarity(Metric::euclidean, rows, i, j);
          ASSERT_NEAR(found(i, j), truth,
                      std::max<double>(rtol, 64 * std::numeric_limits<T>::epsilon()) * truth);
          ASSERT_EQ(found(i, j), found(j, i));
        }
      }
    }
  });
}

TEST(Search, ACorpusOfNarrowRowsIsSearchedWhileItGrows) {
  const Matrix<double> noise = testing::normal_matrix<double>(1500, 40, 4);
  Matrix<std::int8_t> rows(noise.rows(), noise.cols());
  for (Index e = 0; e < rows.size(); ++e)
    rows.data()[e] = static_cast<std::int8_t>(20 * noise.data()[e]);
  const auto queries = rows.view().row_range(0, 5);
  Corpus<double> corpus(rows.view().row_range(0, 600));
  std::thread adder([&] {
    for (Index top = 600; top < rows.rows(); top += 100)
      corpus.add(rows.view().row_range(top, 100));
  });
  for (int round = 0; round < 20; ++round) EXPECT_EQ(corpus.neighbors(queries).indices(3, 0), 3);
  adder.join();
  const Neighbors<double> expected = neighbors(queries, rows);
  EXPECT_TRUE(same_entries(corpus.neighbors(queries).indices, expected.indices));
  EXPECT_TRUE(same_entries(corpus.neighbors(queries).scores, expected.scores));
  const std::vector<Index> allowed{1499, 2};
  EXPECT_EQ(corpus.pairs(queries, {.threshold = -1, .allowed = allowed}).scores.size(), 10U);
}

TEST(Search, AScanOfRowsWhereTheyLieLosesNoNeighbourOnAnyKernel) {
  on_every_instruction_set([]<class T>(T) {
    const Matrix<T> noise = testing::normal_matrix<T>(37, 301, 5);
    Matrix<std::int8_t> bytes(noise.rows(), noise.cols());
    for (Index e = 0; e < bytes.size(); ++e)
      bytes.data()[e] = static_cast<std::int8_t>(20 * noise.data()[e]);
    const auto check = [](auto rows) {
      const Matrix<T> plain(rows);
      const auto query = plain.view().row_range(3, 1);
      const Neighbors<T> scanned = neighbors(Operand<T>(query), Operand<T>(rows), {.k = 4});
      EXPECT_EQ(scanned.report.screened, rows.rows);
      EXPECT_TRUE(same_entries(scanned.indices,
                               neighbors(Operand<T>(query), Operand<T>(plain), {.k = 4}).indices));
    };
    check(noise.view().transposed());
    check(bytes.view().transposed());
    check(row_major(bytes.data(), bytes.cols(), bytes.rows()));
  });
}

TEST(Search, SparseRowsAgreeWithDenseOnes) {
  Matrix<double> dense = testing::normal_matrix<double>(60, 30, 2);
  SparseMatrix<double> sparse{dense.rows(), dense.cols()};
  for (Index i = 0; i < dense.rows(); ++i) {
    for (Index j = 0; j < dense.cols(); ++j) {
      if (std::abs(dense(i, j)) < 1.8) dense(i, j) = 0;
      if (dense(i, j) == 0) continue;
      sparse.columns.push_back(j);
      sparse.values.push_back(dense(i, j));
    }
    sparse.offsets.push_back(std::ssize(sparse.values));
  }
  for (const char* name : {"cosine", "dot", "euclidean", "correlation", "spearman"}) {
    const PairsOptions options{.count = 1000, .metric = parse_metric(name)};
    const Pairs<double> expected = pairs(dense, options);
    const Pairs<double> found = pairs(sparse, options);
    EXPECT_EQ(found.report.unmatched_x, expected.report.unmatched_x);
    ASSERT_EQ(found.scores.size(), expected.scores.size());
    for (std::size_t p = 0; p < found.scores.size(); ++p)
      ASSERT_NEAR(found.scores[p], expected.scores[p], 1e-13) << name;
  }
}

// One pair too many is within a forecast's error, so it is the search itself that has to stop.
TEST(Search, StopsAtThePairThatOutgrowsMemory) {
  Matrix<float> rows = testing::normal_matrix<float>(300, 20, 3);
  for (Index i = 1; i < 20; ++i) std::copy_n(rows.data(), rows.cols(), &rows(i, 0));
  PairsOptions options{.threshold = 0.99, .memory = 48 * 190};
  EXPECT_EQ(pairs(rows, options).scores.size(), 190U);
  options.memory = 48 * 189;
  EXPECT_THROW(pairs(rows, options), MemoryError);
}

}  // namespace
}  // namespace sketchmul
