#include "search/dense_rows.hpp"

#include "core/compress.hpp"
#include "kernels/load.hpp"
#include "kernels/sweeps.hpp"
#include "plan/directions.hpp"
#include "search/blocks.hpp"
#include "statistics/ranks.hpp"

namespace sketchmul {

template <class T>
DenseRows<T>::DenseRows(const Source<T>& source, Metric metric, Copies copies, bool keeps_all)
    : source_(&source), metric_(metric), keeps_all_(keeps_all) {
  const bool narrow = source.dense() == nullptr;
  if (!source.array() || source.scattered() || metric == Metric::spearman) return;
  if (!narrow && !is_centred(metric)) {
    way_ = Way::in_place;
  } else if (copies == Copies::only_ranks || (copies == Copies::unless_narrow && narrow)) {
    way_ = Way::on_demand;
  }
}

template <class T>
std::vector<Index> DenseRows<T>::read(Context* context, Range range) {
  first_ = source_->name().first_term + range.first;
  numbers_.resize(range.count);
  std::iota(numbers_.begin(), numbers_.end(), first_);
  squares_.clear();
  if (way_ != Way::on_demand) copy_rows(context, range);
  if (!is_angular(metric_)) return {};
  find_squares(context);
  if (std::find(squares_.begin(), squares_.end(), T{0}) == squares_.end()) return {};
  std::vector<Index> unmatched;
  std::vector<Index> places;
  for (Index i = 0; i < count(); ++i)
    squares_[i] == 0 ? unmatched.push_back(numbers_[i]) : places.push_back(i);
  if (!keeps_all_) select(places);
  return unmatched;
}

/// Unless they can be scored where they lie.
template <class T>
void DenseRows<T>::copy_rows(Context* context, Range range) {
  if (way_ == Way::in_place || context == nullptr) {
    view_ = source_->read(range, scratch_);
    if (view_.col_stride == 1 && !is_centred(metric_)) return;
  }
  // Long rows start on cache lines.
  const Index stride = width() < 64 ? width() : round_up(width(), Tile<T>::line);
  if (copies_.rows() < range.count) copies_ = Matrix<T>(range.count, stride);
  const MatrixView<T> to{copies_.data(), range.count, width(), stride};
  if (context == nullptr) {
    transform(view_, to);
  } else {
    std::vector<Tile<T>> scratch(context->threads());
    const Index step = terms_per_block<T>(width(), search_limits::panel_bytes);
    for_each_piece(context, range, step, [&](Range piece, int worker) {
      transform(source_->read(piece, scratch[worker]),
                to.row_range(piece.first - range.first, piece.count));
    });
  }
  view_ = to;
}

/// `to` may be `from`.
template <class T>
void DenseRows<T>::transform(MatrixView<const T> from, MatrixView<T> to) const {
  if (from.data != to.data && (from.col_stride != 1 || !is_centred(metric_))) {
    load<T>(from, to);
    from = to;
  }
  Ranker ranker;
  std::vector<double> ranks;
  for (Index i = 0; is_centred(metric_) && i < from.rows; ++i) {
    if (metric_ == Metric::spearman) {
      ranks.assign(from.row(i), from.row(i) + from.cols);
      if (!ranker.rank(ranks)) throw NotFinite();
      centre_row(ranks.data(), from.cols, 1, to.row(i));
    } else {
      const double scale = power_of_two_for<double>(largest_magnitude<T>(from.row_range(i, 1)));
      centre_row(from.row(i), from.cols, scale, to.row(i));
    }
  }
}

template <class T>
void DenseRows<T>::find_squares(Context* context) {
  std::vector<T> squares(count());
  std::vector<RowBatch<T>> batches(context != nullptr ? context->threads() : 1);
  const Index step = round_up(terms_per_block<T>(width()), patch_side);
  for_each_piece(context, {0, count()}, step, [&](Range piece, int worker) {
    RowBatch<T>& batch = batches[worker];
    for_each_piece(nullptr, piece, patch_side, [&](Range few, int /*worker*/) {
      fetch(few, batch);
      T* const found = &squares[few.first];
      if (!score_pairs<T>({ScoreKind::dot, width()}, batch.list(), batch.list(), found))
        throw NotFinite();
      for (Index i = 0; i < few.count; ++i) {
        if (is_moderate(found[i])) continue;
        const T* const row = batch.rows[i];
        found[i] = std::all_of(row, row + width(), [](T x) { return x == 0; }) ? 0 : NAN;
      }
    });
  });
  squares_ = std::move(squares);
}

template <class T>
void DenseRows<T>::select(std::span<const Index> places) {
  const auto pick = [&](auto& values) {
    const auto all = std::exchange(values, {});
    values.reserve(places.size());
    for (const Index place : places) values.push_back(all[place]);
  };
  pick(numbers_);
  if (!squares_.empty()) pick(squares_);
}

template <class T>
void DenseRows<T>::fetch(std::span<const Index> places, RowBatch<T>& batch) const {
  const Index count = batch.count = std::ssize(places);
  for (Index i = 0; i < count; ++i) batch.numbers[i] = numbers_[places[i]];
  for (Index i = 0; !squares_.empty() && i < count; ++i) batch.squares[i] = squares_[places[i]];
  if (way_ != Way::on_demand) {
    for (Index i = 0; i < count; ++i) batch.rows[i] = view_.row(batch.numbers[i] - first_);
    return;
  }
  Index terms[patch_side];
  for (Index i = 0; i < count; ++i) terms[i] = batch.numbers[i] - source_->name().first_term;
  batch.converted.reserve(count, width());
  source_->gather({terms, terms + count}, batch.converted.top(count));
  transform(batch.converted.top(count), batch.converted.top(count));
  for (Index i = 0; i < count; ++i) batch.rows[i] = batch.converted.row(i);
}

template <class T>
void DenseRows<T>::fetch(Range places, RowBatch<T>& batch) const {
  Index listed[patch_side];
  std::iota(listed, listed + places.count, places.first);
  fetch(std::span<const Index>(listed, places.count), batch);
}

std::vector<Index> spread_rows(Index rows, Index count, std::uint64_t seed, std::uint64_t stream) {
  std::vector<std::uint64_t> bits(count);
  RandomStream(seed, Purpose::pilot, stream).fill_bits(0, bits);
  const auto start = [&](Index i) { return i * (rows / count) + i * (rows % count) / count; };
  std::vector<Index> chosen(count);
  for (Index i = 0; i < count; ++i) {
    const auto length = static_cast<std::uint64_t>(start(i + 1) - start(i));
    chosen[i] = start(i) + static_cast<Index>(bits[i] % length);
  }
  return chosen;
}

template <class T>
std::unique_ptr<Source<T>> take_rows(Context& context, const Source<T>& source,
                                     std::span<const Index> rows) {
  const auto holding = [&](auto matrix) {
    const auto held = std::make_shared<decltype(matrix)>(std::move(matrix));
    auto result = make_source<T>(*held, {source.name().matrix});
    result->keep(held);
    return result;
  };
  if (const std::optional<SparseView<T>> all = source.sparse_rows()) {
    SparseMatrix<T> taken{std::ssize(rows), all->cols};
    for (const Index i : rows) {
      for (Index e = all->row_index[i]; e < all->row_index[i + 1]; ++e) {
        taken.columns.push_back(all->col_index[e]);
        taken.values.push_back(all->values[e]);
      }
      taken.offsets.push_back(std::ssize(taken.values));
    }
    return holding(compress_rows(taken.view()));
  }
  Matrix<T> taken(std::ssize(rows), source.width());
  for_each_piece(&context, {0, taken.rows()}, terms_per_block<T>(source.width()),
                 [&](Range piece, int /*worker*/) {
                   source.gather(rows.subspan(piece.first, piece.count),
                                 taken.view().row_range(piece.first, piece.count));
                 });
  return holding(std::move(taken));
}

template <class T>
Index rows_that_fit(const Source<T>& source, double share) {
  if (source.sparse_rows()) return source.terms();
  constexpr double sample_workspace = 512e6;  // Where nothing else limits it.
  const double row_bytes = static_cast<double>((source.width() + 16) * sizeof(T));
  const double bytes = share * std::min(source.workspace(), sample_workspace);
  return std::min(std::max<Index>(static_cast<Index>(bytes / row_bytes), 1), source.terms());
}

SKETCHMUL_INSTANTIATE_TYPE(class DenseRows);
SKETCHMUL_INSTANTIATE(take_rows);
SKETCHMUL_INSTANTIATE(rows_that_fit);

}  // namespace sketchmul
