#include <map>
#include <mutex>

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
  ContiguousSource(Array array, Index terms, Index width, SourceName name, bool may_borrow)
      : Source<T>(terms, width, std::move(name)),
        array_(std::move(array)),
        may_borrow_(may_borrow) {}

  ~ContiguousSource() override {
    for (const auto& [scratch, bytes] : borrowed_) array_.storage->give_back(bytes);
  }

  MatrixView<const T> read(Range terms, Tile<T>& scratch) const override {
    const Range elements{terms.first * this->width(), terms.count * this->width()};
    const Index ahead = std::max(read_ahead_bytes / array_.element.size, elements.count);
    array_.read_ahead({elements.first + ahead, elements.count});
    if (const T* borrowed = borrow(array_.place_of(elements), scratch)) {
      return row_major(borrowed, terms.count, this->width());
    }
    // One long row, since a tile pads each of its rows and the file does not.
    if (scratch.rows() != 1 || scratch.cols() < elements.count)
      scratch = Tile<T>(1, elements.count);
    array_.read(elements, scratch.row(0));
    return row_major<const T>(scratch.row(0), terms.count, this->width());
  }

  void gather(std::span<const Index> terms, MatrixView<T> to) const override {
    const Index width = this->width();
    for (const Index term : terms) array_.read_ahead({term * width, width});
    for (Index i = 0; i < std::ssize(terms); ++i) array_.read({terms[i] * width, width}, to.row(i));
  }

 private:
  /// A view lasts until its scratch is next used, which is when its bytes can be given back.
  const T* borrow(Range bytes, const Tile<T>& scratch) const {
    if (!may_borrow_ || !array_.is_native<T>()) return nullptr;
    std::unique_lock lock(mutex_);
    const Range last = std::exchange(borrowed_[&scratch], bytes);
    lock.unlock();
    array_.storage->give_back(last);
    return reinterpret_cast<const T*>(array_.storage->borrow(bytes));
  }

  Array array_;
  bool may_borrow_;
  mutable std::mutex mutex_;
  mutable std::map<const Tile<T>*, Range> borrowed_;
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

/// What makes it safe to read a file that others can write.
struct Watch {
  explicit Watch(const std::shared_ptr<const Storage>& storage)
      : check([storage] { storage->check_unchanged(); }), guard(storage->guard()) {}

  LoopCheck check;
  MappingGuard guard;
};

template <class T>
std::unique_ptr<Source<T>> choose_source(const Array& array, bool by_columns, SourceName name,
                                         bool may_touch) {
  const Index terms = by_columns ? array.cols() : array.rows();
  const Index width = by_columns ? array.rows() : array.cols();
  if (by_columns == array.column_major || terms == 1 || width == 1) {
    return std::make_unique<ContiguousSource<T>>(array, terms, width, std::move(name), may_touch);
  }
  if (const T* data = may_touch ? array.in_place<T>() : nullptr) {
    const MatrixView<const T> whole = array.view_of(data);
    // make_source turns the view once more if the name says so.
    return make_source<T>(by_columns == name.transposed ? whole : whole.transposed(),
                          std::move(name));
  }
  return std::make_unique<StripedSource<T>>(array, terms, width, std::move(name));
}

}  // namespace

template <class T>
std::unique_ptr<Source<T>> stream_dense(const Array& array, bool by_columns, SourceName name) {
  array.storage->check_unchanged();
  const auto watch = std::make_shared<Watch>(array.storage);
  auto source = choose_source<T>(array, by_columns, std::move(name),
                                 array.storage->is_private() || watch->guard.holds());
  source->keep(watch);
  return source;
}

template std::unique_ptr<Source<float>> stream_dense(const Array&, bool, SourceName);
template std::unique_ptr<Source<double>> stream_dense(const Array&, bool, SourceName);

}  // namespace sketchmul::io
