#include "search/packed_rows.hpp"

#include "gemm/rounding_forecast.hpp"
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
  const Index words = strips_for(plan, width, IntegerStrips::Side::left).run_rows();
  return (2 * words * plan.runs(width) + 2) * static_cast<Index>(sizeof(Word));
}

template <class T>
PackedRows::PackedRows(const Search<T>& search, const Frame<T>& frame, const ScreenPlan& plan,
                       MatrixView<const float> directions, const ReadyRows<T>& rows,
                       BlockSides sides)
    : left_(strips_for(plan, frame.width(), IntegerStrips::Side::left)),
      right_(strips_for(plan, frame.width(), IntegerStrips::Side::right)),
      reaches_(round_up(rows.count(), integer_block), 1),
      offsets_(reaches_.size(), std::numeric_limits<float>::lowest() / 2) {
  const Range coordinates{0, plan.coordinates(frame.width())};
  const Index run = plan.run_length(frame.width());
  if (sides.left) left_.reserve(rows.count(), coordinates.pieces(run));
  if (sides.right) right_.reserve(rows.count(), coordinates.pieces(run));
  const Margin margin = margin_for(search, frame, plan);
  const Range all{0, rows.count()};
  const Index step = round_up(terms_per_block<float>(frame.width()) / 2, integer_block);
  std::vector<std::array<Tile<float>, 2>> scratch(search.context.threads());
  search.context.for_each(all.pieces(step), [&](Index task, int worker) {
    const Range piece = all.piece(task, step);
    auto& [placed, projected] = scratch[worker];
    placed.reserve(piece.count, frame.width());
    std::vector<double> lengths(piece.count);
    for (Index i = 0; i < piece.count; ++i)
      lengths[i] = frame.place(rows, piece.first + i, placed.row(i));
    MatrixView<const float> c = placed.top(piece.count);
    if (plan.directions > 0) {
      projected.reserve(piece.count, plan.directions);
      gemm<float>(projected.top(piece.count), c, directions.transposed());
      c = projected.top(piece.count);
    }
    std::vector<float> errors(piece.count);
    for (Index r = 0; r < coordinates.pieces(run); ++r) {
      const Range terms = coordinates.piece(r, run);
      pack_run<float>(
          c.transposed().row_range(terms.first, terms.count),
          {sides.left ? &left_ : nullptr, sides.right ? &right_ : nullptr, r, piece.first},
          {.squared_errors = errors.data()});
    }
    for (Index i = 0; i < piece.count; ++i) {
      const double inside =
          plan.directions > 0 ? sum_of_squares<float>(c.row_range(i, 1)) : lengths[i];
      // A row that the frame cannot hold passes with every other.
      const bool held = std::isfinite(lengths[i]);
      reaches_[piece.first + i] = held ? margin.reach({lengths[i], inside, errors[i]}) : INFINITY;
      offsets_[piece.first + i] = held ? margin.offset(lengths[i]) : 0;
    }
  });
}

#define SKETCHMUL_INSTANTIATE(T)                                                        \
  template Margin margin_for(const Search<T>&, const Frame<T>&, const ScreenPlan&);     \
  template PackedRows::PackedRows(const Search<T>&, const Frame<T>&, const ScreenPlan&, \
                                  MatrixView<const float>, const ReadyRows<T>&, BlockSides);
SKETCHMUL_INSTANTIATE(float)
SKETCHMUL_INSTANTIATE(double)
#undef SKETCHMUL_INSTANTIATE

}  // namespace sketchmul
