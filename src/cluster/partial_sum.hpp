#pragma once

#include "engine/panel_kernel.hpp"
#include "kernels/sweeps.hpp"
#include "sketchmul/sampling.hpp"
#include "steps/draw.hpp"
#include "steps/inspect.hpp"

namespace sketchmul {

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

/// A part of a product on its way up a cluster's tree: terms for as long as they are the smaller,
/// and then their sum.
template <class T>
class PartialSum {
 public:
  /// Multiplies out terms that have waited.
  using Multiply = std::function<TermTotals(const Problem<T>&, MatrixView<T> out)>;

  PartialSum() = default;

  /// All of a chunk's terms, which are in memory.
  PartialSum(Context& context, const Problem<T>& problem, const Multiply& multiply) {
    double bytes = 0;
    for (const Side<T>& side : problem.sides) {
      const Source<T>& chunk = *side.source;
      bytes += bytes_of_terms(chunk.sparse() ? Operand<T>(*chunk.sparse())
                                             : Operand<T>(chunk.array().value()));
    }
    if (bytes >= bytes_of_sum<T>(problem.shape())) {
      keep_sum(problem.shape(), [&](MatrixView<T> out) { return multiply(problem, out); });
      return;
    }
    // Once they have been stacked, the terms no longer know their numbers.
    require_finite(context, problem);
    Terms& terms = waiting_.emplace_back(Terms{problem.first_term()});
    for (const Side<T>& side : problem.sides) {
      if (side.source->sparse()) {
        terms.sides.emplace_back(*side.source->sparse());
      } else {
        Tile<T> scratch;
        terms.sides.emplace_back(copy_of(side.source->read({0, side.source->terms()}, scratch)));
      }
    }
  }

  /// A sample of them.
  PartialSum(Context& context, const Chunk<T>& chunk, const SumSample<T>& step) {
    totals_.merge(step.with_terms(context, chunk, [&](const PanelLoader<T>& loader) {
      const ProductShape& shape = loader.shape;
      if (shape.terms * shape.term_width() >= shape.start_of_row(shape.rows)) {
        keep_sum(shape, [&](MatrixView<T> out) {
          return sum_loaded<T>(context, chunk.problem, loader, step.how, {out});
        });
        return TermTotals{};
      }
      RowPanel<T> room(shape);
      room.reserve(ceil_div(shape.terms, slice_terms));
      const Panel<T> rows =
          room.slice(0, load_panel(context, loader, {0, shape.terms}, room.all()));
      Terms terms{chunk.problem.first_term()};
      for (std::size_t s = 0; s < chunk.problem.sides.size(); ++s)
        terms.sides.emplace_back(copy_of<T>(rows.side(s)));
      if (rows.left.rows > 0) waiting_.push_back(std::move(terms));
      return TermTotals{};
    }));
  }

  /// Neighbouring parts. `problem` has the shape and maps of the terms that wait, and with
  /// `must_sum` none are left to wait.
  PartialSum(const Problem<T>& problem, std::span<const ByteSpan> parts, const Multiply& multiply,
             bool must_sum) {
    std::vector<Matrix<T>> sums;
    double bytes = 0;
    for (const ByteSpan message : parts) {
      auto part = decode<PartialSum>(message);
      totals_.merge(std::move(part.totals_));
      if (part.sum_.size() > 0) sums.push_back(std::move(part.sum_));
      for (Terms& terms : part.waiting_) {
        for (const OwnedMatrix<T>& side : terms.sides) bytes += bytes_of_terms(as_operand(side));
        waiting_.push_back(std::move(terms));
      }
    }
    // Beside a sum, any terms at all make the message longer.
    const bool outweigh = !sums.empty() || bytes >= bytes_of_sum<T>(problem.shape());
    if (!waiting_.empty() && (must_sum || outweigh)) {
      Problem<T> all = problem;
      const std::vector<OwnedMatrix<T>> sides = stacked();
      std::unique_ptr<Source<T>> sources[2];
      for (std::size_t s = 0; s < sides.size(); ++s) {
        sources[s] = make_source(as_operand(sides[s]), {problem.sides[s].source->name().matrix,
                                                        false, waiting_[0].first_term});
        all.sides[s].source = sources[s].get();
      }
      waiting_.clear();
      keep_sum(problem.shape(), [&](MatrixView<T> out) { return multiply(all, out); });
      sums.push_back(std::move(sum_));
    }
    totals_.depth += std::is_same_v<T, float> ? 2 : std::ssize(sums);
    if (!sums.empty()) sum_ = sum_of_rows(std::move(sums));
  }

  /// For the caller. Terms may still be waiting only if they are a sample.
  SentSum<T> finished() && {
    SentSum<T> sent{std::move(sum_), {}, std::move(totals_)};
    for (OwnedMatrix<T>& side : stacked()) sent.sample.push_back(std::get<0>(std::move(side)));
    return sent;
  }

  auto fields() { return std::tie(sum_, waiting_, totals_); }

 private:
  struct Terms {
    Index first_term = 0;
    std::vector<OwnedMatrix<T>> sides;

    auto fields() { return std::tie(first_term, sides); }
  };

  template <class Write>
  void keep_sum(const ProductShape& shape, Write write) {
    Matrix<T> whole(shape.rows, shape.cols);
    totals_.merge(write(whole.view()));
    sum_ = Matrix<T>(1, shape.start_of_row(shape.rows));
    for (Index i = 0; i < shape.rows; ++i) {
      const Range cols = shape.defined_columns(i);
      std::copy_n(&whole(i, cols.first), cols.count, sum_.data() + shape.start_of_row(i));
    }
  }

  /// The terms that wait, for each side.
  std::vector<OwnedMatrix<T>> stacked() const {
    std::vector<OwnedMatrix<T>> sides;
    for (std::size_t s = 0; !waiting_.empty() && s < waiting_[0].sides.size(); ++s) {
      std::vector<const OwnedMatrix<T>*> blocks;
      for (const Terms& terms : waiting_) blocks.push_back(&terms.sides[s]);
      sides.push_back(stack_blocks(blocks));
    }
    return sides;
  }

  Matrix<T> sum_;  // As in a SentSum.
  std::vector<Terms> waiting_;
  TermTotals totals_;
};

}  // namespace sketchmul
