#pragma once

#include <cstdint>

#include "core/range.hpp"

namespace sketchmul {

/// Walks over the data that a kernel will need next, a few cache lines for each step of its
/// arithmetic, so that memory and arithmetic overlap.
class Prefetcher {
 public:
  Prefetcher() = default;
  template <class T>
  Prefetcher(MatrixView<const T> view, int lines_per_step) : lines_per_step_(lines_per_step) {
    if (view.col_stride != 1) view = view.transposed();
    if (view.col_stride != 1 || view.empty()) return;
    run_bytes_ = view.cols * static_cast<Index>(sizeof(T));
    stride_bytes_ = view.row_stride * static_cast<Index>(sizeof(T));
    runs_left_ = view.rows;
    run_ = reinterpret_cast<const char*>(view.data);
  }

  bool done() const { return runs_left_ == 0; }

  void step() {
    for (int i = 0; i < lines_per_step_ && runs_left_ > 0; ++i) {
      if (offset_ < run_bytes_) {
        __builtin_prefetch(run_ + offset_, 0, 2);
        offset_ += 64;
        continue;
      }
      // A run that starts inside a line ends in one more.
      __builtin_prefetch(run_ + run_bytes_ - 1, 0, 2);
      offset_ = 0;
      if (--runs_left_ > 0) run_ += stride_bytes_;
    }
  }

 private:
  const char* run_ = nullptr;
  Index offset_ = 0;
  Index run_bytes_ = 0;
  Index stride_bytes_ = 0;
  Index runs_left_ = 0;
  int lines_per_step_ = 0;
};

}  // namespace sketchmul
