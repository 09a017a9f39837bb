#include "search/dense_search.hpp"

namespace sketchmul {

static_assert(patch_side == integer_block && patch_side % hit_width == 0);

template <class T>
Matcher<T>::Matcher(Search<T>& search, Index width, const Screen* screen)
    : search_(search),
      screen_(screen),
      scoring_{score_kind(search.query.metric), width},
      break_even_share_(SearchCosts{scoring_, sizeof(T)}.break_even_share()) {}

template <class T>
void Matcher<T>::compare(const DenseBlock<T>& left, Range rows, const DenseBlock<T>& right,
                         Range cols) {
  const bool screens = left.packed && right.packed;
  const bool groups = search_.query.goal == Goal::groups;
  const auto left_threshold_of = [&](Index i) {
    return screen_->frame.in_screen_units(search_.left_threshold(left.rows.number(i)));
  };
  const auto right_threshold_of = [&](Index j) {
    return screen_->frame.in_screen_units(search_.right_threshold(right.rows.number(j)));
  };
  if (screens)
    hits_.resize(std::max<Index>(std::ssize(hits_), patch_side * cols.pieces(hit_width)));
  for (Index b = 0; b < rows.pieces(patch_side); ++b) {
    const Range band = rows.piece(b, patch_side);
    // An old threshold is only lower, and rows that were joined still are.
    if (b == 0 || changes_ > cols.count) {
      changes_ = 0;
      if (screens && search_.mirrored())
        right.packed->find_thresholds(false, cols, right_threshold_of, right_thresholds_);
      roots_first_ = cols.first;
      right_roots_.resize(groups ? cols.count : 0);
      for (Index j = 0; j < std::ssize(right_roots_); ++j)
        right_roots_[j] =
            search_.components.root(search_.right_place(right.rows.number(cols.first + j)));
    }
    const Range rest = groups ? unjoined(left.rows, band, cols) : cols;
    counts_.skipped += band.count * (cols.count - rest.count);
    if (rest.count == 0) continue;
    if (!screens) {
      left.rows.fetch(band, band_);
      score_band(right.rows, rest);
      continue;
    }
    left.packed->find_thresholds(true, band, left_threshold_of, left_thresholds_);
    const Screened found = screen(left.packed->view(true, band, left_thresholds_),
                                  right.packed->view(false, rest, right_thresholds_),
                                  search_.query.absolute, hits_.data());
    counts_.screened += band.count * rest.count;
    counts_.skipped += found.skipped;
    if (found.hits == 0) continue;
    left.rows.fetch(band, band_);
    score_hits(right.rows, rest, std::span(hits_).first(found.hits));
  }
}

/// The columns less the patches at either end whose rows are all in one group with all of the band.
template <class T>
Range Matcher<T>::unjoined(const DenseRows<T>& left, Range band, Range cols) {
  for (Index i = 0; i < band.count; ++i)
    left_roots_[i] = search_.components.root(search_.left_place(left.number(band.first + i)));
  const auto apart = [&](Index root) { return root != left_roots_[0]; };
  if (std::any_of(left_roots_, left_roots_ + band.count, apart)) return cols;
  const Index first =
      std::find_if(right_roots_.begin(), right_roots_.end(), apart) - right_roots_.begin();
  const Index end =
      right_roots_.rend() - std::find_if(right_roots_.rbegin(), right_roots_.rend(), apart);
  const Index start = first / patch_side * patch_side;
  return {cols.first + start, std::max<Index>(end - start, 0)};
}

template <class T>
void Matcher<T>::compare_within(const DenseRows<T>& block, Range rows) {
  block.fetch(rows, band_);
  score_batches(band_, band_, true);
}

/// Scores the band against every row of a range that is allowed.
template <class T>
void Matcher<T>::score_band(const DenseRows<T>& right, Range cols) {
  Index places[patch_side];
  for (Index j = cols.first, count = 0; j < cols.end(); ++j) {
    places[count] = j;
    count += search_.allows(right.number(j)) ? 1 : 0;
    if (count < patch_side && (count == 0 || j + 1 < cols.end())) continue;
    right.fetch(std::span<const Index>(places, std::exchange(count, 0)), others_);
    score_batches(band_, others_, false);
  }
}

/// Scores every pair of two batches. If `distinct`, they are the same rows.
template <class T>
void Matcher<T>::score_batches(const RowBatch<T>& left, const RowBatch<T>& right, bool distinct) {
  Patch<T>& patch = *patch_;
  if (!score_patch(scoring_, left.list(), right.list(), patch)) throw NotFinite();
  counts_.multiplied += distinct ? left.count * (left.count - 1) / 2 : left.count * right.count;

  // Where thousands of pairs tie, most patches have none that could win a tie, and are told so.
  const Index* const is = left.numbers;
  const Index* const js = right.numbers;
  const Index first_j = *std::min_element(js, js + right.count);
  T thresholds[patch_side] = {};
  const Index k = search_.per_row() && !distinct ? search_.query.keep : patch_side;
  for (Index r = 0; r < left.count; ++r) {
    thresholds[r] = search_.left_threshold(is[r], first_j);
    if (k == 1 || 2 * k > right.count || std::isfinite(thresholds[r])) continue;
    // A list that is not full yet needs no more than the best k of these.
    Pivots<T> pivots;
    for (Index p = 0; p < pivots.size; ++p)
      pivots.values[p] = patch.row(r)[p * right.count / pivots.size];
    pivots.count({patch.row(r), patch.row(r) + right.count});
    thresholds[r] = pivots.highest_with(k, right.count).first;
  }
  const PatchBits for_left = test_patch<T>(
      patch, {left.count, right.count, thresholds, false, search_.query.absolute, k == 1});
  const auto wanted = [&](Index r) {
    return distinct ? ~std::uint64_t{1} << r : ~std::uint64_t{0};
  };
  Candidate<T> candidates[patch_side];
  for (Index r = 0; r < left.count; ++r) {
    Index count = 0;
    for_each_bit(for_left[r] & wanted(r), [&](Index c) {
      candidates[count++] = search_.candidate(is[r], js[c], patch.row(r)[c]);
    });
    if (count > 0) search_.take(search_.left_list(is[r]), {candidates, candidates + count});
    changes_ += count;
  }
  if (!search_.mirrored()) return;

  const Index first_i = *std::min_element(is, is + left.count);
  for (Index c = 0; c < right.count; ++c)
    thresholds[c] = search_.threshold(search_.right_place(js[c])).value_from(first_i);
  const PatchBits for_right = test_patch<T>(patch, {left.count, right.count, thresholds, true});
  PatchBits by_column = {};
  for (Index r = 0; r < left.count; ++r)
    for_each_bit(for_right[r] & wanted(r), [&](Index c) { by_column[c] |= std::uint64_t{1} << r; });
  for (Index c = 0; c < right.count; ++c) {
    Index count = 0;
    for_each_bit(by_column[c], [&](Index r) { candidates[count++] = {patch.row(r)[c], is[r]}; });
    if (count > 0) search_.take(search_.right_place(js[c]), {candidates, candidates + count});
    changes_ += count;
  }
}

/// Of the hits of one patch, takes out those of the rows that have many, and scores those rows
/// against all their columns at once.
template <class T>
void Matcher<T>::score_batched(const DenseRows<T>& right, Index first, std::span<Hit> hits) {
  std::uint64_t of_row[patch_side] = {};
  std::uint64_t of_any = 0;
  for (const Hit& hit : hits)
    of_any |= of_row[hit.row] |= std::uint64_t{hit.bits} << hit.column % patch_side;
  const int least = static_cast<int>(break_even_share_ * std::popcount(of_any)) + 1;
  RowBatch<T> batched;
  std::uint64_t columns = 0;
  for (Index r = 0; r < band_.count; ++r) {
    if (std::popcount(of_row[r]) < least) continue;
    batched.add(band_, r);
    columns |= std::exchange(of_row[r], 0);
  }
  if (batched.count < search_limits::least_batched_rows) return;
  for (Hit& hit : hits) hit.bits = of_row[hit.row] == 0 ? 0 : hit.bits;
  Index places[patch_side];
  Index count = 0;
  for_each_bit(columns, [&](Index c) { places[count++] = first + c; });
  right.fetch(std::span<const Index>(places, count), others_);
  score_batches(batched, others_, false);
}

template <class T>
void Matcher<T>::score_hits(const DenseRows<T>& right, Range cols, std::span<Hit> hits) {
  const bool groups = search_.query.goal == Goal::groups;
  for (std::size_t first = 0, end = 0; first < hits.size(); first = end) {
    const Index patch = hits[first].column / patch_side;
    Index passed = 0;
    for (; end < hits.size() && hits[end].column / patch_side == patch; ++end) {
      Hit& hit = hits[end];
      for_each_bit(groups || !search_.allowed.empty() ? hit.bits : 0, [&](Index bit) {
        const Index j = cols.first + hit.column + bit;
        const bool wanted = groups ? left_roots_[hit.row] != right_roots_[j - roots_first_]
                                   : search_.allows(right.number(j));
        hit.bits ^= wanted ? 0 : 1U << bit;
      });
      passed += std::popcount(hit.bits);
    }
    if (passed > patch_side)
      score_batched(right, cols.first + patch * patch_side, hits.subspan(first, end - first));
  }

  // The others go one by one, a batch at a time.
  RowBatch<T> lefts;
  Index places[patch_side];
  const auto score_listed = [&] {
    T scores[patch_side];
    right.fetch(std::span<const Index>(places, lefts.count), others_);
    score_pairs(scoring_, lefts.list(), others_.list(), scores);
    const Index taken =
        search_.offer({lefts.numbers, lefts.numbers + lefts.count}, others_.numbers, scores);
    changes_ += groups ? lefts.count : 2 * taken;
    counts_.multiplied += std::exchange(lefts.count, 0);
  };
  for (const Hit& hit : hits) {
    for_each_bit(hit.bits, [&](Index bit) {
      places[lefts.count] = cols.first + hit.column + bit;
      lefts.add(band_, hit.row);
      if (lefts.count == patch_side) score_listed();
    });
  }
  if (lefts.count > 0) score_listed();
}

SKETCHMUL_INSTANTIATE_TYPE(class Matcher);

}  // namespace sketchmul
