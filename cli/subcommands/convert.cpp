#include <fmt/format.h>

#include <cmath>

#include "io/sources.hpp"
#include "job.hpp"
#include "source/slabs.hpp"

namespace sketchmul::cli {
namespace {

/// A number that is too large would silently become an infinity.
void check_fits_float32(Job& job, const Input& x) {
  Context context(job.reading.threads, job.progress());
  const auto check = [](Index i, Index j, double value) {
    if (std::isinf(value) || !std::isinf(static_cast<float>(value))) return;
    throw DataError(fmt::format(
        "X in float32 has an infinity at row {}, column {} (counting from 0), in place of {}", i, j,
        value));
  };
  if (const auto* arrays = std::get_if<io::SparseArrays>(&x.file->contents().matrix)) {
    return io::for_each_entry(context, *arrays, check);
  }
  for_each_block(context, *make_source(x.operand<double>(), {"X"}), {0, x.rows()},
                 terms_per_block<double>(x.cols()),
                 [&](Range rows, MatrixView<const double> block, int /*worker*/) {
                   for (Index i = 0; i < block.rows; ++i) {
                     for (Index j = 0; j < block.cols; ++j) check(rows.first + i, j, block(i, j));
                   }
                 });
}

void run_convert(Job& job) {
  bool transpose = false;
  bool float32 = false;
  const File& input = job.input("X", "The matrix");
  const File& positional = job.output("OUTPUT", "The same as --output");
  File& output = job.output("-o,--output", "The new file. Default: CSV on standard output");
  job.flags.add_flag("--transpose", transpose, "Exchange rows and columns");
  job.flags.add_flag("--float32", float32, "Round to float32, which halves the size and the time");
  job.parse();
  if (output && positional) throw ArgumentError("the output is named twice");
  if (!output && !positional) output.paths = {"-"};

  job.reading.keep_row_labels = job.reading.missing_as_nan = true;
  const Input stored = job.open(input);
  if (stored.info().sparse && !stored.file->is_small_sparse()) {
    throw MemoryError("the sparse matrix X must fit in memory to be converted; raise --memory");
  }
  if (float32 && !stored.info().float32) check_fits_float32(job, stored);
  const Input x = stored.transposed(transpose);
  const auto write = [&]<class T>(T) {
    job.save(output ? output : positional, x.operand<T>(),
             {x.column_names(), x.row_names(), x.info().one_dimensional && !transpose});
  };
  float32 ? write(float{}) : with_precision(write, x);
}

const Subcommand convert_subcommand(
    "convert", "Write a matrix in another format",
    "sketchmul convert table.csv table.npy\n"
    "sketchmul convert model.safetensors:embedding -o data.h5:/embedding",
    run_convert);

}  // namespace
}  // namespace sketchmul::cli
