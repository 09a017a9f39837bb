#include "sketchmul/sketch.hpp"

#include "estimator_flags.hpp"
#include "subcommand.hpp"

namespace sketchmul::cli {
namespace {

class Project final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    inputs_.declare(flags);
    flags.option("--size", "N", options_.size, "The rows of the sketch").required = true;
    flags.option("--kind", "NAME", kind_,
                 "sparse_sign (the default), countsketch, hadamard, sign or gaussian");
    flags.option("--nonzeros", "N", options_.nonzeros, "For each term, in sparse_sign. Default: 8");
    flags.option("--first-row", "N", first_row_, "The position of these terms in a longer matrix");
    declare_seed(flags, options_.rng);
    declare_output(flags, output_, "The sketch of A, or with B the estimate of their product");
  }

  void run(Job& job) override {
    const Sketch sketch(parse_sketch_kind(kind_), options_);
    job.check_output(output_);
    const ApplyOptions options{first_row_, job.threads(), job.progress()};
    inputs_.open(job, [&]<class T>(const Operand<T>& a, const Operand<T>& b) {
      job.check_result(sketch.size(), std::max(a.rows(), b.cols()), sizeof(T));
      if (inputs_.has_b()) job.check_result(a.rows(), b.cols(), sizeof(T));
      job.save(output_, inputs_.has_b() ? sketch.matmul(a, b, options) : sketch.apply(b, options));
    });
    job.report("kind", to_string(sketch.kind()));
    job.report("size", sketch.size());
    job.report("nonzeros", sketch.nonzeros());
    job.report("seed", sketch.seed());
  }

 private:
  ProductInputs inputs_;
  SketchOptions options_;
  std::string kind_ = "sparse_sign";
  Index first_row_ = 0;
  std::string output_ = "-";
};

const Registration<Project> sketch_registration({
    "sketch",
    "Project the rows of a matrix onto fewer random ones",
    "sketchmul sketch X.npy --size 2000 -o small.npy\n"
    "sketchmul sketch A.npy B.npy --size 2000 --kind hadamard -o estimate.npy",
});

}  // namespace
}  // namespace sketchmul::cli
