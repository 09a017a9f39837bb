#pragma once

#include <fmt/format.h>

#include "estimator_flags.hpp"
#include "io/reader.hpp"
#include "sketchmul/search.hpp"

namespace sketchmul::cli {

/// What `neighbors` and `pairs` share: one matrix or two, their names, and the table of results.
class SearchInputs {
 public:
  explicit SearchInputs(Metric usual) : metric_(to_string(usual)) {}

  void declare_matrices(Flags& flags) {
    flags.input("X", x_path_, "The matrix whose rows are compared");
    flags.input("Y", y_path_, "The rows to compare them with. Default: the other rows of X");
  }

  void declare_options(Flags& flags) {
    flags.option("--metric", "NAME", metric_,
                 "cosine, dot, euclidean, correlation or spearman. Default: " + metric_);
    flags.flag("--transpose", transpose_, "Compare the columns instead");
    declare_seed(flags, seed_);
    declare_output(flags, output_, "The columns row, neighbor and score");
  }

  /// Opens the files, and calls call(x, options) or call(x, y, options).
  template <class Options, class Call>
  void open(Job& job, Options options, Call call) {
    job.check_output(output_);
    options.metric = parse_metric(metric_);
    options.rng = seed_;
    options.threads = job.threads();
    options.progress = job.progress();
    options.memory = job.memory();
    if (!transpose_) job.keep_row_labels();
    const MatrixFile x = job.open("X", x_path_);
    const MatrixFile y = y_path_ ? job.open("Y", *y_path_) : x;
    x_names_ = names_in(x.info());
    y_names_ = names_in(y.info());
    with_precision(
        [&]<class T>(T) {
          const auto rows_of = [&](const MatrixFile& file) {
            return transpose_ ? file.operand<T>().transposed() : file.operand<T>();
          };
          y_path_ ? call(rows_of(x), rows_of(y), options) : call(rows_of(x), options);
        },
        x, y);
  }

  /// Within `call`.
  template <class T>
  void write(Job& job, const Pairs<T>& found) const {
    job.save(output_,
             {found.rows, found.neighbors, std::span<const T>(found.scores), x_names_, y_names_});
    const SearchReport& report = found.report;
    job.report("metric", metric_);
    job.report("found", static_cast<Index>(found.scores.size()));
    job.report("pairs", report.pairs);
    job.report("screened", report.screened);
    job.report("multiplied", report.multiplied);
    job.report("screen", report.screen);
    job.report("directions", report.directions);
    job.report("seed", report.seed);
    job.report("seconds", report.seconds);
    warn_of(job, "X", report.unmatched_x, x_names_);
    warn_of(job, "Y", report.unmatched_y, y_names_);
  }

 private:
  const std::vector<std::string>& names_in(const FileInfo& info) const {
    return transpose_ ? info.column_names : info.row_labels;
  }

  void warn_of(Job& job, const char* matrix, const std::vector<Index>& rows,
               std::span<const std::string> names) const {
    if (rows.empty()) return;
    constexpr std::size_t most = 20;
    std::string list;
    for (std::size_t i = 0; i < std::min(rows.size(), most); ++i) {
      list += (i == 0 ? "" : ", ") +
              (names.empty() ? std::to_string(rows[i]) : io::excerpt(names[rows[i]]));
    }
    if (rows.size() > most) list += fmt::format(" and {} more", rows.size() - most);
    const bool one = rows.size() == 1;
    job.warn(fmt::format("{}{} {} of {} {} {}, and {} nothing", transpose_ ? "column" : "row",
                         one ? "" : "s", list, matrix, one ? "is" : "are",
                         metric_ == "cosine" ? "zero" : "constant", one ? "matches" : "match"));
  }

  std::string x_path_;
  std::optional<std::string> y_path_;
  std::string metric_;
  std::string output_ = "-";
  bool transpose_ = false;
  std::optional<std::uint64_t> seed_;
  std::span<const std::string> x_names_;
  std::span<const std::string> y_names_;
};

}  // namespace sketchmul::cli
