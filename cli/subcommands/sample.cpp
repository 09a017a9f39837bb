#include "core/loop_check.hpp"
#include "estimator_flags.hpp"
#include "estimators/sampling/reservoir.hpp"
#include "sketchmul/sampling.hpp"
#include "source/source.hpp"
#include "subcommand.hpp"

namespace sketchmul::cli {
namespace {

class Sample final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    inputs_.declare(flags);
    flags.option("--samples", "N", options_.samples, "How many terms to draw").required = true;
    flags.option("--probabilities", "NAME", probabilities_,
                 "optimal (the default), uniform, left, right, leverage, or a file of them");
    flags.flag("--no-check", no_check_, "Read only what the probabilities and the sample need");
    declare_seed(flags, options_.rng);
    flags.group("Results (without any, C times R goes to standard output as CSV)");
    flags.option("-o,--output", "FILE", product_, "The estimate, C times R");
    flags.option("--output-c", "FILE", c_, "The scaled columns of A");
    flags.option("--output-r", "FILE", r_, "The scaled rows of B");
    flags.option("--output-s", "FILE", s_, "The sparse sampling matrix");
    flags.option("--output-indices", "FILE", indices_, "The terms drawn, counting from 0");
    flags.option("--output-scales", "FILE", scales_, "Their scales");
  }

  void run(Job& job) override {
    if (!c_ && !r_ && !s_ && !indices_ && !scales_ && !product_) product_ = "-";
    for (const auto& path : {product_, c_, r_, s_, indices_, scales_}) {
      if (path) job.check_output(*path);
    }
    choose_probabilities(job);
    options_.check = !no_check_;
    options_.threads = job.threads();
    options_.progress = job.progress();
    if (inputs_.is_stream() && Reservoir::supports(options_.probabilities))
      return draw_in_one_pass(job);
    inputs_.open(job, [&]<class T>(const Operand<T>& a, const Operand<T>& b) { draw(job, a, b); });
  }

 private:
  template <class T>
  void check_memory(const Job& job, const Operand<T>& a, const Operand<T>& b) const {
    if (product_) job.check_result(a.rows(), b.cols(), sizeof(T));
    if (!b.sparse()) job.check_result(options_.samples, b.cols(), sizeof(T));
    if (!a.sparse()) job.check_result(a.rows(), options_.samples, sizeof(T));
  }

  template <class T>
  void draw(Job& job, const Operand<T>& a, const Operand<T>& b) const {
    check_memory(job, a, b);
    write(job, sample_factors(a, b, options_));
  }

  void draw_in_one_pass(Job& job) const {
    SamplingOptions options = options_;
    options.progress = job.stream_progress();
    std::optional<Reservoir> reservoir;
    const auto input = job.open_rows("A", inputs_.a_path(), [&](MatrixView<const double> rows) {
      check_memory<double>(job, rows.transposed(), rows);
      (reservoir ? *reservoir : reservoir.emplace(rows.cols, options)).update(rows);
    });
    if (reservoir) return write(job, std::move(*reservoir).finish());
    const auto& file = std::get<MatrixFile>(input);
    with_precision(
        [&]<class T>(T) { draw(job, file.operand<T>().transposed(), file.operand<T>()); }, file);
  }

  void choose_probabilities(Job& job) {
    if (probabilities_.find_first_of("./") == std::string::npos) {
      options_.probabilities = parse_distribution(probabilities_);
      return;
    }
    const MatrixFile file = job.open("probabilities", probabilities_);
    if (std::min(file.info().rows, file.info().cols) > 1) {
      throw ShapeError("probabilities must be one row or one column");
    }
    with_precision(
        [&]<class T>(T) {
          const auto source = make_source(file.operand<T>(), {"probabilities"});
          Tile<T> scratch;
          const auto& given =
              given_.emplace<Matrix<T>>(source->read({0, source->terms()}, scratch));
          LoopCheck::run_all();
          options_.probabilities = std::span<const T>(given.data(), given.size());
        },
        file);
  }

  template <class T>
  void write(Job& job, const SampledFactors<T>& factors) const {
    if (product_) {
      job.save(*product_, sampled_product(factors.c(), factors.r(), factors.indices, job.threads(),
                                          job.progress()));
    }
    if (c_) job.save(*c_, factors.c());
    if (r_) job.save(*r_, factors.r());
    if (s_) job.save(*s_, factors.s());
    if (indices_)
      save_vector(job, *indices_,
                  std::vector<double>(factors.indices.begin(), factors.indices.end()));
    if (scales_) save_vector(job, *scales_, factors.scales);
    const auto known = [](std::optional<double> value) { return value ? Json(*value) : Json(); };
    job.report("samples", options_.samples);
    job.report("beta", known(factors.report.beta));
    job.report("optimal_beta", known(factors.report.optimal_beta));
    job.report("seed", factors.report.seed);
    job.report("seconds", factors.report.seconds);
  }

  ProductInputs inputs_;
  SamplingOptions options_;
  std::string probabilities_ = "optimal";
  std::variant<Matrix<float>, Matrix<double>> given_;
  bool no_check_ = false;
  std::optional<std::string> product_, c_, r_, s_, indices_, scales_;
};

const Registration<Sample> sample_registration({
    "sample",
    "Draw terms of a product with replacement",
    "sketchmul sample A.npy B.npy --samples 500 -o estimate.npy\n"
    "sketchmul sample X.mtx --samples 500 --probabilities leverage --output-r rows.mtx",
});

}  // namespace
}  // namespace sketchmul::cli
