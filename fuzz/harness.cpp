#include "harness.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cmath>
#include <cstdlib>

#include "io/storage.hpp"
#include "sketchmul/file.hpp"
#include "source/source.hpp"

namespace sketchmul::fuzz {
namespace {

constexpr Index most_entries = 1 << 12;

/// The length of the file chooses the options, so that any file is a valid input.
ReadOptions options_from(std::size_t bits) {
  ReadOptions options{.memory = (bits & 1U) != 0 ? 1 << 10 : 1 << 20, .threads = 1};
  options.missing_as_nan = (bits & 0x100U) != 0;
  options.keep_row_labels = (bits & 0x200U) != 0;
  options.skip_empty_rows = (bits & 0x400U) != 0;
  if ((bits & 0xE0U) == 0x80U) options.drop = {Index{1}};
  if ((bits & 0xE0U) == 0xA0U) options.usecols = {Index{-1}, "0"};
  if ((bits & 0xC0U) != 0xC0U) return options;
  if ((bits & 2U) != 0) options.header = (bits & 4U) != 0;
  if ((bits & 8U) != 0) options.row_names = (bits & 16U) != 0;
  if ((bits & 32U) != 0) options.skip = 1;
  if ((bits & 10U) == 0) ((bits & 4U) != 0 ? options.decimal : options.delimiter) = ',';
  return options;
}

/// Rows and columns, read in their different ways, must give the same matrix.
void check(const MatrixFile& file) {
  const FileInfo& info = file.info();
  require(info.column_names.empty() || std::ssize(info.column_names) == info.cols);
  require(info.row_labels.empty() || std::ssize(info.row_labels) == info.rows);
  if (std::max(info.rows, info.cols) > most_entries || info.rows * info.cols > most_entries) return;
  const auto rows = make_source(file.operand<double>(), {"X"});
  const auto columns = make_source(file.operand<double>(), {"X", true});
  if (info.rows * info.cols == 0) return;
  Tile<double> scratch[2];
  const MatrixView<const double> a = rows->read({0, info.rows}, scratch[0]);
  const MatrixView<const double> b = columns->read({0, info.cols}, scratch[1]);
  for (Index i = 0; i < info.rows; ++i) {
    for (Index j = 0; j < info.cols; ++j) {
      // Duplicates in a sparse matrix are summed in no fixed order.
      require(info.sparse || a(i, j) == b(j, i) || (std::isnan(a(i, j)) && std::isnan(b(j, i))));
    }
  }
}

}  // namespace

void require(bool condition) {
  if (!condition) std::abort();
}

void try_file(std::string_view bytes) {
  const io::Descriptor file(memfd_create("input", 0), "input");
  file.write(bytes);
  try {
    check(MatrixFile("/proc/self/fd/" + std::to_string(file.number()),
                     options_from(bytes.size() * 37)));
  } catch (const Error& error) {
    require(std::string_view(error.what()).find('\n') == std::string_view::npos);
  }
}

}  // namespace sketchmul::fuzz

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  sketchmul::fuzz::try_input({reinterpret_cast<const char*>(data), size});
  return 0;
}
