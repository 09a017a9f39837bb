#include "sketchmul/error.hpp"
#include "source/finite.hpp"
#include "subcommand.hpp"

namespace sketchmul::cli {
namespace {

class Convert final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    flags.input("X", input_, "The matrix");
    flags.input("OUTPUT", positional_output_, "The same as --output");
    flags.option("-o,--output", "FILE", output_, "The new file. Default: CSV on standard output");
    flags.flag("--transpose", transpose_, "Exchange rows and columns");
    flags.flag("--float32", float32_, "Round to float32, which halves the size and the time");
  }

  void run(Job& job) override {
    if (output_ && positional_output_) throw ArgumentError("the output is named twice");
    const std::string output = output_.value_or(positional_output_.value_or("-"));
    job.check_output(output);
    const MatrixFile file = job.open("X", input_);
    if (float32_ && !file.info().float32) {
      // A number that is too large would silently become an infinity.
      Context context(job.threads(), job.progress());
      require_finite(context, *make_source(file.operand<float>(), {"X in float32"}));
      return write<float>(job, file, output);
    }
    with_precision([&]<class T>(T) { write<T>(job, file, output); }, file);
  }

 private:
  template <class T>
  void write(Job& job, const MatrixFile& file, const std::string& output) const {
    const Operand<T> matrix = file.operand<T>();
    const FileInfo& info = file.info();
    if (info.sparse && !matrix.sparse()) {
      throw MemoryError("the sparse matrix X must fit in memory to be converted; raise --memory");
    }
    if (transpose_) return job.save(output, matrix.transposed(), {.row_names = info.column_names});
    job.save(output, matrix,
             {.column_names = info.column_names, .one_dimensional = info.one_dimensional});
  }

  std::string input_;
  std::optional<std::string> positional_output_;
  std::optional<std::string> output_;
  bool transpose_ = false;
  bool float32_ = false;
};

const Registration<Convert> convert_registration({
    "convert",
    "Write a matrix in another format",
    "sketchmul convert table.csv table.npy\n"
    "sketchmul convert model.safetensors:embedding -o data.h5:/embedding",
});

}  // namespace
}  // namespace sketchmul::cli
