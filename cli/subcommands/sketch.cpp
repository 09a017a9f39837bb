#include "sketchmul/sketch.hpp"

#include "product_inputs.hpp"

namespace sketchmul::cli {
namespace {

void run_sketch(Job& job) {
  SketchOptions options;
  ApplyOptions applying;
  SketchKind kind = SketchKind::sparse_sign;
  const ProductInputs inputs(job);
  job.flags.add_option("--size", options.size, "The rows of the sketch")->required();
  job.choice("--kind", kind, parse_sketch_kind,
             "sparse_sign, countsketch, hadamard, sign or gaussian");
  job.flags.add_option("--nonzeros", options.nonzeros, "For each term, in sparse_sign. Default: 8");
  job.flags.add_option("--first-row", applying.first_row,
                       "The position of these terms in a longer matrix");
  job.seed(options.rng);
  const File& output = job.result("The sketch of A, or with B the estimate of their product");
  job.parse(applying);

  const Sketch sketch(kind, options);
  const std::pair<Input, Input> factors = inputs.open(job);
  const Input& a = factors.first;
  const Input& b = factors.second;
  const auto compute = [&]<class T>(T) {
    job.check_result(sketch.size(), std::max(a.rows(), b.cols()), sizeof(T));
    if (!inputs.b)
      return job.save(output, sketch.apply(b.operand<T>(), applying), {b.column_names()});
    job.check_result(a.rows(), b.cols(), sizeof(T));
    job.save(output, sketch.matmul(a.operand<T>(), b.operand<T>(), applying),
             {b.column_names(), a.row_names()});
  };
  with_precision(compute, a, b);
  job.report("kind", to_string(sketch.kind()));
  job.report("size", sketch.size());
  job.report("nonzeros", sketch.nonzeros());
  job.report("seed", sketch.seed());
}

const Subcommand sketch_subcommand(
    "sketch", "Project the rows of a matrix onto fewer random ones",
    "sketchmul sketch X.npy --size 2000 -o small.npy\n"
    "sketchmul sketch A.npy B.npy --size 2000 --kind hadamard -o estimate.npy",
    run_sketch);

}  // namespace
}  // namespace sketchmul::cli
