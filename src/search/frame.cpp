#include "search/frame.hpp"

#include "kernels/blas.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

/// The product of two such rows is far below the largest float32.
constexpr double largest_squared_length = 0x1p90;
/// So many rows give each column a median, from which the others are measured.
constexpr Index pivot_rows = 9;
/// Rows that are so many times longer than the usual one do not move the origin.
constexpr double outlier_ratio = 16;

/// Values that are not finite are left out. Zero if there are no others.
double median_of(std::vector<double>& values) {
  std::erase_if(values, [](double x) { return !std::isfinite(x); });
  if (values.empty()) return 0;
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

/// What brings a row of a batch to unit length, or zero if nothing does.
template <class T>
double unit_factor(const RowBatch<T>& batch, Index i, Index width) {
  if (batch.squares[i] == 0) return 0;
  if (!std::isnan(batch.squares[i])) return 1 / std::sqrt(double{batch.squares[i]});
  const MatrixView<const T> row = row_major(batch.rows[i], 1, width);
  const double scale = power_of_two_for<double>(largest_magnitude<T>(row));
  return scale / std::sqrt(sum_of_squares<T>(row, scale));
}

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

// Medians throughout: a few huge rows, or a column of one huge fill value, would otherwise push all
// that tells rows apart below the margin.
template <class T>
Frame::Frame(ScoreKind kind, bool absolute, const DenseRows<T>& typical)
    : scoring_{kind, typical.width()},
      roundoff_(std::numeric_limits<T>::epsilon() / 2),
      least_number_(std::numeric_limits<T>::denorm_min()),
      origin_(typical.width()) {
  constexpr Index most_rows = 256;
  const Index count = std::min(typical.count(), most_rows);
  const bool shifts = kind != ScoreKind::dot && !absolute;
  Matrix<double> rows = Matrix<double>::zeros(count, width());
  const auto row = [&](Index i) { return rows.view().row_range(i, 1); };
  RowBatch<T> batch;
  for (Index i = 0; i < count; ++i) {
    typical.fetch(Range{i * typical.count() / count, 1}, batch);
    add_to<T>(row(i), row_major(batch.rows[0], 1, width()),
              is_angular(kind) ? unit_factor(batch, 0, width()) : 1);
  }
  std::vector<double> values;
  for (Index j = 0; shifts && !is_angular(kind) && count > 0 && j < width(); ++j) {
    values.clear();
    for (Index i = 0; i < pivot_rows; ++i) values.push_back(rows(i * count / pivot_rows, j));
    origin_[j] = median_of(values);
  }
  const MatrixView<double> origin = row_major(origin_.data(), 1, width());
  std::vector<double> sizes(count);
  for (Index i = 0; i < count; ++i) {
    add_to<double>(row(i), origin, -1);
    sizes[i] = largest_magnitude<double>(row(i));
  }
  values = sizes;
  std::erase(values, 0.0);
  const double usual = median_of(values);
  const auto is_usual = [&](double size) { return size <= outlier_ratio * usual; };
  const auto usual_rows = static_cast<double>(std::count_if(sizes.begin(), sizes.end(), is_usual));
  for (Index i = 0; shifts && i < count; ++i) {
    if (is_usual(sizes[i])) add_to<double>(origin, row(i), 1 / usual_rows);
  }
  for (double& x : origin_) x = std::isfinite(x) ? x : 0;
  if (!is_angular(kind)) {
    // The origin must not overflow either.
    factor_ = power_of_two_for<T>(
        std::max(usual > 0 ? usual : 1, largest_magnitude<double>(origin) * 0x1p-1016));
  }
  for (double& x : origin_) x *= factor_;
  if (kind == ScoreKind::dot)
    underflow_ = static_cast<double>(width()) * std::numeric_limits<T>::min() * factor_ * factor_;
}

template <class T>
void Frame::place(const DenseRows<T>& rows, Range places, RowBatch<T>& batch,
                  PlacedRows& placed) const {
  placed.z.reserve(places.count, width());
  placed.lengths.resize(places.count);
  for_each_piece(nullptr, places, patch_side, [&](Range few, int /*worker*/) {
    rows.fetch(few, batch);
    for (Index i = 0, at = few.first - places.first; i < few.count; ++i, ++at) {
      const double factor = is_angular(scoring_.kind) ? unit_factor(batch, i, width()) : factor_;
      placed.lengths[at] =
          shift_row(batch.rows[i], width(), factor, origin_.data(), placed.z.row(at));
      if (factor > 0 && placed.lengths[at] <= largest_squared_length) continue;
      std::fill_n(placed.z.row(at), width(), 0.0F);
      placed.lengths[at] = std::numeric_limits<double>::infinity();
    }
  });
}

template Frame::Frame(ScoreKind, bool, const DenseRows<float>&);
template Frame::Frame(ScoreKind, bool, const DenseRows<double>&);
template void Frame::place(const DenseRows<float>&, Range, RowBatch<float>&, PlacedRows&) const;
template void Frame::place(const DenseRows<double>&, Range, RowBatch<double>&, PlacedRows&) const;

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

void RowOrder::find_keys(MatrixView<const float> rows, float* keys) const {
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
    keys[i] = static_cast<float>(nodes[i]) + heights[i] / (2 + 2 * std::abs(heights[i]));
  }
}

