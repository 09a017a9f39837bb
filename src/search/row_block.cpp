#include "search/row_block.hpp"

#include <boost/sort/pdqsort/pdqsort.hpp>

namespace sketchmul {
namespace {

/// Rows of a matrix in memory that have to be copied are held in blocks of this size, or of an
/// eighth of the matrix. Smaller blocks would be made ready again too often.
constexpr double least_copied_bytes = 128e6;
/// A row's pointers, numbers and key, as they are read and again in order.
constexpr Index bookkeeping_bytes = 96;

struct KeyedRow {
  double key;
  std::int32_t piece;
  std::int32_t row;

  bool operator<(const KeyedRow& other) const {
    return std::tie(key, piece, row) < std::tie(other.key, other.piece, other.row);
  }
};

/// The best dot products are with the longest rows, so those come first.
template <class T>
std::vector<double> keys_of(const Search<T>& search, const Strategy<T>& strategy,
                            const ReadyRows<T>& rows, Tile<float>& placed) {
  constexpr Index step = 16;
  placed.reserve(step, strategy.frame.width());
  std::vector<double> keys(rows.count());
  const Range all{0, rows.count()};
  for (Index p = 0; p < all.pieces(step); ++p) {
    const Range few = all.piece(p, step);
    for (Index i = 0; i < few.count; ++i) {
      keys[few.first + i] = -strategy.frame.place(rows, few.first + i, placed.row(i));
    }
    if (search.query.metric != Metric::dot)
      strategy.order.find_keys(placed.top(few.count), &keys[few.first]);
  }
  return keys;
}

}  // namespace

template <class T>
RowBlock<T>::RowBlock(Search<T>& search, const Strategy<T>& strategy, const Source<T>& source,
                      Range range, BlockSides sides) {
  Context& context = search.context;
  const Index step = terms_per_block<T>(source.width(), Index{1} << 18U);
  readers_.resize(range.pieces(step), RowReader<T>(search));
  std::vector<std::vector<double>> found(readers_.size());
  std::vector<std::pair<Tile<T>, Tile<float>>> scratch(context.threads());
  context.for_each(range.pieces(step), [&](Index task, int worker) {
    auto& [read, placed] = scratch[worker];
    const ReadyRows<T>& ready =
        readers_[task].read(source, range.piece(task, step), read, search.unmatched(source));
    found[task] = keys_of(search, strategy, ready, placed);
  });

  std::vector<KeyedRow> order;
  order.reserve(range.count);
  for (std::int32_t piece = 0; piece < std::ssize(found); ++piece) {
    for (std::int32_t i = 0; i < std::ssize(found[piece]); ++i)
      order.push_back({found[piece][i], piece, i});
  }
  boost::sort::pdqsort(order.begin(), order.end());
  rows.resize(std::ssize(order));
  keys.reserve(order.size());
  for (const KeyedRow& keyed : order) {
    rows.set(std::ssize(keys), readers_[keyed.piece].ready(), keyed.row);
    keys.push_back(keyed.key);
  }
  if (strategy.plan.format && rows.count() > 0) {
    packed.emplace(search, strategy, rows, sides);
  }
}

template <class T>
Index RowBlock<T>::most_rows(const Search<T>& search, const ScreenPlan& plan,
                             const Source<T>& source) {
  const bool copied = RowReader<T>(search).copies(source);
  const auto copy = static_cast<double>(copied ? source.width() * sizeof(T) : 0);
  const double row_bytes =
      copy +
      static_cast<double>(2 * PackedRows::bytes_per_row(plan, source.width()) + bookkeeping_bytes);
  const auto all = static_cast<double>(source.terms());
  // Two blocks are held at once.
  double most = std::min(source.workspace(), memory_limit() / 3) / 2 / row_bytes;
  if (copied && source.dense() && copy * all > 2 * least_copied_bytes) {
    most = std::min(most, std::max(least_copied_bytes / copy, all / 8));
  }
  const auto blocks = static_cast<Index>(std::ceil(all / std::clamp(most, 1.0, all)));
  return ceil_div(source.terms(), blocks);
}

template struct RowBlock<float>;
template struct RowBlock<double>;

}  // namespace sketchmul
