#include "core/loop_check.hpp"
#include "io/sources.hpp"

namespace sketchmul::io {
namespace {

// Enough to keep a disk busy while the threads work on what has arrived.
constexpr Index read_ahead_bytes = Index{32} << 20U;

/// Each term is a run of bytes.
template <class T>
class ContiguousSource final : public Source<T> {
 public:
  ContiguousSource(Array array, Index terms, Index width, SourceName name, bool is_large)
      : Source<T>(terms, width, std::move(name)), array_(std::move(array)), is_large_(is_large) {}

  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override {
    const Range elements{terms.first * this->width(), terms.count * this->width()};
    const Index ahead = std::max(read_ahead_bytes / array_.element.size, elements.count);
    if (is_large_) array_.read_ahead({elements.first + ahead, elements.count});
    // One long row, since a tile pads each of its rows and the file does not.
    if (scratch.rows() != 1 || scratch.cols() < elements.count)
      scratch = Tile<T>(1, elements.count);
    array_.read(elements, scratch.row(0));
    return row_major<const T>(scratch.row(0), terms.count, this->width());
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    const Index width = this->width();
    if (is_large_) {
      for (const Index term : terms) array_.read_ahead({term * width, width});
    }
    for (Index i = 0; i < std::ssize(terms); ++i) array_.read({terms[i] * width, width}, to.row(i));
  }

 private:
  Array array_;
  bool is_large_;  ///< A small file is likely to be cached, and then hints only cost time.
};

/// Each term has one element in every stored line, so a block is a strip of each.
template <class T>
class StripedSource final : public Source<T> {
 public:
  StripedSource(Array array, Index terms, Index width, SourceName name)
      : Source<T>(terms, width, std::move(name)), array_(std::move(array)) {}

  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override {
    read_ahead(terms);
    scratch.reserve(this->width(), terms.count);
    for (Index j = 0; j < this->width(); ++j) array_.read(strip(j, terms), scratch.row(j));
    return scratch.top(this->width()).transposed();
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    std::vector<T> buffer(longest_run);
    for (Index first = 0, count = 0; first < std::ssize(terms); first += count) {
      count = run_length(terms.subspan(first));
      const Range run{terms[first], terms[first + count - 1] - terms[first] + 1};
      for (Index j = 0; j < this->width(); ++j) {
        array_.read(strip(j, run), buffer.data());
        for (Index i = first; i < first + count; ++i) to(i, j) = buffer[terms[i] - run.first];
      }
    }
  }

  bool scattered() const override { return true; }

 private:
  static constexpr Index longest_run = Index{1} << 16U;
  static constexpr Index widest_gap = 2048;

  Range strip(Index line, Range terms) const {
    return {line * this->terms() + terms.first, terms.count};
  }

  /// How many terms lie so close that one read for all is cheaper than one for each.
  static Index run_length(std::span<const Index> terms) {
    Index count = 1;
    while (count < std::ssize(terms) && terms[count] >= terms[count - 1] &&
           terms[count] - terms[count - 1] <= widest_gap && terms[count] - terms[0] < longest_run) {
      ++count;
    }
    return count;
  }

  /// The block that enters a window asks for the next, so that the disk sees long requests.
  void read_ahead(Range terms) const {
    const Index term_bytes = std::max<Index>(this->width(), 1) * array_.element.size;
    const Index window = std::max({read_ahead_bytes / term_bytes, terms.count, Index{1}});
    const Index entered = round_up(terms.first, window);
    if (entered >= terms.end() || entered + window >= this->terms()) return;
    for (Index j = 0; j < this->width(); ++j) {
      array_.read_ahead(strip(j, {entered + window, window}));
    }
  }

  Array array_;
};

}  // namespace

template <class T>
std::unique_ptr<Source<T>> stream_dense(Context& context, const Array& array, bool by_columns,
                                        Index memory, SourceName name) {
  array.storage->check_unchanged();
  const Index terms = by_columns ? array.cols() : array.rows();
  const Index width = by_columns ? array.rows() : array.cols();
  std::unique_ptr<Source<T>> source;
  std::shared_ptr<const T> copy;
  if (by_columns == array.column_major || terms == 1 || width == 1) {
    source = std::make_unique<ContiguousSource<T>>(array, terms, width, std::move(name),
                                                   array.bytes() > memory);
  } else if (array.count() > memory / Index{sizeof(T)}) {
    source = std::make_unique<StripedSource<T>>(array, terms, width, std::move(name));
  } else {
    // Strips take a system call each, so a matrix that fits is read whole.
    copy = array.in_memory<T>(context);
    const MatrixView<const T> whole = array.view_of(copy.get());
    // make_source turns the view once more if the name says so.
    source = make_source<T>(by_columns == name.transposed ? whole : whole.transposed(), name);
  }
  source->keep(
      std::make_shared<LoopCheck>([file = array.storage, copy] { file->check_unchanged(); }));
  return source;
}

SKETCHMUL_INSTANTIATE(stream_dense);

}  // namespace sketchmul::io
