#include "steps/partial_sum.hpp"

#include "engine/carry.hpp"
#include "kernels/sweeps.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {
namespace {

template <class T>
double bytes_of_sum(const ProductShape& shape) {
  return static_cast<double>(shape.start_of_row(shape.rows)) * sizeof(T);
}

template <class T>
double bytes_of_terms(const Operand<T>& terms) {
  if (!terms.sparse()) return static_cast<double>(terms.rows() * terms.cols()) * sizeof(T);
  return static_cast<double>(std::ssize(terms.sparse()->values) * (sizeof(T) + sizeof(Index)) +
                             terms.rows() * sizeof(Index));
}

/// A chunk is in memory, dense or sparse.
template <class T>
Operand<T> terms_in(const Source<T>& chunk) {
  return chunk.sparse() ? Operand<T>(*chunk.sparse()) : Operand<T>(chunk.array().value());
}

template <class T>
SparseMatrix<T> stack_sparse(const std::vector<const OwnedMatrix<T>*>& blocks) {
  SparseMatrix<T> all;
  for (const OwnedMatrix<T>* block : blocks) {
    const auto& part = std::get<SparseMatrix<T>>(*block);
    all.rows += part.rows;
    all.cols = part.cols;
    for (Index i = 1; i <= part.rows; ++i)
      all.offsets.push_back(std::ssize(all.values) + part.offsets[i]);
    all.columns.insert(all.columns.end(), part.columns.begin(), part.columns.end());
    all.values.insert(all.values.end(), part.values.begin(), part.values.end());
  }
  return all;
}

template <class T>
OwnedMatrix<T> stack_blocks(const std::vector<const OwnedMatrix<T>*>& blocks) {
  const auto is_sparse = [](const OwnedMatrix<T>* block) { return block->index() == 1; };
  if (std::all_of(blocks.begin(), blocks.end(), is_sparse)) return stack_sparse(blocks);
  Index rows = 0;
  for (const OwnedMatrix<T>* block : blocks) rows += as_operand(*block).rows();
  Matrix<T> all(rows, as_operand(*blocks.front()).cols());
  Tile<T> scratch;
  Index top = 0;
  for (const OwnedMatrix<T>* block : blocks) {
    const auto source = make_source(as_operand(*block), {});
    load<T>(source->read({0, source->terms()}, scratch),
            all.view().row_range(top, source->terms()));
    top += source->terms();
  }
  return all;
}

template <class T>
Matrix<T> copy_of(MatrixView<const T> rows) {
  Matrix<T> result(rows.rows, rows.cols);
  load<T>(rows, result.view());
  return result;
}

/// The entry-by-entry sum of some rows, rounded once.
template <class T>
Matrix<T> sum_of_rows(std::vector<Matrix<T>> rows) {
  constexpr Index block = 2048;
  const Range all{0, rows.front().cols()};
  Matrix<double> total(1, block);
  for (Index i = 0; rows.size() > 1 && i < all.pieces(block); ++i) {
    const Range piece = all.piece(i, block);
    const MatrixView<double> part = total.view().block(0, 0, 1, piece.count);
    fill(part, 0);
    for (const Matrix<T>& row : rows)
      add_to<T>(part, row.view().block(0, piece.first, 1, piece.count));
    std::copy_n(part.data, piece.count, rows.front().data() + piece.first);
  }
  return std::move(rows.front());
}

}  // namespace

template <class T>
void PartialSum<T>::keep_sum(const ProductShape& shape,
                             const std::function<TermTotals(MatrixView<T>)>& write) {
  Matrix<T> whole(shape.rows, shape.cols);
  totals_.merge(write(whole.view()));
  sum_ = Matrix<T>(1, shape.start_of_row(shape.rows));
  for (Index i = 0; i < shape.rows; ++i) {
    const Range cols = shape.defined_columns(i);
    std::copy_n(whole.view().row(i) + cols.first, cols.count, sum_.data() + shape.start_of_row(i));
  }
}

template <class T>
TermTotals PartialSum<T>::multiply_waiting(const Problem<T>& problem, const Multiply& multiply,
                                           const Destination<T>& to) {
  Problem<T> stacked = problem;
  OwnedMatrix<T> sides[2];
  std::unique_ptr<Source<T>> sources[2];
  for (std::size_t s = 0; s < problem.sides.size(); ++s) {
    std::vector<const OwnedMatrix<T>*> blocks;
    for (const Terms& terms : waiting_) blocks.push_back(&terms.sides[s]);
    sides[s] = stack_blocks(blocks);
    sources[s] = make_source(as_operand(sides[s]), {problem.sides[s].source->name().matrix, false,
                                                    waiting_[0].first_term});
    stacked.sides[s].source = sources[s].get();
  }
  waiting_.clear();
  return multiply(stacked, to);
}

