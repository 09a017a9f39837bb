#pragma once

#include <cmath>

#include "source/finite.hpp"
#include "source/moments.hpp"

// Input near the ends of the range, whose answer is within it. Powers of two round nothing.
namespace sketchmul {

/// The largest magnitude in each column, from one pass. Throws DataError at a NaN or an infinity.
template <class T>
std::vector<double> column_maxima(Context& context, const Source<T>& source) {
  const std::vector<double> zeros(source.width());
  const std::vector<double> ones(source.width(), 1);
  const Matrix<double> sums = sum_columns(context, source, zeros.data(), ones.data()).rows;
  const std::span squares(sums.view().row(ColumnSums::squares), zeros.size());
  if (!std::ranges::all_of(squares, [](double sum) { return std::isfinite(sum); })) {
    require_finite(context, source);
  }
  const double* const largest = sums.view().row(ColumnSums::farthest);
  return {largest, largest + source.width()};
}

/// The power of two that brings a magnitude near 1, as far as `T` holds it.
template <class T>
double unit_scale(double magnitude) {
  constexpr int most = std::numeric_limits<T>::max_exponent - 2;
  return magnitude == 0 ? 1 : std::ldexp(1.0, -std::clamp(std::ilogb(magnitude), -most, most));
}

/// A multiple of an operand, converted as it is read.
template <class T>
class Multiple final : public Stored<T> {
 public:
  Multiple(const Operand<T>& x, double scale) : x_(x), scale_(scale) {}

  /// It lasts as long as this object. A source that is made of it needs neither.
  Operand<T> operand() const {
    return scale_ == 1 ? x_ : StoredView<T>{this, x_.rows(), x_.cols()};
  }

  std::unique_ptr<Source<T>> source(bool by_columns, SourceName name) const override {
    const std::shared_ptr<Source<T>> plain = make_source(x_, {name.matrix, by_columns});
    auto view = view_of<T>(*plain, {.scales = std::vector(plain->width(), scale_)}, name);
    view->keep(plain);
    return view;
  }

 private:
  Operand<T> x_;
  double scale_;
};

/// Returns call(scale), which works on that multiple of A. The scale is 1, unless a sum of finite
/// entries then leaves the range. It moves them just far enough from its end, to keep the others.
template <class T, class Call>
auto within_range(Context& context, const Operand<T>& a, Call call) {
  try {
    return call(1.0);
  } catch (const DataError&) {
    // This also finds the place of a NaN, which centring spreads over its column.
    const double largest = std::ranges::max(column_maxima(context, *make_source(a, {"A"})));
    const double room = std::is_same_v<T, float> ? 0x1p32 : 0x1p64;
    const bool near_underflow = largest <= 1e-30;
    return call(near_underflow ? room : 1 / room);
  }
}

}  // namespace sketchmul
