#include "search/packed_rows.hpp"

#include "engine/rounding_forecast.hpp"
#include "kernels/blas.hpp"
#include "kernels/sweeps.hpp"

namespace sketchmul {
namespace {

IntegerStrips strips_for(const ScreenPlan& plan, Index width, IntegerStrips::Side side) {
  return {active_integer_kernel(plan.format.value_or(IntegerFormat::int8)), side,
          plan.run_length(width)};
}

}  // namespace

double usual_rounding(const ScreenPlan& plan, Index width) {
  const Encoding encoding =
      active_integer_kernel(plan.format.value_or(IntegerFormat::int8)).encoding;
  return RoundingForecast().step(encoding, plan.run_length(width)) / std::sqrt(12.0);
}

template <class T>
Margin margin_for(const Search<T>& search, const Frame<T>& frame, const ScreenPlan& plan) {
  return Margin({search.query.metric, frame.width(), plan.directions, plan.runs(frame.width()),
                 std::numeric_limits<T>::epsilon() / 2, frame.underflow(),
                 usual_rounding(plan, frame.width())});
}

Index PackedRows::bytes_per_row(const ScreenPlan& plan, Index width) {
  if (!plan.format) return 0;
  const Index words = strips_for(plan, width, Side::left).run_rows() * plan.runs(width) + 2;
  return words * Index{sizeof(Word)} + Index{sizeof(StripBoxes)} / integer_block;
}

template <class T>
PackedRows::PackedRows(const Search<T>& search, const Strategy<T>& strategy,
                       const ReadyRows<T>& rows, BlockSides sides)
    : left_{strips_for(strategy.plan, search.x.width(), Side::left)},
      right_{strips_for(strategy.plan, search.x.width(), Side::right)},
      reaches_(round_up(rows.count(), integer_block), 1),
      offsets_(reaches_.size(), std::numeric_limits<float>::lowest() / 2) {
  const ScreenPlan& plan = strategy.plan;
  const Index width = search.x.width();
  const Range all{0, rows.count()};
  for (Packed* side : {&left_, &right_}) {
    if (!(side == &left_ ? sides.left : sides.right)) continue;
    side->strips.reserve(all.count, plan.runs(width));
    side->boxes.resize(all.pieces(integer_block));
  }
  const Margin margin = margin_for(search, strategy.frame, plan);
  const Index step = round_up(terms_per_block<float>(width) / 2, integer_block);
  std::vector<Tile<float>> scratch(search.context.threads());
  search.context.for_each(all.pieces(step), [&](Index task, int worker) {
    const Range piece = all.piece(task, step);
    scratch[worker].reserve(piece.count, width);
    const MatrixView<float> z = scratch[worker].top(piece.count);
    std::vector<double> lengths(piece.count);
    for (Index i = 0; i < piece.count; ++i)
      lengths[i] = strategy.frame.place(rows, piece.first + i, z.row(i));
    const auto along = [&](const Matrix<float>& directions) {
      return multiplied<float>(z, directions.view().transposed());
    };
    enclose(margin, piece.first, along(strategy.axes).view(), lengths);
    if (plan.directions == 0)
      return pack(margin, plan.run_length(width), piece.first, z, lengths, false);
    pack(margin, plan.run_length(width), piece.first, along(strategy.directions).view(), lengths,
         true);
  });
}

void PackedRows::pack(const Margin& margin, Index run, Index first,
                      MatrixView<const float> coordinates, std::span<const double> lengths,
                      bool projected) {
  const auto in_use = [](Packed& side) { return side.boxes.empty() ? nullptr : &side.strips; };
  const Range all{0, coordinates.cols};
  std::vector<float> errors(coordinates.rows);
  for (Index r = 0; r < all.pieces(run); ++r) {
    const Range terms = all.piece(r, run);
    pack_run<float>(coordinates.transposed().row_range(terms.first, terms.count),
                    {in_use(left_), in_use(right_), r, first}, {.squared_errors = errors.data()});
  }
  for (Index i = 0; i < coordinates.rows; ++i) {
    const double inside =
        projected ? sum_of_squares<float>(coordinates.row_range(i, 1)) : lengths[i];
    // A row that the frame cannot hold passes with every other.
    const bool held = std::isfinite(lengths[i]);
    reaches_[first + i] = held ? margin.reach({lengths[i], inside, errors[i]}) : INFINITY;
    offsets_[first + i] = held ? margin.offset(lengths[i]) : 0;
  }
}

void PackedRows::enclose(const Margin& margin, Index first, MatrixView<const float> places,
                         std::span<const double> lengths) {
  for (Index i = 0; i < places.rows; ++i) {
    const bool held = std::isfinite(lengths[i]);
    const float peak = held ? margin.peak(lengths[i]) : INFINITY;
    const double blur = held ? margin.blur(lengths[i]) : 0;
    for (Packed* side : {&left_, &right_}) {
      if (side->boxes.empty()) continue;
      StripBoxes& boxes = side->boxes[(first + i) / integer_block];
      const int strip =
          static_cast<int>(i % integer_block) / static_cast<int>(side->strips.width());
      const Index place = i % integer_block - strip * side->strips.width();
      boxes.peaks[strip] = std::max(boxes.peaks[strip], peak);
      for (Index a = 0; a < places.cols; ++a) {
        const auto low = static_cast<float>(places(i, a) - blur);
        const auto high = static_cast<float>(places(i, a) + blur);
        boxes.low[a][strip] = place == 0 ? low : std::min(boxes.low[a][strip], low);
        boxes.high[a][strip] = place == 0 ? high : std::max(boxes.high[a][strip], high);
      }
    }
  }
}

#define SKETCHMUL_INSTANTIATE(T)                                                             \
  template Margin margin_for(const Search<T>&, const Frame<T>&, const ScreenPlan&);          \
  template PackedRows::PackedRows(const Search<T>&, const Strategy<T>&, const ReadyRows<T>&, \
                                  BlockSides);
SKETCHMUL_INSTANTIATE(float)
SKETCHMUL_INSTANTIATE(double)
#undef SKETCHMUL_INSTANTIATE

}  // namespace sketchmul
