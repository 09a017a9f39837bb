#include "sketchmul/leverage.hpp"

#include "estimator_flags.hpp"
#include "subcommand.hpp"

namespace sketchmul::cli {
namespace {

class Leverage final : public Subcommand {
 public:
  void declare(Flags& flags) override {
    flags.input("X", input_, "The matrix");
    flags.flag("--exact", options_.exact, "Factor X itself. Default: a sketch, good to a factor 2");
    declare_seed(flags, options_.rng);
    declare_output(flags, output_, "A score for each row");
  }

  void run(Job& job) override {
    job.check_output(output_);
    options_.threads = job.threads();
    options_.progress = job.progress();
    const MatrixFile file = job.open("X", input_);
    with_precision([&]<class T>(T) { write(job, leverage_scores(file.operand<T>(), options_)); },
                   file);
  }

 private:
  template <class T>
  void write(Job& job, const LeverageScores<T>& found) const {
    save_vector(job, output_, found.scores);
    job.report("exact", found.exact);
    job.report("rank", found.rank);
    job.report("seed", found.seed);
  }

  std::string input_;
  std::string output_ = "-";
  LeverageOptions options_;
};

const Registration<Leverage> leverage_registration({
    "leverage",
    "Score how much each row matters to the span of the columns",
    "sketchmul leverage X.csv -o scores.csv\n"
    "sketchmul leverage X.npy --exact -o scores.npy",
});

}  // namespace
}  // namespace sketchmul::cli
