#include "io/open_file.hpp"

#include <fmt/format.h>

#include <cstdio>

#include "core/compress.hpp"
#include "io/rearrange.hpp"
#include "io/sources.hpp"
#include "source/slabs.hpp"

namespace sketchmul {
namespace io {
namespace {

// An entry's indices and value as they were read, and again in the source's compressed rows.
constexpr Index bytes_per_entry = 40;
// The process needs about this much whatever the cap, so a lower one should not spoil the plan.
constexpr Index least_workspace = Index{32} << 20U;

OpenFile open_and_warn(const std::string& path, const ReadOptions& options) {
  Context context(options.threads, options.progress);
  Contents contents = read_file(path, {context, options});
  for (const std::string& warning : contents.info.warnings) {
    std::fprintf(stderr, "sketchmul: warning: %s: %s\n", printable(path).c_str(), warning.c_str());
  }
  return {std::move(contents), options};
}

}  // namespace

bool OpenFile::is_small_sparse() const {
  const auto* arrays = std::get_if<SparseArrays>(&contents_.matrix);
  return arrays != nullptr && arrays->values.count() <= memory_cap(options_) / 2 / bytes_per_entry;
}

void OpenFile::require_exact() const {
  if (contents_.info.rounded_integer.empty()) return;
  throw DataError(fmt::format(
      "{} holds the whole number {}, which float64 would round; leave its column out with --drop, "
      "subtract an offset first, or store it as a float",
      contents_.name, contents_.info.rounded_integer));
}

template <class T>
Operand<T> OpenFile::rounded() const {
  if (is_small_sparse()) return entries<T>();
  const auto* array = std::get_if<Array>(&contents_.matrix);
  if (const T* data = array != nullptr ? array->in_place<T>() : nullptr)
    return array->view_of(data);
  return StoredView<T>{&precision<T>(), contents_.info.rows, contents_.info.cols};
}

template <class T>
SparseView<T> OpenFile::entries() const {
  const std::lock_guard lock(mutex_);
  std::optional<SparseView<T>>& entries = precision<T>().entries;
  if (entries) return *entries;
  Context context(1, options_.progress);
  const auto vector = [&]<class U>(const Array& array, U /*type*/) {
    const std::shared_ptr<U> data = array.in_memory<U>(context);
    loaded_.push_back(data);
    return std::span<const U>(data.get(), array.count());
  };
  const auto indices = [&](const Array& array) -> IndexView {
    if (array.element == element_of<std::int32_t>()) return vector(array, std::int32_t{});
    return vector(array, Index{});
  };
  const auto& [format, rows, cols, row_index, col_index, values] =
      std::get<SparseArrays>(contents_.matrix);
  return entries.emplace(SparseView<T>{format, rows, cols, indices(row_index), indices(col_index),
                                       vector(values, T{})});
}

template <class T>
std::unique_ptr<Source<T>> OpenFile::Precision<T>::source(bool by_columns, SourceName name) const {
  const auto& matrix = file.contents_.matrix;
  const Index share = memory_cap(file.options_) / 3;
  Context context(file.options_.threads, file.options_.progress);
  auto source =
      std::holds_alternative<Array>(matrix)
          ? stream_dense<T>(context, std::get<Array>(matrix), by_columns, share, std::move(name))
          : stream_sparse<T>(context, std::get<SparseArrays>(matrix), by_columns, share,
                             std::move(name));
  source->limit_workspace(static_cast<double>(std::max(share, least_workspace)));
  return source;
}

template <class T>
Matrix<T> OpenFile::load() const {
  Matrix<T> result(contents_.info.rows, contents_.info.cols);
  if (result.size() == 0) return result;
  const auto source = make_source(rounded<T>(), {contents_.name});
  Context context(options_.threads, options_.progress);
  context.stage("loading");
  for_each_block(context, *source, {0, result.rows()}, terms_per_block<T>(result.cols()),
                 [&](Range rows, MatrixView<const T> block, int /*worker*/) {
                   sketchmul::load<T>(block, result.view().row_range(rows.first, rows.count));
                 });
  return result;
}

std::shared_ptr<const OpenFile> OpenFile::take(bool columns,
                                               const std::vector<Index>& places) const {
  Context context(options_.threads, options_.progress);
  return std::make_shared<OpenFile>(io::take(contents_, columns, places, {context, options_}),
                                    options_);
}

template struct OpenFile::Precision<float>;
template struct OpenFile::Precision<double>;
template Operand<float> OpenFile::rounded() const;
template Operand<double> OpenFile::rounded() const;
template Matrix<double> OpenFile::load() const;

}  // namespace io

MatrixFile::MatrixFile(const std::string& path, const ReadOptions& options)
    : MatrixFile(joined({path}, options)) {}

MatrixFile MatrixFile::joined(const std::vector<std::string>& paths, const ReadOptions& options) {
  Context context(options.threads, options.progress);
  return MatrixFile(
      std::make_shared<io::OpenFile>(io::read_parts(paths, {context, options}), options));
}

const FileInfo& MatrixFile::info() const {
  return file_->contents().info;
}

template <class T>
Operand<T> MatrixFile::operand() const {
  return file_->operand<T>();
}

template <class T>
Matrix<T> load(const std::string& path, const ReadOptions& options) {
  return io::open_and_warn(path, options).load<T>();
}

template <class T>
SparseMatrix<T> load_sparse(const std::string& path, const ReadOptions& options) {
  const io::OpenFile file = io::open_and_warn(path, options);
  if (file.contents().info.sparse) return compress_rows(file.entries<T>());
  Context context(options.threads, options.progress);
  const auto& array = std::get<io::Array>(file.contents().matrix);
  const std::shared_ptr<T> data = array.in_memory<T>(context);
  const MatrixView<T> dense = array.view_of(data.get());
  require_memory(dense.rows, 1, sizeof(Index));
  SparseMatrix<T> result{dense.rows, dense.cols};
  for (Index i = 0; i < dense.rows; ++i) {
    for (Index j = 0; j < dense.cols; ++j) {
      if (dense(i, j) == 0) continue;
      result.columns.push_back(j);
      result.values.push_back(dense(i, j));
    }
    result.offsets.push_back(std::ssize(result.values));
  }
  return result;
}

template Operand<float> MatrixFile::operand() const;
template Operand<double> MatrixFile::operand() const;
template Matrix<float> load(const std::string&, const ReadOptions&);
template Matrix<double> load(const std::string&, const ReadOptions&);
SKETCHMUL_INSTANTIATE(load_sparse);

}  // namespace sketchmul