PackedRows::PackedRows(const Screen& screen, Index count, BlockSides sides)
    : margin_(screen.frame.margin(screen.plan)),
      operand_(screen.plan.kernel(),
               !sides.right ? PackedOperand::Sides::left
               : sides.left ? PackedOperand::Sides::both
                            : PackedOperand::Sides::right,
               screen.plan.run_length(screen.frame.width())),
      margins_(round_up(count, integer_block), 1),
      offsets_(margins_.size(), std::numeric_limits<float>::lowest() / 2),
      lengths_(margins_.size()) {
  operand_.reserve(count, screen.plan.runs(screen.frame.width()));
  if (sides.left) boxes_[0].resize(ceil_div(count, integer_block));
  if (sides.right) boxes_[1].resize(ceil_div(count, integer_block));
}

void PackedRows::pack(const Screen& screen, Index first, const PlacedRows& placed) {
  const MatrixView<const float> z = placed.view();
  const auto along = [&](const Matrix<float>& directions) {
    return directions.rows() > 0 ? multiplied<float>(z, directions.view().transposed())
                                 : Matrix<float>(z.rows, 0);
  };
  enclose(first, along(screen.axes).view(), placed.lengths);

  const Matrix<float> projected = along(screen.directions);
  const MatrixView<const float> coordinates = projected.cols() > 0 ? projected.view() : z;
  const Range all{0, coordinates.cols};
  const Index run = screen.plan.run_length(z.cols);
  for (Index r = 0; r < all.pieces(run); ++r) {
    const Range terms = all.piece(r, run);
    operand_.pack<float>(coordinates.transposed().row_range(terms.first, terms.count), r, first);
  }
  for (Index i = 0; i < z.rows; ++i) {
    RowSquares row{placed.lengths[i], placed.lengths[i], 0};
    if (projected.cols() > 0) row.coordinates = sum_of_squares<float>(coordinates.row_range(i, 1));
    for (Index r = 0; r < operand_.runs(); ++r) row.error += operand_.figures(r).errors[first + i];
    // A row that the frame cannot hold passes with every other.
    const bool held = std::isfinite(row.length);
    margins_[first + i] = held ? margin_.of_row(row) : INFINITY;
    offsets_[first + i] = held ? margin_.offset(row.length) : 0;
    lengths_[first + i] = held ? static_cast<float>(row.length) : 0;
  }
}

void PackedRows::enclose(Index first, MatrixView<const float> places,
                         std::span<const double> lengths) {
  for (Index i = 0; i < places.rows; ++i) {
    const bool held = std::isfinite(lengths[i]);
    const float box_offset = held ? margin_.box_offset(lengths[i]) : INFINITY;
    const double error = held && places.cols > 0 ? margin_.axis_error(lengths[i]) : 0;
    for (int side = 0; side < 2; ++side) {
      if (boxes_[side].empty()) continue;
      StripBoxes& boxes = boxes_[side][(first + i) / integer_block];
      const auto [strip, place] =
          std::div(static_cast<int>(i % integer_block), static_cast<int>(strip_width(side == 0)));
      boxes.box_offsets[strip] = std::max(boxes.box_offsets[strip], box_offset);
      for (Index a = 0; a < places.cols; ++a) {
        const auto low = static_cast<float>(places(i, a) - error);
        const auto high = static_cast<float>(places(i, a) + error);
        boxes.low[a][strip] = place == 0 ? low : std::min(boxes.low[a][strip], low);
        boxes.high[a][strip] = place == 0 ? high : std::max(boxes.high[a][strip], high);
      }
    }
  }
}

}  // namespace sketchmul
