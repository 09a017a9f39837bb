#pragma once

#include "search/dense_rows.hpp"

namespace sketchmul {

/// Where the screen sees rows from: z = factor·row − origin, in float32. A cosine's rows are first
/// brought to unit length. Any frame is sound; a good one makes z short and float32 roomy.
template <class T>
class Frame {
 public:
  /// Centres the frame on some typical rows, if the metric allows it.
  Frame(const Search<T>& search, const ReadyRows<T>& typical);

  Index width() const { return std::ssize(origin_); }

  /// Writes z, and returns ‖z‖². If that is too large for float32 to work with, or not a number, z
  /// is zero instead and the result is infinite.
  double place(const ReadyRows<T>& rows, Index i, float* z) const;

  /// A floor in the screen's units, where a distance δ becomes −δ²/2.
  double level(T floor) const {
    const double lowered = static_cast<double>(floor) - std::numeric_limits<T>::denorm_min();
    if (metric_ != Metric::euclidean) return lowered * factor_ * factor_;
    const double distance = lowered * scale_ * factor_;
    return -distance * distance / 2;
  }

  /// The most that underflow in T can change a score, in the screen's units.
  double underflow() const {
    return static_cast<double>(width()) * std::numeric_limits<T>::min() * factor_ * factor_;
  }

 private:
  double factor_of(const ReadyRows<T>& rows, Index i) const {
    return is_angular(metric_) ? 1 / std::sqrt(static_cast<double>(rows.squares[i])) : factor_;
  }

  Metric metric_;
  double scale_;
  double factor_ = 1;
  std::vector<double> origin_;
};

}  // namespace sketchmul