template <class T>
PartialSum<T> PartialSum<T>::of_terms(Context& context, const Problem<T>& problem,
                                      const Multiply& multiply) {
  PartialSum part;
  double bytes = 0;
  for (const Side<T>& side : problem.sides) bytes += bytes_of_terms(terms_in(*side.source));
  if (bytes >= bytes_of_sum<T>(problem.shape())) {
    part.keep_sum(problem.shape(), [&](MatrixView<T> out) { return multiply(problem, {out}); });
    return part;
  }
  // Once they have been stacked, the terms no longer know their numbers.
  require_finite(context, problem);
  Terms& terms = part.waiting_.emplace_back(Terms{problem.first_term()});
  for (const Side<T>& side : problem.sides) {
    if (side.source->sparse()) {
      terms.sides.emplace_back(*side.source->sparse());
    } else {
      Tile<T> scratch;
      terms.sides.emplace_back(copy_of(side.source->read({0, side.source->terms()}, scratch)));
    }
  }
  return part;
}

template <class T>
PartialSum<T> PartialSum<T>::of_sample(Context& context, const Chunk<T>& chunk,
                                       const SumSample<T>& step) {
  PartialSum part;
  const TermTotals drawn = step.with_terms(context, chunk, [&](const PanelLoader<T>& loader) {
    const ProductShape& shape = loader.shape;
    if (shape.terms * shape.term_width() >= shape.start_of_row(shape.rows)) {
      part.keep_sum(shape, [&](MatrixView<T> out) {
        return sum_loaded<T>(context, chunk.problem, loader, step.how, {out});
      });
      return TermTotals{};
    }
    RowPanel<T> room(shape);
    room.reserve(ceil_div(shape.terms, slice_terms));
    const Panel<T> rows = room.slice(0, load_panel(context, loader, {0, shape.terms}, room.all()));
    Terms terms{chunk.problem.first_term()};
    for (std::size_t s = 0; s < chunk.problem.sides.size(); ++s) {
      terms.sides.emplace_back(copy_of<T>(rows.side(s)));
    }
    if (rows.left.rows > 0) part.waiting_.push_back(std::move(terms));
    return TermTotals{};
  });
  part.totals_.merge(drawn);
  return part;
}

template <class T>
PartialSum<T> PartialSum<T>::merged(const Problem<T>& problem, std::vector<PartialSum> parts,
                                    const Multiply& multiply, bool finish) {
  PartialSum all;
  std::vector<Matrix<T>> sums;
  double bytes = 0;
  for (PartialSum& part : parts) {
    all.totals_.merge(std::move(part.totals_));
    if (part.sum_.size() > 0) sums.push_back(std::move(part.sum_));
    for (Terms& terms : part.waiting_) {
      for (const OwnedMatrix<T>& side : terms.sides) bytes += bytes_of_terms(as_operand(side));
      all.waiting_.push_back(std::move(terms));
    }
  }
  // Beside a sum, any terms at all make the message longer.
  const bool outweigh = !sums.empty() || bytes >= bytes_of_sum<T>(problem.shape());
  if (!all.waiting_.empty() && (finish || outweigh)) {
    all.keep_sum(problem.shape(),
                 [&](MatrixView<T> out) { return all.multiply_waiting(problem, multiply, {out}); });
    sums.push_back(std::move(all.sum_));
  }
  all.totals_.depth += std::is_same_v<T, float> ? 2 : std::ssize(sums);
  if (!sums.empty()) all.sum_ = sum_of_rows(std::move(sums));
  return all;
}

template <class T>
TermTotals PartialSum<T>::deliver(Context& context, const Problem<T>& problem, const Summation& how,
                                  Destination<T> to) && {
  const ProductShape shape = problem.shape();
  const auto beta = static_cast<T>(to.beta);
  if (sum_.size() > 0 || waiting_.empty()) {
    for_each_row(context, shape, [&](Index i, Range cols) {
      T* const row = to.out.row(i) + cols.first;
      for (Index j = 0, start = shape.start_of_row(i); j < cols.count; ++j) {
        row[j] = (beta == 0 ? 0 : beta * row[j]) + (sum_.size() > 0 ? sum_(0, start + j) : 0);
      }
    });
    to.beta = 1;
  }
  const Multiply multiply = [&](const Problem<T>& terms, const Destination<T>& into) {
    return SumTerms<T>{how}.run(context, {terms}, into);
  };
  totals_.depth += 3;
  if (!waiting_.empty()) {
    // What is in `out` by now goes through these roundings too.
    TermTotals rest = multiply_waiting(unmapped(problem), multiply, to);
    rest.depth += totals_.depth;
    totals_.merge(std::move(rest));
  }
  return std::move(totals_);
}

template class PartialSum<float>;
template class PartialSum<double>;

}  // namespace sketchmul
