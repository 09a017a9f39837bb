#include "search/matcher.hpp"

#include <bit>

#include "search/screen_costs.hpp"

namespace sketchmul {
namespace {

static_assert(patch_side == integer_block && patch_side % hit_width == 0);

template <class Visit>
void for_each_bit(std::uint64_t bits, Visit visit) {
  for (; bits != 0; bits &= bits - 1) visit(Index{std::countr_zero(bits)});
}

/// A bar is a row's floor in the screen's units, less its offset.
template <class T, class Floor>
void find_bars(const Frame<T>& frame, const RowBlock<T>& block, const PackedRows& packed,
               Range rows, Floor floor_of, std::vector<float>& bars) {
  bars.assign(round_up(rows.count, patch_side), INFINITY);
  for (Index i = 0; i < rows.count; ++i) {
    const double level = frame.level(floor_of(block.rows.numbers[rows.first + i]));
    bars[i] = static_cast<float>(level - packed.offset(rows.first + i));
  }
}

}  // namespace

template <class T>
Matcher<T>::Matcher(Search<T>& search)
    : search_(search),
      scoring_(scoring_for(search)),
      crowd_(static_cast<Index>(patch_side * patch_side * costs_of(search).in_patch() /
                                costs_of(search).alone())) {}

template <class T>
void Matcher<T>::score_all(const ReadyRows<T>& left, Range rows, const ReadyRows<T>& right,
                           Range cols, bool distinct) {
  for (Index i = 0; i < rows.pieces(patch_side); ++i) {
    for (Index j = distinct ? i : 0; j < cols.pieces(patch_side); ++j) {
      score_one_patch(left, rows.piece(i, patch_side), right, cols.piece(j, patch_side),
                      distinct && i == j);
    }
  }
}

template <class T>
void Matcher<T>::score_one_patch(const ReadyRows<T>& left, Range rows, const ReadyRows<T>& right,
                                 Range cols, bool distinct) {
  const Index* const is = &left.numbers[rows.first];
  const Index* const js = &right.numbers[cols.first];
  PatchFloors<T> floors;
  floors.absolute = search_.query.absolute;
  for (Index r = 0; r < rows.count; ++r) floors.left[r] = search_.left_floor(is[r]);
  std::fill_n(floors.right, patch_side, std::numeric_limits<T>::infinity());
  for (Index c = 0; search_.mirrored() && c < cols.count; ++c)
    floors.right[c] = search_.right_floor(js[c]);
  Patch<T>& patch = *patch_;
  score_patch(scoring_, left.list(rows), right.list(cols), floors, patch);
  multiplied_ += distinct ? rows.count * (rows.count - 1) / 2 : rows.count * cols.count;

  std::uint64_t by_column[patch_side] = {};
  for (Index r = 0; r < rows.count; ++r) {
    const std::uint64_t wanted = distinct ? ~std::uint64_t{1} << r : ~std::uint64_t{0};
    for_each_bit(patch.for_left[r] & wanted, [&](Index c) {
      offers_.push_back(search_.left_offer(is[r], js[c], patch.scores[r][c]));
    });
    for_each_bit(patch.for_right[r] & wanted,
                 [&](Index c) { by_column[c] |= std::uint64_t{1} << r; });
  }
  for (Index c = 0; search_.mirrored() && c < cols.count; ++c) {
    for_each_bit(by_column[c], [&](Index r) {
      offers_.push_back(search_.right_offer(is[r], js[c], patch.scores[r][c]));
    });
  }
  offered_ += std::ssize(offers_);
  search_.submit(offers_);
}

template <class T>
void Matcher<T>::screen_all(const Frame<T>& frame, const RowBlock<T>& left, Range rows,
                            const RowBlock<T>& right, Range cols) {
  if (!left.packed || !right.packed) return score_all(left.rows, rows, right.rows, cols);
  const auto left_floor = [&](Index i) { return search_.left_floor(i); };
  const auto right_floor = [&](Index j) { return search_.right_floor(j); };
  const auto room =
      static_cast<std::size_t>(patch_side * round_up(cols.count, patch_side) / hit_width);
  if (hits_.size() < room) hits_.resize(room);
  for (Index b = 0; b < rows.pieces(patch_side); ++b) {
    const Range band = rows.piece(b, patch_side);
    find_bars(frame, left, *left.packed, band, left_floor, left_bars_);
    // An old floor is only lower, and so is safe.
    if (search_.mirrored() && (b == 0 || offered_ > cols.count)) {
      find_bars(frame, right, *right.packed, cols, right_floor, right_bars_);
      offered_ = 0;
    }
    const Index count =
        screen(left.packed->left(band, left_bars_.data()),
               right.packed->right(cols, search_.mirrored() ? right_bars_.data() : nullptr),
               search_.query.absolute, hits_.data());
    screened_ += band.count * cols.count;
    if (count > 0)
      score_hits(left.rows, band, right.rows, cols, {hits_.data(), hits_.data() + count});
  }
}

template <class T>
void Matcher<T>::score_hits(const ReadyRows<T>& left, Range rows, const ReadyRows<T>& right,
                            Range cols, std::span<const Hit> hits) {
  passed_.assign(cols.pieces(patch_side), 0);
  for (const Hit& hit : hits) passed_[hit.column / patch_side] += std::popcount(hit.bits);
  for (Index p = 0; p < std::ssize(passed_); ++p) {
    if (passed_[p] >= crowd_) score_one_patch(left, rows, right, cols.piece(p, patch_side), false);
  }

  Index most = 0;
  for (const Index count : passed_) most += count < crowd_ ? count : 0;
  if (left_listed_.count() < most) {
    left_listed_.resize(most);
    right_listed_.resize(most);
  }
  Range all{0, 0};
  for (const Hit& hit : hits) {
    if (passed_[hit.column / patch_side] >= crowd_) continue;
    for_each_bit(hit.bits, [&](Index bit) {
      left_listed_.set(all.count, left, rows.first + hit.row);
      right_listed_.set(all.count++, right, cols.first + hit.column + bit);
    });
  }
  scores_.resize(all.count);
  score_pairs(scoring_, left_listed_.list(all), right_listed_.list(all), scores_.data());
  multiplied_ += all.count;
  for (Index p = 0; p < all.count; ++p) {
    search_.consider(left_listed_.numbers[p], right_listed_.numbers[p], scores_[p], offers_);
  }
  offered_ += std::ssize(offers_);
  search_.submit(offers_);
}

template <class T>
void Matcher<T>::report() {
  search_.screened += std::exchange(screened_, 0);
  search_.multiplied += std::exchange(multiplied_, 0);
}

template class Matcher<float>;
template class Matcher<double>;

}  // namespace sketchmul
