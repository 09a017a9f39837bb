#include "steps/columns.hpp"

#include <fmt/format.h>

#include <cmath>

#include "bounds/rounding.hpp"
#include "sketchmul/error.hpp"
#include "source/reduce.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

constexpr int most_measuring_passes = 4;

ColumnMoments no_moments(Index width) {
  return {Matrix<double>::zeros(5, width)};
}

/// Adds to the moments of the columns from `first` on.
template <class T>
void measure_side(Context& context, const Source<T>& source, const MeasureColumns<T>& step,
                  Index first, ColumnMoments& all) {
  const double* origin = step.origin.data() + first;
  const double* scale = step.scale.data() + first;
  if (source.sparse())
    return sparse_column_totals(*source.sparse(), origin, scale, all.totals(first));
  const Range terms{0, source.terms()};
  const Index block = terms_per_block<T>(source.width(), Index{8} << 20U);
  std::vector<Tile<T>> scratch(context.threads());
  reduce_in_order(
      context, terms.pieces(block), [&] { return no_moments(all.rows.cols()); },
      [&](Index task, ColumnMoments& part, int worker) {
        fill(part.rows.view(), 0);
        const MatrixView<const T> rows = source.read(terms.piece(task, block), scratch[worker]);
        ColumnMoments run = no_moments(all.rows.cols());
        for (Index i = 0; i < rows.rows; i += measuring_run<T>) {
          fill(run.rows.view().row_range(0, 2), 0);
          add_column_totals<T>(rows.row_range(i, std::min(measuring_run<T>, rows.rows - i)), origin,
                               scale, run.totals(first));
          part.merge(run);
        }
      },
      [&](Index /*task*/, const ColumnMoments& part) { all.merge(part); });
}

/// Moves the origin and scale of each column whose variance lost digits, and says if any did.
template <class T>
bool adjust(ColumnTotals totals, double terms, std::vector<double>& origin,
            std::vector<double>& scale) {
  constexpr double most_cancellation = std::is_same_v<T, float> ? 1e6 : 8;
  bool adjusted = false;
  for (std::size_t j = 0; j < origin.size(); ++j) {
    const double largest = totals.largest[j];
    const double mean = totals.sums[j] / terms;
    if (largest == 0 || !std::isfinite(largest)) continue;
    if (largest < 0x1p-400 || largest > 0x1p400) {
      scale[j] =
          std::ldexp(1.0, std::clamp(std::ilogb(scale[j]) - std::ilogb(largest), -1000, 1000));
      adjusted = true;
    } else if (totals.squares[j] > most_cancellation * (totals.squares[j] - terms * mean * mean)) {
      origin[j] += mean / scale[j];
      adjusted = true;
    }
  }
  return adjusted;
}

/// Sets one side's map from its moments, raises the problem's `scale_error` to cover it, and
/// returns its constant columns.
template <class T>
std::vector<Index> map_to_standard(Context& context, Problem<T>& problem, Side<T>& side,
                                   ColumnTotals totals, const double* origin, const double* scale) {
  const Source<T>& source = *side.source;
  const auto terms = static_cast<double>(source.terms());
  std::vector<Index> constant;
  for (Index j = 0; j < source.width(); ++j) {
    if (totals.largest[j] == 0 && totals.sums[j] == 0) {
      constant.push_back(j);
      side.map.scale()[j] = 0;
      continue;
    }
    const double mean = totals.sums[j] / terms;
    const double variance = totals.squares[j] / terms - mean * mean;
    const double inverse = scale[j] / std::sqrt(variance);
    const T shift = static_cast<T>(origin[j] + mean / scale[j]);
    const bool fits = inverse < std::numeric_limits<T>::max() && static_cast<T>(inverse) > 0 &&
                      totals.largest[j] / scale[j] < std::numeric_limits<T>::max() / 2;
    if (!fits) {
      require_finite(context, problem);
      throw DataError(
          fmt::format("the spread of column {} of {} is too {} for its type; rescale it", j,
                      source.name().matrix, inverse > 1 ? "small" : "large"));
    }
    const double cancelled = mean * mean / variance;
    const double summing = rounding_error<double>(measuring_depth<T>) *
                           (1 + cancelled + 2 * std::sqrt(cancelled * (1 + cancelled)));
    const double cast = std::max(std::abs(static_cast<T>(inverse) / inverse - 1), unit_roundoff<T>);
    problem.scale_error = std::max(problem.scale_error, summing + 2 * cast);
    side.map.shift()[j] = shift;
    side.map.scale()[j] = static_cast<T>(inverse);
    side.map.offset()[j] = static_cast<T>(((shift - origin[j]) - mean / scale[j]) * inverse);
  }
  return constant;
}

}  // namespace

template <class T>
void centre_roughly(Context& context, Problem<T>& problem) {
  const std::vector<Tile<T>> rows =
      gather_terms(context, problem, evenly_spaced(problem.shape().terms, rough_centring_terms));
  for (std::size_t s = 0; s < rows.size(); ++s) {
    problem.sides[s].map = ColumnMap<T>(rows[s].cols());
    shift_to_mean<T>(problem.sides[s].map, rows[s].view());
  }
  problem.mapped = true;
}

void ColumnMoments::merge(const ColumnMoments& other) {
  const Index width = rows.cols();
  double* const highs = rows.data();
  double* const lows = highs + 3 * width;
  const double* const more = other.rows.data();
#pragma omp simd
  for (Index j = 0; j < 2 * width; ++j) {
    // Kahan's sum.
    const double part = more[j] + (lows[j] + more[3 * width + j]);
    const double sum = highs[j] + part;
    lows[j] = part - (sum - highs[j]);
    highs[j] = sum;
  }
  for (Index j = 0; j < width; ++j) rows(2, j) = std::max(rows(2, j), other.rows(2, j));
}

template <class T>
ColumnMoments MeasureColumns<T>::run(Context& context, const Chunk<T>& chunk) const {
  ColumnMoments all = no_moments(std::ssize(origin));
  context.stage("measuring columns");
  Index first = 0;
  for (const Side<T>& side : chunk.problem.sides) {
    measure_side(context, *side.source, *this, first, all);
    first += side.source->width();
  }
  return all;
}

template <class T>
std::vector<std::vector<Index>> standardise(Call& call, Problem<T>& problem) {
  const auto terms = static_cast<double>(problem.shape().terms);
  centre_roughly(call.context, problem);
  MeasureColumns<T> step;
  for (Side<T>& side : problem.sides) {
    step.origin.insert(step.origin.end(), side.map.shift(),
                       side.map.shift() + side.source->width());
  }
  step.scale.assign(step.origin.size(), 1);
  ColumnMoments moments;
  int passes = 0;
  do {
    moments = run_step<T>(call.context, {problem}, step);
    ++passes;
  } while (passes < most_measuring_passes &&
           adjust<T>(moments.totals(), terms, step.origin, step.scale));
  call.passes += passes;
  problem.map_roundings = standardising_roundings;

  std::vector<std::vector<Index>> constant;
  Index first = 0;
  for (Side<T>& side : problem.sides) {
    constant.push_back(map_to_standard(call.context, problem, side, moments.totals(first),
                                       step.origin.data() + first, step.scale.data() + first));
    first += side.source->width();
  }
  return constant;
}

template void centre_roughly(Context&, Problem<float>&);
template struct MeasureColumns<float>;
template std::vector<std::vector<Index>> standardise(Call&, Problem<float>&);
template void centre_roughly(Context&, Problem<double>&);
template struct MeasureColumns<double>;
template std::vector<std::vector<Index>> standardise(Call&, Problem<double>&);

}  // namespace sketchmul
