#pragma once

#include <optional>
#include <span>
#include <string>

#include "job.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::cli {

/// A flag that names a file with a weight for each row.
class WeightFlag {
 public:
  void declare(Flags& flags, const std::string& name, const std::string& help) {
    flags.option(name, "FILE", path_, help);
  }

  /// The weights, which last as long as this object, if the flag was given. Their file is read by
  /// itself: the flags that describe a table are for the matrices.
  std::optional<std::span<const double>> read(Job& job) {
    if (!path_) return std::nullopt;
    weights_ = load<double>(*path_, {.threads = job.threads(), .progress = job.progress()});
    if (weights_.rows() > 1 && weights_.cols() > 1) {
      throw ShapeError(*path_ + " must hold one row or one column of weights");
    }
    return std::span(weights_.data(), weights_.size());
  }

 private:
  std::optional<std::string> path_;
  Matrix<double> weights_;
};

}  // namespace sketchmul::cli
