#include <fmt/format.h>

#include "job.hpp"
#include "search/fields.hpp"

namespace sketchmul::cli {
namespace {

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
    }
    job.flags.add_flag("--transpose", transpose_, "Compare the columns instead");
    job.parse(options);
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
      job_.report_fields(found.report);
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

/// Row by row, without the places that found no match.
template <class T>
Pairs<T> as_pairs(const Neighbors<T>& found) {
  Pairs<T> listed{{}, {}, {}, found.report};
  listed.rows.reserve(found.scores.size());
  listed.neighbors.reserve(found.scores.size());
  listed.scores.reserve(found.scores.size());
  for (Index i = 0; i < found.indices.rows(); ++i) {
    for (Index j = 0; j < found.indices.cols() && found.indices(i, j) >= 0; ++j) {
      listed.rows.push_back(i);
      listed.neighbors.push_back(found.indices(i, j));
      listed.scores.push_back(found.scores(i, j));
    }
  }
  return listed;
}

void run_neighbors(Job& job) {
  NeighborsOptions options;
  job.flags.add_option("-k", options.k, "How many neighbours each row gets")->capture_default_str();
  SearchInputs inputs(job, options);
  inputs.run([&](const auto&... matrices) { return as_pairs(neighbors(matrices..., options)); });
}

const Subcommand neighbors_subcommand(
    "neighbors", "Find each row's nearest rows, exactly",
    "sketchmul neighbors embeddings.npy -k 10 --metric cosine -o neighbors.csv\n"
    "sketchmul neighbors queries.npy library.npy -k 3 --metric euclidean",
    run_neighbors);

void run_pairs(Job& job) {
  PairsOptions options;
  job.flags.add_option("--threshold", options.threshold, "Every pair with this score or a better");
  job.flags.add_option("--count", options.count, "Or so many of the best pairs");
  SearchInputs inputs(job, options);
  // Before a large file has been read for nothing.
  if (options.threshold.has_value() == options.count.has_value()) {
    throw ArgumentError(options.count ? "give either --threshold or --count, not both"
                                      : "give either --threshold or --count");
  }
  inputs.run([&](const auto&... matrices) { return pairs(matrices..., options); });
}

const Subcommand pairs_subcommand(
    "pairs", "Find the most similar pairs of rows, exactly",
    "sketchmul pairs genes.csv --threshold 0.9 --metric correlation -o edges.csv\n"
    "sketchmul pairs table.csv --transpose --count 20 --metric spearman --absolute",
    run_pairs);

void run_groups(Job& job) {
  GroupsOptions options;
  job.flags
      .add_option("--threshold", options.threshold, "Join two rows with this score or a better")
      ->required();
  SearchInputs inputs(job, options, "The number of each row's group");
  inputs.run([&](const auto& x, const auto&... /*y*/) { return groups(x, options); });
}

const Subcommand groups_subcommand(
    "groups", "Label the groups of rows that similar pairs join, exactly",
    "sketchmul groups embeddings.npy --threshold 0.95 -o groups.csv\n"
    "sketchmul groups part-*.parquet --usecols embedding --threshold 0.95 -o groups.csv",
    run_groups);

void run_distances(Job& job) {
  DistancesOptions options;
  job.flags.add_option("--rtol", options.rtol,
                       "The share of itself by which a distance may be off. Default: exact");
  SearchInputs inputs(job, options, "A distance for each row of X and each of Y");
  inputs.run([&]<class T>(const Operand<T>& x, const auto&... y) {
    job.check_result(x.rows(), std::array{x, y...}.back().rows(), sizeof(T));
    return distances(x, y..., options);
  });
}

const Subcommand distances_subcommand(
    "distances", "Find the distance between every two rows",
    "sketchmul distances X.npy --metric euclidean -o D.npy\n"
    "sketchmul distances queries.npy library.npy --metric cosine --rtol 0.001 -o D.npy",
    run_distances);

}  // namespace
}  // namespace sketchmul::cli
