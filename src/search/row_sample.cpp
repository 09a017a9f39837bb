#include "search/row_sample.hpp"

#include "core/random.hpp"

namespace sketchmul {
namespace {

/// What a sample may take where nothing else limits it.
constexpr double sample_workspace = 512e6;

template <class T>
SparseMatrix<T> sparse_rows_of(const SparseMatrix<T>& matrix, std::span<const Index> rows) {
  SparseMatrix<T> taken{std::ssize(rows), matrix.cols};
  for (const Index i : rows) {
    for (Index e = matrix.offsets[i]; e < matrix.offsets[i + 1]; ++e) {
      taken.columns.push_back(matrix.columns[e]);
      taken.values.push_back(matrix.values[e]);
    }
    taken.offsets.push_back(std::ssize(taken.values));
  }
  return taken;
}

}  // namespace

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
  if (source.sparse())
    return make_source<T>(sparse_rows_of(*source.sparse(), rows), {source.name().matrix});
  const auto taken = std::make_shared<Matrix<T>>(std::ssize(rows), source.width());
  const Range all{0, taken->rows()};
  const Index step = terms_per_block<T>(source.width());
  context.for_each(all.pieces(step), [&](Index task, int /*worker*/) {
    const Range piece = all.piece(task, step);
    source.gather(rows.subspan(piece.first, piece.count),
                  taken->view().row_range(piece.first, piece.count));
  });
  auto result = make_source<T>(*taken, {source.name().matrix});
  result->keep(taken);
  return result;
}

template <class T>
Index rows_that_fit(const Source<T>& source, double share) {
  if (source.sparse()) return source.terms();
  const double row_bytes = static_cast<double>((source.width() + 16) * sizeof(T));
  const double bytes = share * std::min(source.workspace(), sample_workspace);
  return std::min(std::max<Index>(static_cast<Index>(bytes / row_bytes), 1), source.terms());
}

template std::unique_ptr<Source<float>> take_rows(Context&, const Source<float>&,
                                                  std::span<const Index>);
template std::unique_ptr<Source<double>> take_rows(Context&, const Source<double>&,
                                                   std::span<const Index>);
template Index rows_that_fit(const Source<float>&, double);
template Index rows_that_fit(const Source<double>&, double);

}  // namespace sketchmul
