#include "estimators/reservoir.hpp"
#include "factor/fields.hpp"
#include "job.hpp"
#include "sketchmul/sampling.hpp"
#include "sketchmul/sketch.hpp"

namespace sketchmul::cli {
namespace {

/// The operands of an estimator: A and B for their product, or A alone for its Gram matrix AᵀA.
struct ProductInputs {
  explicit ProductInputs(Job& job)
      : a(job.input("A", "The left matrix; alone, the matrix whose rows are the terms")),
        b(job.input("B", "The right matrix", Job::Count::optional)) {
    job.flags.add_flag("--transpose-a", transpose_a, "Use the transpose of A");
    job.flags.add_flag("--transpose-b", transpose_b, "Use the transpose of B");
  }

  /// The two factors. The left is the transpose of the right if there is no B.
  std::pair<Input, Input> open(Job& job) const {
    if (transpose_b && !b) throw ArgumentError("--transpose-b needs a matrix B");
    const Input first = job.open(a).transposed(transpose_a);
    if (!b) return {first.transposed(), first};
    Input right = job.open(b).transposed(transpose_b);
    job.match_rows(first.transposed(), right);
    return {first, right};
  }

  const File& a;
  const File& b;
  bool transpose_a = false;
  bool transpose_b = false;
};

void run_sample(Job& job) {
  SamplingOptions options;
  const ProductInputs inputs(job);
  job.flags.add_option("--samples", options.samples, "How many terms to draw")->required();
  File& given =
      job.input("--probabilities",
                "optimal (the default), uniform, left, right, leverage, or a file of them");
  job.flags.add_flag_callback(
      "--no-check", [&] { options.check = false; },
      "Read only what the probabilities and the sample need");
  job.flags.option_defaults()->group("Results (without any, C times R goes to standard output)");
  File& product = job.output("-o,--output", "The estimate, C times R");
  const File& c = job.output("--output-c", "The scaled columns of A");
  const File& r = job.output("--output-r", "The scaled rows of B");
  const File& s = job.output("--output-s", "The sparse sampling matrix");
  const File& indices = job.output("--output-indices", "The terms drawn, counting from 0");
  const File& scales = job.output("--output-scales", "Their scales");
  job.parse(options);
  if (!product && !c && !r && !s && !indices && !scales) product.paths = {"-"};
  if (given && given.paths[0].find_first_of("./") == std::string::npos) {
    options.probabilities = parse_distribution(std::exchange(given.paths, {})[0]);
  }

  const auto check_memory = [&]<class T>(const Operand<T>& a, const Operand<T>& b) {
    if (product) job.check_result(a.rows(), b.cols(), sizeof(T));
    if (!b.sparse()) job.check_result(options.samples, b.cols(), sizeof(T));
    if (!a.sparse()) job.check_result(a.rows(), options.samples, sizeof(T));
  };
  const auto write = [&]<class T>(const SampledFactors<T>& found, const Input& a, const Input& b) {
    if (product) {
      job.save(
          product,
          sampled_product(found.c(), found.r(), found.indices, options.threads, job.progress()),
          {b.column_names(), a.row_names()});
    }
    job.save(c, found.c(), {names_at(a.column_names(), found.indices), a.row_names()});
    job.save(r, found.r(), {b.column_names(), names_at(b.row_names(), found.indices)});
    if (s) job.save(s, found.s());
    job.save_vector(indices, std::vector<double>(found.indices.begin(), found.indices.end()));
    job.save_vector(scales, found.scales);
    job.report("samples", options.samples);
    job.report_fields(found.report);
  };

  Input a;
  Input b;
  if (inputs.a.is_pipe() && !inputs.b && !inputs.transpose_a && !inputs.transpose_b && !given &&
      Reservoir::supports(options.probabilities)) {
    SamplingOptions streaming = options;
    streaming.progress = job.stream_progress();
    std::optional<Reservoir> reservoir;
    b = job.open(inputs.a, [&](MatrixView<const double> rows) {
      check_memory(Operand<double>(rows.transposed()), Operand<double>(rows));
      (reservoir ? *reservoir : reservoir.emplace(rows.cols, streaming)).update(rows);
    });
    a = b.transposed();
    if (reservoir) return write(std::move(*reservoir).finish(), a, b);
  } else {
    job.reading.keep_row_labels = c || r || inputs.transpose_a;
    std::tie(a, b) = inputs.open(job);
  }
  std::vector<float> narrow;
  if (const auto probabilities = job.weights(given, b)) {
    options.probabilities = *probabilities;
    // Those of a float32 file add up to 1 only as well as float32 can.
    narrow.assign(probabilities->begin(), probabilities->end());
    if (std::equal(narrow.begin(), narrow.end(), probabilities->begin())) {
      options.probabilities = std::span<const float>(narrow);
    }
  }
  const auto compute = [&]<class T>(T) {
    check_memory(a.operand<T>(), b.operand<T>());
    write(sample_factors(a.operand<T>(), b.operand<T>(), options), a, b);
  };
  with_precision(compute, a, b);
}

const Subcommand sample_subcommand(
    "sample", "Draw terms of a product with replacement",
    "sketchmul sample A.npy B.npy --samples 500 -o estimate.npy\n"
    "sketchmul sample X.mtx --samples 500 --probabilities leverage --output-r rows.mtx",
    run_sample);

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

void run_diagnose(Job& job) {
  DiagnoseOptions options;
  std::optional<double> rtol;
  const ProductInputs inputs(job);
  job.flags.add_option("--rtol", rtol, "Plan for this tolerance. Default: 0.1, 0.01 and 0.001");
  const File& weights = job.input("--weights", "A weight for each row, if there is no B");
  job.parse(options);
  if (rtol) options.rtols = {*rtol};

  const std::pair<Input, Input> factors = inputs.open(job);
  options.weights = job.weights(weights, factors.second);
  Diagnosis found;
  const auto compute = [&]<class T>(T) {
    const Operand<T> b = factors.second.operand<T>();
    found = inputs.b ? diagnose(factors.first.operand<T>(), b, options) : diagnose(b, options);
  };
  with_precision(compute, factors.first, factors.second);

  Json plans = Json::array();
  for (const ExpectedPlan& plan : found.plans) {
    Json& row = plans.emplace_back();
    for_each_field(plan, [&](const char* name, const auto& field) { row[name] = field; });
  }
  job.report("plans", plans);
  job.report_fields(found);
}

const Subcommand diagnose_subcommand("diagnose", "Find out whether sampling will pay",
                                     "sketchmul diagnose X.npy\n"
                                     "sketchmul diagnose A.npy B.npy --rtol 0.03 --json",
                                     run_diagnose);

}  // namespace
}  // namespace sketchmul::cli
