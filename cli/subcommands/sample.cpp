#include "estimators/reservoir.hpp"
#include "factor/fields.hpp"
#include "product_inputs.hpp"
#include "sketchmul/sampling.hpp"

namespace sketchmul::cli {
namespace {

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
  job.seed(options.rng);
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

}  // namespace
}  // namespace sketchmul::cli
