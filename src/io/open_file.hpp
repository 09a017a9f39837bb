#pragma once

#include <mutex>
#include <tuple>

#include "io/reader.hpp"
#include "source/source.hpp"

namespace sketchmul::io {

/// What a MatrixFile points to.
class OpenFile {
 public:
  OpenFile(Contents contents, const ReadOptions& options)
      : contents_(std::move(contents)),
        options_{.memory = memory_cap(options),
                 .threads = options.threads,
                 .progress = options.progress} {}

  const Contents& contents() const { return contents_; }
  /// Only the memory, the threads and the progress.
  const ReadOptions& options() const { return options_; }
  /// Whether the contents are sparse, and few enough to be held in memory.
  bool is_small_sparse() const;
  /// Throws DataError if reading the numbers as float64 would round a whole one.
  void require_exact() const;

  /// A view if the contents are held in memory, and otherwise read in blocks.
  template <class T>
  Operand<T> operand() const {
    return require_exact(), rounded<T>();
  }
  /// All of it, dense, even if that rounds.
  template <class T>
  Matrix<T> load() const;
  /// The entries of a sparse matrix, in memory for as long as this object lives.
  template <class T>
  SparseView<T> entries() const;
  /// A copy of these rows or columns, with their names. The place -1 gives a line of NaN.
  std::shared_ptr<const OpenFile> take(bool columns, const std::vector<Index>& places) const;

 private:
  template <class T>
  struct Precision final : Stored<T> {
    explicit Precision(const OpenFile& file) : file(file) {}
    std::unique_ptr<Source<T>> source(bool by_columns, SourceName name) const override;

    const OpenFile& file;
    std::optional<SparseView<T>> entries;
  };

  template <class T>
  Precision<T>& precision() const {
    return std::get<Precision<T>&>(std::tie(single_, double_));
  }
  template <class T>
  Operand<T> rounded() const;

  Contents contents_;
  ReadOptions options_;
  mutable std::mutex mutex_;
  mutable Precision<float> single_{*this};
  mutable Precision<double> double_{*this};
  mutable std::vector<std::shared_ptr<const void>> loaded_;  ///< What the entries point to.
};

}  // namespace sketchmul::io
