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

}  // namespace

template <class T>
Matcher<T>::Matcher(Search<T>& search)
    : search_(search),
      scoring_(scoring_for(search)),
      crowd_(static_cast<Index>(patch_side * patch_side * costs_of(search).in_patch() /
                                costs_of(search).alone())) {}

template <class T>
Index Matcher<T>::score_unmeasured(const ReadyRows<T>& left, const ReadyRows<T>& right) {
  const Range rows{0, left.count()};
  const Range cols{0, right.count()};
  for (Index j = 0; j < cols.pieces(patch_side); ++j) {
    if (!score_one_patch(left, rows, right, cols.piece(j, patch_side), false))
      return j * patch_side;
  }
  return cols.count;
}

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
bool Matcher<T>::score_one_patch(const ReadyRows<T>& left, Range rows, const ReadyRows<T>& right,
                                 Range cols, bool distinct) {
  const std::span<const Index> is(&left.numbers[rows.first], rows.count);
  const std::span<const Index> js(&right.numbers[cols.first], cols.count);
  const Patch<T>& patch = *patch_;
  if (!score_patch(scoring_, left.list(rows), right.list(cols), floors_for(is, js), *patch_))
    return false;
  multiplied_ += distinct ? rows.count * (rows.count - 1) / 2 : rows.count * cols.count;

  const auto wanted = [&](Index r) {
    return distinct ? ~std::uint64_t{1} << r : ~std::uint64_t{0};
  };
  Leader<T> leaders[patch_side];
  std::uint64_t columns = 0;
  for (Index r = 0; r < rows.count; ++r) {
    Index count = 0;
    for_each_bit(patch.for_left[r] & wanted(r), [&](Index c) {
      leaders[count++] = search_.left_offer(is[r], js[c], patch.score(r, c)).leader;
    });
    if (count > 0) search_.submit(search_.left_list(is[r]), {leaders, leaders + count});
    offered_ += count;
    columns |= patch.for_right[r] & wanted(r);
  }
  for_each_bit(search_.mirrored() ? columns : 0, [&](Index c) {
    Index count = 0;
    for (Index r = 0; r < (distinct ? c : rows.count); ++r) {
      leaders[count] = {patch.score(r, c), is[r]};
      count += static_cast<Index>(patch.for_right[r] >> c & 1U);
    }
    search_.submit(search_.right_list(js[c]), {leaders, leaders + count});
    offered_ += count;
  });
  return true;
}

/// Where thousands of pairs tie, most patches have none that could win a tie, and are told so.
template <class T>
PatchFloors<T> Matcher<T>::floors_for(std::span<const Index> is, std::span<const Index> js) const {
  PatchFloors<T> floors;
  floors.absolute = search_.query.absolute;
  const Index first_i = *std::min_element(is.begin(), is.end());
  const Index first_j = *std::min_element(js.begin(), js.end());
  for (std::size_t r = 0; r < is.size(); ++r) {
    const Offer<T> first = search_.left_offer(is[r], first_j, 0);
    floors.left[r] = search_.leaders.floor_from(first.list, first.leader.number);
  }
  std::fill_n(floors.right, patch_side, std::numeric_limits<T>::infinity());
  for (std::size_t c = 0; search_.mirrored() && c < js.size(); ++c) {
    floors.right[c] = search_.leaders.floor_from(search_.right_list(js[c]), first_i);
  }
  return floors;
}

template <class T>
void Matcher<T>::screen_all(const Frame<T>& frame, const RowBlock<T>& left, Range rows,
                            const RowBlock<T>& right, Range cols) {
  if (!left.packed || !right.packed) return score_all(left.rows, rows, right.rows, cols);
  using Side = PackedRows::Side;
  const auto left_level = [&](Index i) {
    return frame.level(search_.left_floor(left.rows.numbers[i]));
  };
  const auto right_level = [&](Index j) {
    return frame.level(search_.right_floor(right.rows.numbers[j]));
  };
  const Index room = patch_side * cols.pieces(hit_width);
  if (std::ssize(hits_) < room) hits_.resize(room);
  for (Index b = 0; b < rows.pieces(patch_side); ++b) {
    const Range band = rows.piece(b, patch_side);
    left.packed->find_floors(Side::left, band, left_level, left_floors_);
    // An old floor is only lower, and so is safe.
    if (search_.mirrored() && (b == 0 || offered_ > cols.count)) {
      right.packed->find_floors(Side::right, cols, right_level, right_floors_);
      offered_ = 0;
    }
    const Index count = screen(left.packed->view(Side::left, band, left_floors_),
                               right.packed->view(Side::right, cols, right_floors_),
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
