#include "sketchmul/leverage.hpp"

#include "job.hpp"

namespace sketchmul::cli {
namespace {

void run_leverage(Job& job) {
  LeverageOptions options;
  const File& input = job.input("X", "The matrix, or its parts", Job::Count::several);
  job.flags.add_flag("--exact,!--sketch", options.exact,
                     "Factor X itself (the default), or a sketch that is good to a factor 2");
  job.seed(options.rng);
  const File& output = job.result("A score for each row");
  job.parse(options);

  job.reading.keep_row_labels = true;
  const Input x = job.open(input);
  const auto compute = [&]<class T>(T) {
    const LeverageScores<T> found = leverage_scores(x.operand<T>(), options);
    job.save_vector(output, found.scores, "leverage", x.row_names());
    job.report("exact", found.exact);
    job.report("rank", found.rank);
    job.report("seed", found.seed);
  };
  with_precision(compute, x);
}

const Subcommand leverage_subcommand("leverage",
                                     "Score how much each row matters to the span of the columns",
                                     "sketchmul leverage X.csv -o scores.csv\n"
                                     "sketchmul leverage X.npy --sketch -o scores.npy",
                                     run_leverage);

}  // namespace
}  // namespace sketchmul::cli
