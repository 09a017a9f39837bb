#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "sketchmul/product.hpp"

namespace sketchmul {

struct StreamOptions {
  bool center = false;  ///< Whether the mean of all the rows is subtracted from each.
  /// Sets this accumulator's random numbers apart from those of others. A fresh one when absent.
  std::optional<std::uint64_t> stream = {};
};

/// XᵀX, not divided by the rows, for an X that arrives in blocks of rows and is seen only once.
/// Its memory does not grow with the rows. A call that throws leaves it as it was.
template <class T>
class GramAccumulator {
 public:
  explicit GramAccumulator(Index columns, const Options& options = {}, StreamOptions stream = {});
  GramAccumulator(GramAccumulator&&) noexcept;
  GramAccumulator& operator=(GramAccumulator&&) noexcept;
  ~GramAccumulator();

  /// Blocks may have any size. With no tolerance, that changes nothing but rounding.
  void update(const Operand<T>& block);

  /// Adds the other's rows. If it has its columns in another order, column j of this one is its
  /// column order[j]. Throws ArgumentError if some stream has gone into both.
  void merge(const GramAccumulator& other, std::span<const Index> order = {});

  /// The bound holds with probability 1 − delta whether or not the report says `converged`.
  Result<T> result() const;

  Index rows() const;
  Index columns() const;
  std::uint64_t stream() const;

  /// The state as bytes, which this and every later version can read in either precision.
  std::string serialize() const;
  /// Throws DataError if the bytes are damaged, or are of a later version.
  static GramAccumulator deserialize(std::string_view bytes, std::optional<int> threads = {},
                                     const ProgressCallback& progress = {});

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace sketchmul
