#include "product/columns.hpp"

#include <fmt/core.h>

#include <cmath>

#include "kernels/sweeps.hpp"
#include "pass/finite.hpp"
#include "pass/reduce.hpp"
#include "product/sparse_columns.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

/// For each column, totals of d = (x − origin)·scale.
struct Moments {
  explicit Moments(Index width) : rows(Matrix<double>::zeros(3, width)) {}
  ColumnTotals totals() { return {&rows(0, 0), &rows(1, 0), &rows(2, 0)}; }

  Matrix<double> rows;
};

template <class T>
Moments measure_columns(Context& context, const Source<T>& source,
                        const std::vector<double>& origin, const std::vector<double>& scale) {
  const Range terms{0, source.terms()};
  const Index width = source.width();
  const Index block = terms_per_block<T>(width, Index{8} << 20U);
  std::vector<Tile<T>> scratch(context.threads());
  Moments all(width);
  if (source.sparse()) {
    sparse_column_totals(*source.sparse(), origin.data(), scale.data(), all.totals());
    return all;
  }
  context.stage("measuring columns");
  reduce_in_order(
      context, terms.pieces(block), [&] { return Moments(width); },
      [&](Index task, Moments& part, int worker) {
        fill(part.rows.view(), 0);
        add_column_totals<T>(source.read(terms.piece(task, block), scratch[worker]), origin.data(),
                             scale.data(), part.totals());
      },
      [&](Index /*task*/, const Moments& part) {
        add_to<double>(all.rows.view().row_range(0, 2), part.rows.view().row_range(0, 2));
        for (Index j = 0; j < width; ++j)
          all.rows(2, j) = std::max(all.rows(2, j), part.rows(2, j));
      });
  return all;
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
      scale[j] *= largest < 1 ? 0x1p600 : 0x1p-600;
      adjusted = true;
    } else if (totals.squares[j] > most_cancellation * (totals.squares[j] - terms * mean * mean)) {
      origin[j] += mean / scale[j];
      adjusted = true;
    }
  }
  return adjusted;
}

}  // namespace

template <class T>
void shift_to_mean(ColumnMap<T>& map, ConstView<T> rows) {
  if (rows.empty()) return;
  const std::vector<double> first(rows.row(0), rows.row(0) + rows.cols);
  const std::vector<double> scale(rows.cols, 1 / static_cast<double>(rows.rows));
  Moments moments(rows.cols);
  add_column_totals<T>(rows, first.data(), scale.data(), moments.totals());
  for (Index j = 0; j < rows.cols; ++j)
    map.shift()[j] = static_cast<T>(first[j] + moments.rows(0, j));
}

template <class T>
ColumnMap<T> rough_centring(const Source<T>& source) {
  const Index count = std::min<Index>(source.terms(), 64);
  std::vector<Index> terms(count);
  for (Index i = 0; i < count; ++i) terms[i] = i * source.terms() / count;
  Tile<T> rows(count, source.width());
  source.gather(terms, rows.view());
  ColumnMap<T> map(source.width());
  shift_to_mean<T>(map, rows.view());
  return map;
}

template <class T>
std::vector<Index> standardise(Call& call, Side<T>& side) {
  const Source<T>& source = *side.source;
  const auto terms = static_cast<double>(source.terms());
  side.map = rough_centring(source);
  std::vector<double> origin(side.map.shift(), side.map.shift() + source.width());
  std::vector<double> scale(source.width(), 1);
  Moments moments(0);
  int passes = 0;
  do {
    moments = measure_columns(call.context, source, origin, scale);
    ++passes;
  } while (passes < 3 && adjust<T>(moments.totals(), terms, origin, scale));
  call.passes += passes;

  const ColumnTotals totals = moments.totals();
  std::vector<Index> constant;
  for (Index j = 0; j < source.width(); ++j) {
    if (totals.largest[j] == 0 && totals.sums[j] == 0) {
      constant.push_back(j);
      side.map.scale()[j] = 0;
      continue;
    }
    const double mean = totals.sums[j] / terms;
    const double inverse = scale[j] / std::sqrt(totals.squares[j] / terms - mean * mean);
    const T shift = static_cast<T>(origin[j] + mean / scale[j]);
    const bool fits = inverse < std::numeric_limits<T>::max() && inverse > 0 &&
                      totals.largest[j] / scale[j] < std::numeric_limits<T>::max() / 2;
    if (!fits) {
      require_finite(call.context, source);
      throw DataError(
          fmt::format("the spread of column {} of {} is too {} for its type; rescale it", j,
                      source.name().matrix, inverse > 1 ? "small" : "large"));
    }
    side.map.shift()[j] = shift;
    side.map.scale()[j] = static_cast<T>(inverse);
    side.map.offset()[j] = static_cast<T>(((shift - origin[j]) - mean / scale[j]) * inverse);
  }
  return constant;
}

template void shift_to_mean<float>(ColumnMap<float>&, ConstView<float>);
template void shift_to_mean<double>(ColumnMap<double>&, ConstView<double>);
template ColumnMap<float> rough_centring(const Source<float>&);
template ColumnMap<double> rough_centring(const Source<double>&);
template std::vector<Index> standardise(Call&, Side<float>&);
template std::vector<Index> standardise(Call&, Side<double>&);

}  // namespace sketchmul
