#pragma once

#include <fmt/format.h>

#include "job.hpp"
#include "sketchmul/search.hpp"

namespace sketchmul::cli {

/// What `neighbors` and `pairs` share: one matrix or two, their names, and the table of results.
class SearchInputs {
 public:
  /// Adds its flags to those that the subcommand has declared, and reads the command line.
  template <class Options>
  SearchInputs(Job& job, Options& options)
      : job_(job),
        x_file_(job.input("X", "The matrix whose rows are compared")),
        y_file_(job.input("Y", "The rows to compare them with. Default: the other rows of X",
                          Job::Count::optional)),
        output_(job.result("The columns row, neighbor and score")) {
    job.choice("--metric", options.metric, parse_metric,
               "cosine, dot, euclidean, correlation or spearman");
    job.flags.add_flag("--transpose", transpose_, "Compare the columns instead");
    job.seed(options.rng);
    job.parse(options);
    options.memory = job.reading.memory;
    metric_ = options.metric;
  }

  /// Opens the files, and writes the Pairs that search(x) or search(x, y) returns.
  template <class Search>
  void run(Search search) {
    job_.reading.keep_row_labels = !transpose_;
    const Input x = job_.open(x_file_).transposed(transpose_);
    Input y_columns = y_file_ ? job_.open(y_file_).transposed(!transpose_) : x.transposed();
    job_.match_rows(x.transposed(), y_columns);
    const Input y = y_columns.transposed();
    with_precision(
        [&]<class T>(T) {
          write(y_file_ ? search(x.operand<T>(), y.operand<T>()) : search(x.operand<T>()), x, y);
        },
        x, y);
  }

 private:
  template <class T>
  void write(const Pairs<T>& found, const Input& x, const Input& y) const {
    job_.save(output_, {found.rows, found.neighbors, std::span<const T>(found.scores),
                        x.row_names(), y.row_names()});
    const SearchReport& report = found.report;
    job_.report("metric", to_string(metric_));
    job_.report("found", found.scores.size());
    job_.report("pairs", report.pairs);
    job_.report("screened", report.screened);
    job_.report("multiplied", report.multiplied);
    job_.report("screen", report.screen);
    job_.report("directions", report.directions);
    job_.report("seed", report.seed);
    job_.report("seconds", report.seconds);
    warn_of_unmatched(x, report.unmatched_x);
    warn_of_unmatched(y, report.unmatched_y);
  }

  void warn_of_unmatched(const Input& matrix, const std::vector<Index>& rows) const {
    if (rows.empty()) return;
    const bool one = rows.size() == 1;
    job_.warn(fmt::format("{}{} {} of {} {} {}, and {} nothing", transpose_ ? "column" : "row",
                          one ? "" : "s", list_places(matrix.row_names(), rows), matrix.role,
                          one ? "is" : "are", metric_ == Metric::cosine ? "zero" : "constant",
                          one ? "matches" : "match"));
  }

  Job& job_;
  const File& x_file_;
  const File& y_file_;
  const File& output_;
  Metric metric_;
  bool transpose_ = false;
};

}  // namespace sketchmul::cli
