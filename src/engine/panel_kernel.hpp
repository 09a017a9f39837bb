#pragma once

#include <memory>
#include <span>

#include "engine/arithmetic.hpp"
#include "engine/panel_loader.hpp"
#include "kernels/packed_panel.hpp"

namespace sketchmul {

/// The arithmetic that multiplies a loader's terms, one panel at a time. A panel is handed over in
/// slices, each while it is in cache. Each thread that works alone has its own kernel.
template <class T>
class PanelKernel {
 public:
  virtual ~PanelKernel() = default;

  /// The most terms that a panel should have: whole slices.
  virtual Index depth() const = 0;
  /// The most terms in a slice.
  virtual Index slice() const { return slice_terms; }
  virtual std::vector<ResultTile> tiles(int threads) const = 0;

  /// Whether so many terms should be loaded first and then offered to `borrow`.
  virtual bool wants_whole(Index /*terms*/) const { return false; }
  /// Offers a whole panel where it lies. If it is accepted, there are no slices.
  virtual bool borrow(Context& /*context*/, Panel<const T> /*panel*/, Index /*first_term*/) {
    return false;
  }
  virtual void start(Index slices) = 0;
  /// From one to `slice()` contiguous rows, which are padded unless they are the loader's
  /// `in_place`. No other slice has the same `first_term`. Called by many threads at once.
  virtual void take(Panel<const T> rows, Index slice, Index first_term) = 0;
  /// `counts` has the rows of each slice. Those with none were not taken.
  virtual void finish(Context& /*context*/, std::span<const Index> /*counts*/) {}

  /// out = alpha·(that tile of the panel's product) + beta·out. Called by many threads at once.
  virtual void multiply(MatrixView<T> out, const ResultTile& tile, double alpha, double beta,
                        int worker) = 0;
  /// The `RoundingRow`s of all terms since it was last asked, if it rounds them to integers.
  virtual Matrix<double> take_totals() { return {}; }
};

/// A panel of plain rows.
template <class U>
class RowPanel {
 public:
  explicit RowPanel(const ProductShape& shape) : shape_(shape) {}

  void reserve(Index slices) {
    left_.reserve(slices * slice_terms, shape_.rows);
    if (!shape_.symmetric) right_.reserve(slices * slice_terms, shape_.cols);
  }
  Panel<U> all() { return {left_.view(), shape_.symmetric ? left_.view() : right_.view()}; }
  Panel<U> slice(Index slice, Index count) { return all().rows({slice * slice_terms, count}); }
  /// The rows of all slices, moved together.
  Panel<U> closed(std::span<const Index> counts) {
    return all().rows({0, close_gaps(all(), {counts.begin(), counts.end()}, slice_terms)});
  }

 private:
  ProductShape shape_;
  Tile<U> left_;
  Tile<U> right_;
};

/// For int8 and int16. A symmetric product uses one rounded copy on both sides, and so stays
/// semidefinite.
template <class T>
std::unique_ptr<PanelKernel<T>> integer_panels(Arithmetic arithmetic, const ProductShape& shape,
                                               int threads, std::uint64_t seed);

/// For T, or for float32. Unless it is T, the loader must have a `load`.
template <class T>
std::unique_ptr<PanelKernel<T>> float_panels(Precision precision, const ProductShape& shape,
                                             int threads);

}  // namespace sketchmul
