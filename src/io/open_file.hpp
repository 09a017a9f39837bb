#pragma once

#include <mutex>

#include "io/reader.hpp"
#include "source/source.hpp"

namespace sketchmul::io {

/// Sparse arrays that have been brought into memory.
template <class T>
struct LoadedSparse {
  SparseView<T> view;
  std::vector<std::shared_ptr<const void>> owners;
};

template <class T>
LoadedSparse<T> load_arrays(Context& context, const SparseArrays& arrays);

template <class T>
Matrix<T> load_operand(Context& context, const Operand<T>& operand);

/// The contents of a file as an operand of one precision: a view if they are held in memory, and
/// otherwise read in blocks.
template <class T>
class FileOperand final : public Stored<T> {
 public:
  FileOperand(const Contents& contents, const ReadOptions& options)
      : contents_(contents),
        memory_(memory_cap(options)),
        threads_(options.threads),
        progress_(options.progress) {}

  /// Whether the contents are sparse, and few enough to be held in memory.
  bool is_small_sparse() const;
  Operand<T> operand() const;
  std::unique_ptr<Source<T>> source(bool by_columns, SourceName name) const override;

 private:
  const Contents& contents_;
  Index memory_;
  std::optional<int> threads_;
  ProgressCallback progress_;
  mutable std::mutex mutex_;
  mutable std::optional<LoadedSparse<T>> sparse_;
};

/// What a MatrixFile points to.
class OpenFile {
 public:
  OpenFile(Contents contents, const ReadOptions& options)
      : contents_(std::move(contents)), single_(contents_, options), double_(contents_, options) {}

  const Contents& contents() const { return contents_; }
  bool is_small_sparse() const { return double_.is_small_sparse(); }
  /// Throws DataError if reading the numbers as float64 would round a whole one.
  void require_exact() const;

  template <class T>
  Operand<T> operand() const {
    require_exact();
    if constexpr (std::is_same_v<T, float>) {
      return single_.operand();
    } else {
      return double_.operand();
    }
  }

 private:
  Contents contents_;
  FileOperand<float> single_;
  FileOperand<double> double_;
};

}  // namespace sketchmul::io
