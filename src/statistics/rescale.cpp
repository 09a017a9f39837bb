#include "statistics/rescale.hpp"

#include <cmath>

#include "bounds/rounding.hpp"
#include "product/compute.hpp"
#include "source/finite.hpp"
#include "source/moments.hpp"
#include "statistics/dispatch.hpp"
#include "statistics/entry.hpp"

namespace sketchmul {
namespace {

// The exponent that a column's largest number gets. No sum of products can then overflow, and
// little of a column that is scaled down underflows.
constexpr int rescaled_exponent = 300;

/// One side's terms, with column j times 2^exponents[j].
template <class T>
class Rescaled final : public Stored<double> {
 public:
  Rescaled(const Operand<T>& operand, SourceName name)
      : source_(make_source(operand, std::move(name))) {}

  bool is_at_hand() const { return source_->cluster() == nullptr; }

  /// Only a correlation gains from scaling up. Rows without weight do not count.
  void measure(Context& context, Weighting weighting, bool upwards) {
    const std::vector<double> zeros(source_->width());
    const ColumnSums sums = sum_columns(context, *source_, zeros.data(), zeros.data(), weighting);
    for (Index j = 0; j < source_->width(); ++j) {
      const int exponent = rescaled_exponent + exponent_for(sums.rows(ColumnSums::farthest, j));
      exponents.push_back(upwards && exponent > 2 * rescaled_exponent ? exponent - rescaled_exponent
                                                                      : std::min(exponent, 0));
    }
  }

  std::unique_ptr<Source<double>> source(bool /*by_columns*/, SourceName name) const override {
    RowMap map;
    for (const int exponent : exponents) map.scales.push_back(std::ldexp(1.0, exponent));
    return view_of<double>(*source_, std::move(map), std::move(name));
  }

  std::vector<int> exponents;

 private:
  std::unique_ptr<Source<T>> source_;
};

/// One for each row that has any weight, and otherwise zero. Empty without weights.
std::vector<double> rows_that_count(const Options& options) {
  std::vector<double> counts;
  for (const auto& weights : {options.weights, options.fweights, options.aweights}) {
    if (!weights) continue;
    counts.resize(weights->size(), 1);
    for (std::size_t k = 0; k < counts.size(); ++k) counts[k] *= (*weights)[k] > 0 ? 1 : 0;
  }
  return counts;
}

}  // namespace

template <class T>
std::optional<Result<T>> answer_rescaled(const Request<T>& request) {
  const Options& options = request.options;
  const bool is_matmul = request.operation == Operation::matmul;
  const bool is_correlation = request.operation == Operation::correlation;
  const Operand<T>& second = request.second != nullptr ? *request.second : request.first;
  Rescaled<T> left(request.first, {is_matmul ? "A" : "X", is_matmul});
  Rescaled<T> right(second, {is_matmul ? "B" : "Y"});
  if (!left.is_at_hand()) return std::nullopt;
  Context context(options.threads, options.progress);
  const std::vector<double> counts = rows_that_count(options);
  for (Rescaled<T>* side : {&left, &right})
    side->measure(context, {counts, options.missing == Missing::pairwise}, is_correlation);

  Options exactly = options;
  exactly.rtol = exactly.atol = 0;
  const Operand<double> a = StoredView<double>{&left, request.first.rows(), request.first.cols()};
  const Operand<double> b = StoredView<double>{&right, second.rows(), second.cols()};
  if (exactly.norm == Norm::direction) exactly.norm = Norm::entry;
  Result<double> scaled;
  try {
    scaled =
        answer_in_range<double>({request.operation, a, request.second ? &b : nullptr, exactly});
  } catch (const RangeError&) {
    return std::nullopt;
  }

  Result<T> result{Matrix<T>(scaled.value.rows(), scaled.value.cols()), scaled.report};
  ScaledNorm norm;
  int most = 0;
  for (Index i = 0; i < scaled.value.rows(); ++i) {
    for (Index j = 0; j < scaled.value.cols(); ++j) {
      const int back = is_correlation ? 0 : -left.exponents[i] - right.exponents[j];
      const T value = result.value(i, j) = static_cast<T>(std::ldexp(scaled.value(i, j), back));
      if (std::isinf(value)) refuse_overflow(sizeof(T));
      if (!std::isnan(value)) norm.add(value);
      most = std::max(most, back);
    }
  }
  const Report& inner = scaled.report;
  // The small constant stands for what the scaling flushed to zero.
  Estimate estimate{Method::exact,
                    std::min(norm.value(), std::numeric_limits<double>::max()),
                    {std::ldexp(inner.error_bound + 0x1p-600, most), inner.entry_bound},
                    inner.samples};
  estimate.precision = Precision::float64;
  estimate.bound +=
      {product_rounding<T>({0, result.value.rows(), result.value.cols()}, 1, estimate.norm),
       rounding_error<T>(1) * (1 + inner.entry_bound)};
  result.report.norm = options.norm;
  complete(result.report,
           {context, Tolerance::of(options), options.method, inner.seed, inner.passes + 3},
           estimate);
  return result;
}

SKETCHMUL_INSTANTIATE(answer_rescaled);

}  // namespace sketchmul
