#pragma once

#include <memory>
#include <span>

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
  /// How many panels may be added up in the result before it must move into a total in float64.
  virtual Index panels_per_carry() const { return 1; }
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
};

/// A panel of plain rows, for the kernels that call a library.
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

/// What the kernels with a packed panel share.
template <class T, class U>
class PackedKernelBase : public PanelKernel<T> {
 public:
  PackedKernelBase(const ProductShape& shape, Index depth) : shape_(shape), depth_(depth) {}

  Index depth() const final { return depth_; }

  std::vector<ResultTile> tiles(int threads) const final {
    // The right strips of a tile stay in the second-level cache while the left ones pass by.
    constexpr Index cached_bytes = Index{400} << 10U;
    using Right = typename PackedPanel<U>::Right;
    const Index strip_bytes = depth_ / slice_terms * Right::slice_size * Index{sizeof(U)};
    return tile_by_columns(shape_, threads, Right::width,
                           std::max<Index>(cached_bytes / strip_bytes, 1));
  }

  void start(Index slices) final { panel_.reserve(shape_.rows, shape_.cols, slices); }

 protected:
  /// Calls pack(side, the sides that it is packed for), once if both are the same.
  template <class Pack>
  void for_each_side(Pack pack) const {
    pack(0, PanelSides{true, shape_.symmetric});
    if (!shape_.symmetric) pack(1, PanelSides{false, true});
  }
  PackedTarget<T> target(MatrixView<T> out, const ResultTile& tile, double alpha,
                         double beta) const {
    return {out, tile.rows.first, tile.cols.first, shape_.symmetric, alpha, beta};
  }
  PackedPanel<U>& panel() { return panel_; }

 private:
  ProductShape shape_;
  Index depth_;
  PackedPanel<U> panel_;
};

}  // namespace sketchmul
