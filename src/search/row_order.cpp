#include "search/row_order.hpp"

#include <cmath>

#include "kernels/load.hpp"
#include "kernels/row_scores.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

constexpr int power_iterations = 3;
/// More rows than this hardly improve a direction.
constexpr Index rows_per_direction = 384;

std::vector<float> heights_along(const float* normal, std::span<const float* const> rows,
                                 Index width) {
  const Index count = std::ssize(rows);
  const std::vector<const float*> normals(count, normal);
  std::vector<float> heights(count);
  score_pairs<float>({ScoreKind::dot, width}, {rows.data(), nullptr, count},
                     {normals.data(), nullptr, count}, heights.data());
  return heights;
}

/// Power iteration on the covariance of some rows, from the first of them.
void find_spread(std::span<const float* const> rows, Index width, float* normal) {
  std::copy_n(rows[0], width, normal);
  std::vector<double> next(width);
  const MatrixView<double> sum = row_major(next.data(), 1, width);
  for (int round = 0; round < power_iterations; ++round) {
    const std::vector<float> heights = heights_along(normal, rows, width);
    double mean = 0;
    for (const float height : heights) mean += height / static_cast<double>(rows.size());
    fill(sum, 0);
    for (Index i = 0; i < std::ssize(rows); ++i) {
      add_to<float>(sum, row_major(rows[i], 1, width), heights[i] - mean);
    }
    const double length = std::sqrt(sum_of_squares<double>(sum));
    for (Index j = 0; j < width; ++j)
      normal[j] = length > 0 ? static_cast<float>(next[j] / length) : 0;
  }
}

}  // namespace

RowOrder::RowOrder(Context& context, MatrixView<const float> sample, Index depth)
    : depth_(depth),
      normals_(Matrix<float>::zeros(Index{1} << depth, sample.cols)),
      medians_(normals_.rows()) {
  std::vector<const float*> members(sample.rows);
  for (Index i = 0; i < sample.rows; ++i) members[i] = sample.row(i);
  for (Index nodes = 1; nodes < normals_.rows(); nodes *= 2) {
    context.for_each(nodes, [&](Index i, int /*worker*/) {
      const Index first = sample.rows * i / nodes;
      const Index end = sample.rows * (i + 1) / nodes;
      if (end > first)
        split(nodes + i, sample.cols, std::span(members).subspan(first, end - first));
    });
  }
}

void RowOrder::split(Index node, Index width, std::span<const float*> members) {
  const Index count = std::ssize(members);
  std::vector<const float*> few(std::min(count, rows_per_direction));
  for (Index i = 0; i < std::ssize(few); ++i) few[i] = members[i * count / std::ssize(few)];
  find_spread(few, width, &normals_(node, 0));
  const std::vector<float> heights = heights_along(&normals_(node, 0), members, width);
  std::vector<std::pair<float, const float*>> sorted(count);
  for (Index i = 0; i < count; ++i) sorted[i] = {heights[i], members[i]};
  std::sort(sorted.begin(), sorted.end());
  for (Index i = 0; i < count; ++i) members[i] = sorted[i].second;
  medians_[node] = (sorted[count / 2].first + sorted[std::max<Index>(count / 2 - 1, 0)].first) / 2;
}

void RowOrder::find_keys(MatrixView<const float> rows, double* keys) const {
  std::vector<const float*> places(rows.rows);
  std::vector<const float*> normals(rows.rows);
  std::vector<Index> nodes(rows.rows, 1);
  std::vector<float> heights(rows.rows);
  for (Index i = 0; i < rows.rows; ++i) places[i] = rows.row(i);
  for (Index level = 0; level < depth_; ++level) {
    for (Index i = 0; i < rows.rows; ++i) normals[i] = &normals_(nodes[i], 0);
    score_pairs<float>({ScoreKind::dot, rows.cols}, {places.data(), nullptr, rows.rows},
                       {normals.data(), nullptr, rows.rows}, heights.data());
    for (Index i = 0; i < rows.rows; ++i) {
      heights[i] -= medians_[nodes[i]];
      nodes[i] = 2 * nodes[i] + (heights[i] > 0 ? 1 : 0);
    }
  }
  // Within a leaf, rows go by their height above the last cut.
  for (Index i = 0; i < rows.rows; ++i) {
    keys[i] = static_cast<double>(nodes[i]) + heights[i] / (2 + 2 * std::abs(double{heights[i]}));
  }
}

}  // namespace sketchmul
