#pragma once

#include <cmath>

#include "kernels/screen.hpp"

// The inequality of a search's screen, which docs/proofs.md proves. For any two rows, in the
// screen's units,
//
//     their similarity as it is computed ≤ their integer product + marginᵢ·marginⱼ + offsetᵢ +
//     offsetⱼ.
namespace sketchmul {

/// The most that a similarity can be, for rows with these squared lengths and a dot product of at
/// most `product`. `slack` is relative, and covers the rounding of the lengths and of the score.
inline double most_similarity(ScoreKind kind, double product, double a, double b, double slack) {
  if (kind == ScoreKind::dot) return product;
  if (kind == ScoreKind::cosine) return product / std::sqrt(a * b);
  return -std::sqrt(std::max((1 - slack) * (a + b) - 2 * product, 0.0));
}

/// What is known of a row z, its coordinates c = Vz, and their rounding ĉ.
struct RowSquares {
  double length;       ///< ‖z‖²
  double coordinates;  ///< ‖c‖²
  double error;        ///< ‖c − ĉ‖², as float32 gives it.
};

struct MarginInputs {
  Scoring scoring;
  Index directions;  ///< Zero if V is the identity.
  Index runs;        ///< Of the integer product.
  double roundoff;   ///< The unit roundoff of the input's type.
  double underflow;  ///< The most that underflow changes a score, in the screen's units.
  /// Any positive number is sound. The margin is least if it is the usual ‖c − ĉ‖ / ‖c‖.
  double balance;
};

class Margin {
 public:
  explicit Margin(const MarginInputs& in) : in_(in) {
    const auto width = static_cast<double>(in.scoring.width);
    const double longest_sum =
        std::min<double>(width, score_run<float>) + width / score_run<double>;
    score_error_ = std::expm1((longest_sum + 16) * in.roundoff);
    slack_ = score_error_ + 2 * static_cast<double>(in.runs + 8) * u + width * 0x1p-52;
    axis_drift_ = std::expm1((width + 2) * u);
    drift_ = axis_drift_ * std::sqrt(static_cast<double>(in.directions));
  }

  float of_row(const RowSquares& row) const {
    const double length = std::sqrt(row.length) * (1 + 2 * u);
    const double coordinates = std::sqrt(row.coordinates) * (1 + 2 * u);
    const double inside = std::max(coordinates * (1 - 4 * u) - drift_ * length, 0.0);
    const double residual =
        in_.directions > 0 ? std::max(length * length - inside * inside, 0.0) : 0;
    const double error =
        std::sqrt(row.error) * (1 + 0x1p-10) + 2 * u * coordinates + drift_ * length;
    const double size = coordinates + error;
    const double rounding = slack_ * std::pow(std::max(length, size), 2) + in_.underflow + 0x1p-80;
    const double squared =
        residual + error * error / in_.balance + in_.balance * size * size + rounding;
    return static_cast<float>(std::sqrt(squared) * (1 + 8 * u));
  }

  float offset(double squared_length) const {
    return static_cast<float>(exact_offset(squared_length));
  }

  /// For any two rows, the similarity is at most their two box offsets less ‖z₁ − z₂‖² / 2.
  float box_offset(double squared_length) const {
    const double most = exact_offset(squared_length) + (0.5 + slack_) * squared_length;
    return static_cast<float>((most + in_.underflow + 0x1p-80) * (1 + 8 * u));
  }

  /// How far a row's coordinate along one axis, as float32 gives it, can be from the true one.
  double axis_error(double squared_length) const {
    return (axis_drift_ + 4 * u) * std::sqrt(squared_length) + 0x1p-100;
  }

  /// The test that a distance from the integer product is within `rtol` of itself. The screen's
  /// units are `factor` times the input's.
  DistanceEstimate estimate(double rtol, double factor) const {
    const ScoreKind kind = in_.scoring.kind;
    const bool root = kind == ScoreKind::distance;
    // Rows at unit length are so only within ε/2, which moves a squared distance s by ε·s + ε².
    const double unit_error = is_angular(kind) ? score_error_ : 0;
    const double of_square = (root ? rtol * (2 - rtol) : rtol) - 4 * unit_error - 16 * u;
    // An error of at most share·estimate is at most of_square·truth.
    const double share = of_square > 0 ? of_square / (1 + of_square) : 0;
    const double unit = is_angular(kind) ? 0.5 : 1 / factor;
    return {static_cast<float>(share),
            static_cast<float>(slack_),
            static_cast<float>(2 * unit_error * unit_error),
            root,
            {unit, kind == ScoreKind::squared_distance ? unit : 1}};
  }

 private:
  static constexpr double u = 0x1p-24;

  double exact_offset(double squared_length) const {
    if (in_.scoring.kind == ScoreKind::dot) return 0;
    const double of_unit_row = is_angular(in_.scoring.kind) ? 0.5 + 2 * score_error_ + 4 * u : 0;
    return of_unit_row - (0.5 - slack_) * squared_length;
  }

  MarginInputs in_;
  double score_error_;  ///< Of a score in full, over the product of the rows' lengths.
  double slack_;        ///< That, and every rounding of the screen's own.
  double axis_drift_;   ///< Of one entry of Vz in float32, over ‖z‖.
  double drift_;        ///< Of all of them.
};

}  // namespace sketchmul
