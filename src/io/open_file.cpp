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

template <class T>
std::span<const T> load_vector(Context& context, const Array& array,
                               std::vector<std::shared_ptr<const void>>& owners) {
  const std::shared_ptr<T> data = array.in_memory<T>(context);
  owners.push_back(data);
  return {data.get(), static_cast<std::size_t>(array.count())};
}

IndexView load_indices(Context& context, const Array& array,
                       std::vector<std::shared_ptr<const void>>& owners) {
  if (array.element == element_of<std::int32_t>()) {
    return load_vector<std::int32_t>(context, array, owners);
  }
  return load_vector<Index>(context, array, owners);
}

void print_warnings(const std::string& path, const FileInfo& info) {
  for (const std::string& warning : info.warnings) {
    std::fprintf(stderr, "sketchmul: warning: %s: %s\n", printable(path).c_str(), warning.c_str());
  }
}

}  // namespace

template <class T>
LoadedSparse<T> load_arrays(Context& context, const SparseArrays& arrays) {
  LoadedSparse<T> loaded;
  loaded.view = {arrays.format,
                 arrays.rows,
                 arrays.cols,
                 load_indices(context, arrays.row_index, loaded.owners),
                 load_indices(context, arrays.col_index, loaded.owners),
                 load_vector<T>(context, arrays.values, loaded.owners)};
  return loaded;
}

template <class T>
bool FileOperand<T>::is_small_sparse() const {
  const auto* arrays = std::get_if<SparseArrays>(&contents_.matrix);
  return arrays != nullptr && arrays->values.count() <= memory_ / 2 / bytes_per_entry;
}

template <class T>
Operand<T> FileOperand<T>::operand() const {
  if (const auto* array = std::get_if<Array>(&contents_.matrix)) {
    if (const T* data = array->in_place<T>()) return array->view_of(data);
  } else if (is_small_sparse()) {
    const std::lock_guard lock(mutex_);
    Context context(1, progress_);
    if (!sparse_) sparse_ = load_arrays<T>(context, std::get<SparseArrays>(contents_.matrix));
    return sparse_->view;
  }
  return StoredView<T>{this, contents_.info.rows, contents_.info.cols};
}

template <class T>
std::unique_ptr<Source<T>> FileOperand<T>::source(bool by_columns, SourceName name) const {
  const auto* array = std::get_if<Array>(&contents_.matrix);
  Context context(threads_, progress_);
  auto source = array != nullptr
                    ? stream_dense<T>(context, *array, by_columns, memory_ / 3, std::move(name))
                    : stream_sparse<T>(context, std::get<SparseArrays>(contents_.matrix),
                                       by_columns, memory_ / 3, std::move(name));
  source->limit_workspace(static_cast<double>(std::max(memory_ / 3, least_workspace)));
  return source;
}

void OpenFile::require_exact() const {
  if (contents_.info.rounded_integer.empty()) return;
  throw DataError(fmt::format(
      "the file holds the whole number {}, which float64 would round; leave its column out with "
      "--drop, subtract an offset first, or store it as a float",
      contents_.info.rounded_integer));
}

template <class T>
Matrix<T> load_operand(Context& context, const Operand<T>& operand) {
  Matrix<T> result(operand.rows(), operand.cols());
  if (result.size() == 0) return result;
  const auto source = make_source(operand, {"the file"});
  context.stage("loading");
  for_each_block(context, *source, {0, result.rows()}, terms_per_block<T>(result.cols()),
                 [&](Range rows, MatrixView<const T> block, int /*worker*/) {
                   load<T>(block, result.view().row_range(rows.first, rows.count));
                 });
  return result;
}

template Matrix<double> load_operand(Context&, const Operand<double>&);
template LoadedSparse<float> load_arrays(Context&, const SparseArrays&);
template LoadedSparse<double> load_arrays(Context&, const SparseArrays&);
template class FileOperand<float>;
template class FileOperand<double>;

}  // namespace io

MatrixFile::MatrixFile(const std::string& path, const ReadOptions& options) {
  Context context(options.threads, options.progress);
  file_ = std::make_shared<io::OpenFile>(io::read_file(path, context, options), options);
}

MatrixFile MatrixFile::joined(const std::vector<std::string>& paths, const ReadOptions& options) {
  Context context(options.threads, options.progress);
  return MatrixFile(
      std::make_shared<io::OpenFile>(io::read_parts(paths, context, options), options));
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
  Context context(options.threads, options.progress);
  const io::Contents contents = io::read_file(path, context, options);
  io::print_warnings(path, contents.info);
  return io::load_operand(context, io::FileOperand<T>(contents, options).operand());
}

template <class T>
SparseMatrix<T> load_sparse(const std::string& path, const ReadOptions& options) {
  Context context(options.threads, options.progress);
  const io::Contents contents = io::read_file(path, context, options);
  io::print_warnings(path, contents.info);
  if (const auto* arrays = std::get_if<io::SparseArrays>(&contents.matrix)) {
    return compress_rows(io::load_arrays<T>(context, *arrays).view);
  }
  const auto& array = std::get<io::Array>(contents.matrix);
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
template SparseMatrix<float> load_sparse(const std::string&, const ReadOptions&);
template SparseMatrix<double> load_sparse(const std::string&, const ReadOptions&);

}  // namespace sketchmul
