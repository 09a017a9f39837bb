#pragma once

#include <fmt/format.h>

#include "job.hpp"
#include "search/fields.hpp"

namespace sketchmul::cli {

/// What the subcommands that compare rows share: one matrix or two, their names, and the report.
class SearchInputs {
 public:
  /// Adds its flags to those that the subcommand has declared, and reads the command line.
  template <class Options>
  SearchInputs(Job& job, Options& options,
               const char* result = "The columns row, neighbor and score")
      : job_(job),
        x_file_(std::is_same_v<Options, GroupsOptions>
                    ? job.input("X", "The matrix, or its parts", Job::Count::several)
                    : job.input("X", "The matrix whose rows are compared")),
        y_file_(std::is_same_v<Options, GroupsOptions>
                    ? no_file_
                    : job.input("Y", "The rows to compare them with. Default: those of X",
                                Job::Count::optional)),
        output_(job.result(result)) {
    if constexpr (std::is_same_v<Options, DistancesOptions>) {
      job.choice("--metric", options.metric, parse_distance,
                 "euclidean, sqeuclidean, cosine or correlation");
    } else {
      job.choice("--metric", options.metric, parse_metric,
                 "cosine, dot, euclidean, correlation or spearman");
      job.seed(options.rng);
    }
    job.flags.add_flag("--transpose", transpose_, "Compare the columns instead");
    job.parse(options);
    if constexpr (requires { options.memory; }) options.memory = job.reading.memory;
    metric_ = to_string(options.metric);
  }

  /// Opens the files, and writes what search(x) or search(x, y) returns.
  template <class Search>
  void run(Search search) {
    job_.reading.keep_row_labels = !transpose_;
    const Input x = job_.open(x_file_).transposed(transpose_);
    Input y_columns = y_file_ ? job_.open(y_file_).transposed(!transpose_) : x.transposed();
    job_.match_rows(x.transposed(), y_columns);
    const Input y = y_columns.transposed();
    const auto finish = [&](const auto& found) {
      job_.report("metric", metric_);
      write(found, x, y);
      for_each_field(found.report, [&]<class Field>(const char* name, const Field& field) {
        if constexpr (!std::is_same_v<Field, std::vector<Index>>) job_.report(name, field);
      });
      warn_of_unmatched(x, found.report.unmatched_x);
      warn_of_unmatched(y, found.report.unmatched_y);
    };
    with_precision(
        [&]<class T>(T) {
          finish(y_file_ ? search(x.operand<T>(), y.operand<T>()) : search(x.operand<T>()));
        },
        x, y);
  }

 private:
  template <class T>
  void write(const Pairs<T>& found, const Input& x, const Input& y) const {
    job_.save(output_, {found.rows, found.neighbors, std::span<const T>(found.scores),
                        x.row_names(), y.row_names()});
    job_.report("found", found.scores.size());
  }

  template <class T>
  void write(const Distances<T>& found, const Input& x, const Input& y) const {
    job_.save(output_, found.distances, {y.row_names(), x.row_names()});
  }

  void write(const Groups& found, const Input& x, const Input& /*y*/) const {
    const std::vector<double> labels(found.labels.begin(), found.labels.end());
    job_.save(output_, row_major(labels.data(), std::ssize(labels), 1),
              {.column_names = {"group"},
               .row_names = x.row_names(),
               .one_dimensional = true,
               .whole_numbers = true});
    job_.report("groups", labels.empty() ? 0 : std::ranges::max(found.labels) + 1);
  }

  void warn_of_unmatched(const Input& matrix, const std::vector<Index>& rows) const {
    if (rows.empty()) return;
    const bool one = rows.size() == 1;
    job_.warn(fmt::format("{}{} {} of {} {} {}, and {} nothing", transpose_ ? "column" : "row",
                          one ? "" : "s", list_places(matrix.row_names(), rows), matrix.role,
                          one ? "is" : "are", metric_ == "cosine" ? "zero" : "constant",
                          one ? "matches" : "match"));
  }

  Job& job_;
  const File no_file_ = {};
  const File& x_file_;
  const File& y_file_;
  const File& output_;
  std::string_view metric_;
  bool transpose_ = false;
};

}  // namespace sketchmul::cli
