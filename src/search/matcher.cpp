#include "search/dense_search.hpp"

namespace sketchmul {

static_assert(patch_side == integer_block && patch_side % hit_width == 0);

template <class T>
Matcher<T>::Matcher(Search<T>& search, Index width, const Frame* frame)
    : search_(search),
      frame_(frame),
      scoring_{score_kind(search.query.metric), width},
      crowded_share_(SearchCosts{scoring_, sizeof(T)}.crowded_share()) {}

template <class T>
void Matcher<T>::compare(const DenseBlock<T>& left, Range rows, const DenseBlock<T>& right,
                         Range cols) {
  const bool screens = frame_ != nullptr && left.packed && right.packed;
  const bool groups = search_.query.goal == Goal::groups;
  const auto left_level = [&](Index i) {
    return frame_->level(search_.left_threshold(left.rows.number(i)));
  };
  const auto right_level = [&](Index j) {
    return frame_->level(search_.right_threshold(right.rows.number(j)));
  };
  if (screens)
    hits_.resize(std::max<Index>(std::ssize(hits_), patch_side * cols.pieces(hit_width)));
  for (Index b = 0; b < rows.pieces(patch_side); ++b) {
    const Range band = rows.piece(b, patch_side);
    // An old threshold is only lower, and rows that were joined still are.
    if (b == 0 || changes_ > cols.count) {
      changes_ = 0;
      if (screens && search_.mirrored())
        right.packed->find_thresholds(false, cols, right_level, right_thresholds_);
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
    left.packed->find_thresholds(true, band, left_level, left_thresholds_);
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

template <class T>
Index Matcher<T>::compare_unmeasured(const DenseRows<T>& left, const DenseRows<T>& right) {
  left.fetch({0, left.count()}, band_);
  const Range all{0, right.count()};
  for (Index p = 0; p < all.pieces(patch_side); ++p) {
    right.fetch(all.piece(p, patch_side), others_);
    if (!score_batches(band_, others_, false)) return p * patch_side;
  }
  return all.count;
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
bool Matcher<T>::score_batches(const RowBatch<T>& left, const RowBatch<T>& right, bool distinct) {
  const Index* const is = left.numbers;
  const Index* const js = right.numbers;
  // Where thousands of pairs tie, most patches have none that could win a tie, and are told so.
  PatchThresholds<T> thresholds;
  thresholds.absolute = search_.query.absolute;
  const Index first_i = *std::min_element(is, is + left.count);
  const Index first_j = *std::min_element(js, js + right.count);
  for (Index r = 0; r < left.count; ++r) {
    thresholds.left[r] = search_.lists.threshold_from(search_.left_list(is[r]),
                                                      search_.candidate(is[r], first_j, 0).number);
  }
  std::fill_n(thresholds.right, patch_side, std::numeric_limits<T>::infinity());
  for (Index c = 0; search_.mirrored() && c < right.count; ++c)
    thresholds.right[c] = search_.lists.threshold_from(search_.right_place(js[c]), first_i);

  Patch<T>& patch = *patch_;
  if (!score_patch(scoring_, left.list(), right.list(), thresholds, patch)) return false;
  counts_.multiplied += distinct ? left.count * (left.count - 1) / 2 : left.count * right.count;

  Candidate<T> candidates[patch_side];
  std::uint64_t columns = 0;
  for (Index r = 0; r < left.count; ++r) {
    const std::uint64_t wanted = distinct ? ~std::uint64_t{1} << r : ~std::uint64_t{0};
    Index count = 0;
    for_each_bit(patch.for_left[r] & wanted, [&](Index c) {
      // A score of −∞ has its bit whatever the threshold.
      candidates[count] = search_.candidate(is[r], js[c], patch.score(r, c));
      count += candidates[count].similarity >= thresholds.left[r] ? 1 : 0;
    });
    if (count > 0) search_.take(search_.left_list(is[r]), {candidates, candidates + count});
    changes_ += count;
    columns |= patch.for_right[r] & wanted;
  }
  for_each_bit(search_.mirrored() ? columns : 0, [&](Index c) {
    Index count = 0;
    for (Index r = 0; r < (distinct ? c : left.count); ++r) {
      candidates[count] = {patch.score(r, c), is[r]};
      count += static_cast<Index>(patch.for_right[r] >> c & 1U);
    }
    search_.take(search_.right_place(js[c]), {candidates, candidates + count});
    changes_ += count;
  });
  return true;
}

/// Of the hits of one patch, takes out those of the rows that have many, and scores those rows
/// against all their columns at once.
template <class T>
void Matcher<T>::score_crowded(const DenseRows<T>& right, Index first, std::span<Hit> hits) {
  std::uint64_t of_row[patch_side] = {};
  std::uint64_t of_any = 0;
  for (const Hit& hit : hits)
    of_any |= of_row[hit.row] |= std::uint64_t{hit.bits} << hit.column % patch_side;
  const int least = static_cast<int>(crowded_share_ * std::popcount(of_any)) + 1;
  RowBatch<T> crowded;
  std::uint64_t columns = 0;
  for (Index r = 0; r < band_.count; ++r) {
    if (std::popcount(of_row[r]) < least) continue;
    crowded.add(band_, r);
    columns |= std::exchange(of_row[r], 0);
  }
  if (crowded.count < search_limits::least_crowded_rows) return;
  for (Hit& hit : hits) hit.bits = of_row[hit.row] == 0 ? 0 : hit.bits;
  Index places[patch_side];
  Index count = 0;
  for_each_bit(columns, [&](Index c) { places[count++] = first + c; });
  right.fetch(std::span<const Index>(places, count), others_);
  score_batches(crowded, others_, false);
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
      score_crowded(right, cols.first + patch * patch_side, hits.subspan(first, end - first));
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

template class Matcher<float>;
template class Matcher<double>;

}  // namespace sketchmul
