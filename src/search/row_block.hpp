#pragma once

#include "search/packed_rows.hpp"

namespace sketchmul {

/// As many consecutive rows as memory allows, ready to be scored and screened, with like rows
/// side by side.
template <class T>
struct RowBlock {
  RowBlock(Search<T>& search, const Strategy<T>& strategy, const Source<T>& source, Range range,
           BlockSides sides);

  /// How many rows of a source a block may have.
  static Index most_rows(const Search<T>& search, const ScreenPlan& plan, const Source<T>& source);

  ReadyRows<T> rows;
  std::vector<double> keys;          ///< Ascending, one for each row.
  std::optional<PackedRows> packed;  ///< If the plan has a screen.

 private:
  std::vector<RowReader<T>> readers_;
};

}  // namespace sketchmul
