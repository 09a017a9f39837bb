#include "source/cluster.hpp"

#include <gtest/gtest.h>

#include "cluster/chunk_work.hpp"
#include "sketchmul/product.hpp"
#include "steps/summation.hpp"
#include "support/structured.hpp"

namespace sketchmul::testing {
namespace {

/// Chunks of a matrix that share nothing with the caller but bytes.
class ChunksAtHand final : public Cluster {
 public:
  ChunksAtHand(MatrixView<const double> rows, std::vector<Index> ends)
      : Cluster(1, false), rows_(rows), ends_(std::move(ends)), states_(ends_.size()) {}

  Bytes run(ClusterRound round) override {
    Bytes merged;
    Index first = 0;
    for (std::size_t i = 0; i < ends_.size(); first = ends_[i++]) {
      const Operand<double> chunk(rows_.row_range(first, ends_[i] - first));
      ChunkOutcome outcome =
          work_on_chunk<double>(span_of(round.job), first, {&chunk, round.reads_chunks ? 1U : 0U},
                                round.reads_state ? span_of(states_[i]) : ByteSpan());
      if (round.writes_state) states_[i] = std::move(outcome.state);
      std::vector<ByteSpan> parts{span_of(merged), span_of(outcome.partial)};
      merged = merge_partials(span_of(round.job), std::span(parts).last(i == 0 ? 1 : 2),
                              i + 1 == ends_.size());
    }
    return merged;
  }

 private:
  MatrixView<const double> rows_;
  std::vector<Index> ends_;
  std::vector<Bytes> states_;
};

TEST(Cluster, ChunksGiveWhatTheWholeDoes) {
  const Matrix<double> x = structured<double>(Family::low_rank, 3000, 40);
  const Matrix<double> truth = wide_product(x.view(), x.view(), true);
  const auto on = [&](std::vector<Index> ends, const Options& options) {
    const DistantMatrix<double> distant(std::make_shared<ChunksAtHand>(x.view(), std::move(ends)),
                                        3000, 40);
    return covariance(Operand<double>(distant.view()), options);
  };
  for (const Method method :
       {Method::exact, Method::sample, Method::deflate, Method::narrow, Method::compress}) {
    const Options options{.rtol = method == Method::exact ? 3e-15 : 0.3,
                          .method = method,
                          .rng = 1,
                          .ddof = 2999,
                          .norm = Norm::frobenius};
    const Result<double> whole = on({3000}, options);
    const Result<double> parts = on({1, 12, 1500, 1507, 3000}, options);
    EXPECT_EQ(parts.report.method, method);
    EXPECT_EQ(parts.report.samples, whole.report.samples);
    EXPECT_LE(distance(parts.value.view(), truth.view()), parts.report.error_bound);
    if (parts.report.precision != Precision::float64) continue;
    EXPECT_LE(distance(parts.value.view(), whole.value.view()), 1e-12 * norm(truth.view()));
  }
}

TEST(Cluster, ChunksKeepTheStrongerBounds) {
  const Matrix<double> x = structured<double>(Family::low_rank, 3000, 12);
  const Matrix<double> truth = wide_product(x.view(), x.view(), true);
  const DistantMatrix<double> distant(
      std::make_shared<ChunksAtHand>(x.view(), std::vector<Index>{1, 12, 1500, 3000}), 3000, 12);
  for (const auto& [method, norm] :
       {std::pair(Method::deflate, Norm::entry), std::pair(Method::narrow, Norm::entry),
        std::pair(Method::narrow, Norm::direction)}) {
    const auto [value, report] = covariance(
        Operand<double>(distant.view()),
        {.rtol = 0.3, .delta = 1e-9, .method = method, .rng = 1, .ddof = 2999, .norm = norm});
    EXPECT_EQ(report.method, method);
    EXPECT_LE(norm == Norm::entry ? report.entry_bound : report.direction_bound, 0.3);
    for (Index i = 0; i < 12; ++i) {
      for (Index j = 0; j < 12; ++j)
        EXPECT_NEAR(value(i, j), truth(i, j),
                    report.entry_bound * std::sqrt(truth(i, i) * truth(j, j)));
    }
  }
}

TEST(Messages, ComeBackAsTheyWereSentAndNotCutShort) {
  const TermTotals sent{{true, normal_matrix<double>(4, 9, 0), {1, 2, 3}},
                        normal_matrix<double>(1, 5, 1),
                        {},
                        {},
                        77,
                        0,
                        {1, 2, 3, 4},
                        5};
  const Bytes bytes = encode(sent);
  const auto got = decode<TermTotals>(span_of(bytes));
  EXPECT_EQ(distance(got.terms.sums.view(), sent.terms.sums.view()), 0);
  EXPECT_EQ(distance(got.column_sums.view(), sent.column_sums.view()), 0);
  EXPECT_TRUE(got.terms.compensated && got.terms.sizes.right == 3 && got.depth == 77 &&
              got.evidence.mass_ceiling == 4 && got.samples == 5);
  for (Index size = 0; size < bytes.size(); size += 7) {
    EXPECT_THROW(decode<TermTotals>(span_of(bytes).first(size)), Error);
  }
  EXPECT_THROW(is_float32_job(span_of(encode(JobHeader{"0.0.0"}))), Error);
}

}  // namespace
}  // namespace sketchmul::testing
