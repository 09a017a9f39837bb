#include "io/text/table_opening.hpp"

#include <fmt/format.h>

#include <set>

#include "io/text/numeric_header.hpp"

namespace sketchmul::io {
namespace {

bool repeats_a_name(const SampleLine& line) {
  std::set<std::string_view> seen;
  return !std::all_of(line.fields.begin(), line.fields.end(), [&](const Field& field) {
    return field.empty() || seen.insert(field.text).second;
  });
}

class OpeningFinder {
 public:
  OpeningFinder(const TableSample& sample, const ReadOptions& options,
                std::vector<std::string>& warnings)
      : lines_(sample.lines),
        shape_(lines_),
        delimiter_(sample.dialect.delimiter),
        options_(options),
        warnings_(warnings) {}

  Opening find() {
    if (options_.skip && options_.header) {
      first_ = *options_.header ? 1 : 0;
      return opening();
    }
    top_ = first_ = find_first_row();
    take_lines_of_names();
    if (options_.header == false) {
      if (top_ < first_) top_ = first_ = fullest_header() - lines_.data();
      return opening();
    }
    if (top_ == first_) take_numeric_header();
    while (top_ < first_ && first_ + 1 < count() && is_next_level(lines_[first_])) take_level();
    return opening();
  }

 private:
  Index count() const { return std::ssize(lines_); }
  SampleLines rows_after(Index line) const { return lines_.subspan(line + 1); }

  /// Whether a line has words where the rows have numbers, and is wide enough for a header.
  bool has_names(const SampleLine& line) const {
    // The rows may have no numbers but their labels, which stand under an empty corner.
    const bool only_words = &line == lines_.data() && line.size() >= shape_.width() &&
                            line.count(Cell::word, 1) == line.size() - 1 &&
                            line.count(Cell::word) > 0 && !shape_.fits(line);
    const bool words = only_words || shape_.among_numbers(line, Cell::word) > 0;
    return words && line.size() + 1 >= shape_.width() &&
           (shape_.among_numbers(line, Cell::number) == 0 || has_label_numbers(line));
  }

  /// Whether a line that does not fit is a row with a fault, which must be reported.
  bool is_damaged_row(const SampleLine& line) const {
    const Index numbers = shape_.among_numbers(line, Cell::number);
    const Index words = shape_.among_numbers(line, Cell::word);
    if (line.size() == shape_.width() && numbers > 0) return true;
    if (numbers > words) return true;
    return options_.missing_as_nan && lacks_all_values(line);
  }

  bool lacks_all_values(const SampleLine& line) const {
    return line.delimited >= shape_.width() && line.size() <= shape_.width() &&
           shape_.among_numbers(line, Cell::word) + shape_.among_numbers(line, Cell::number) == 0;
  }

  Index find_first_row() const {
    const auto first_where = [&](auto holds) {
      return std::find_if(lines_.begin(), lines_.end(), holds) - lines_.begin();
    };
    Index first = first_where([&](const SampleLine& line) { return shape_.fits(line); });
    // With no sound row at all, the error should point into the first line that is not names.
    if (first == count()) first = first_where([&](const auto& line) { return !has_names(line); });
    // Whatever stands between a header and the rows is a row.
    bool numbers = false;
    for (Index i = first - 1; i >= 0; --i) {
      if (has_names(lines_[i]) && (i + 1 == first || is_whole_header(lines_[i], numbers))) {
        return i + 1;
      }
      numbers = numbers || lines_[i].count(Cell::number) > 0;
    }
    while (first > 0 && !has_names(lines_[first - 1]) && is_damaged_row(lines_[first - 1])) --first;
    return first;
  }

  /// Spaces may cut any title into as many words as there are columns.
  bool is_whole_header(const SampleLine& line, bool numbers_below) const {
    if (delimiter_ == ' ' && (!numbers_below || line.size() > shape_.width())) return false;
    return shape_.width() > 1 && (line.size() >= shape_.width() || line.size() > 1);
  }

  void take_lines_of_names() {
    for (; top_ > 0; --top_) {
      const SampleLine& line = lines_[top_ - 1];
      const bool nearest = top_ == first_;
      if (!has_names(line) || (line.size() > shape_.width() && (delimiter_ == ' ' || !nearest)) ||
          (!nearest && (shape_.width() == 1 || line.last_number + 1 != lines_[top_].number))) {
        break;
      }
    }
    if (top_ < first_ && lines_[first_ - 1].count(Cell::number) > 0) numeric_ = true;
  }

  void take_numeric_header() {
    if (first_ == count()) return;
    const SampleLine& line = lines_[first_];
    const Verdict verdict = options_.header
                                ? Verdict::header
                                : judge_first_line(line, rows_after(first_), shape_, delimiter_);
    if (verdict == Verdict::likely_row) {
      warnings_.push_back(fmt::format(
          "line {} was read as a row; if it names the columns, pass --header", line.number));
    }
    if (verdict == Verdict::likely_header) {
      warnings_.push_back(fmt::format(
          "line {} has numbers, but was taken for the names of the columns; {}", line.number,
          shape_.fits(line) ? "if it is a row, pass --no-header" : "--header confirms that"));
    }
    if (verdict == Verdict::row || verdict == Verdict::likely_row) return;
    numeric_ = true;
    ++first_;
  }

  /// pandas writes a line for each level of the columns, with its name or nothing in the corner.
  bool is_next_level(const SampleLine& line) const {
    const SampleLine& above = lines_[first_ - 1];
    if (line.size() != shape_.width() || line.number != above.last_number + 1) return false;
    const bool repeats = repeats_a_name(above);
    const SampleLines rows = rows_after(first_);
    if (has_names(line)) return repeats || line.cells[0] == Cell::empty;
    if (above.cells[0] == Cell::empty) {
      return line.cells[0] == Cell::empty && rows.back().cells[0] != Cell::empty &&
             (repeats || is_whole_above_fractions(line, rows, shape_));
    }
    // Both lines are empty above a second level of the index.
    const bool two_corners = above.cell(1) == Cell::empty && line.cell(1) == Cell::empty;
    return repeats && line.cells[0] == Cell::word &&
           (!shape_.named() || two_corners || is_bare(rows[0]) ||
            judge_first_line(line, rows, shape_, delimiter_) >= Verdict::likely_header);
  }

  void take_level() {
    const SampleLine& line = lines_[first_++];
    if (line.count(Cell::number) == 0) return;
    warnings_.push_back(fmt::format(
        "line {} has numbers, but was taken for a further line of the header; if it is a row, pass "
        "--header --skip {}",
        line.number, lines_[first_ - 2].number - 1));
  }

  /// Names at the left, and then only delimiters.
  bool is_bare(const SampleLine& line) const {
    return line.size() < shape_.width() && line.delimited >= shape_.width() &&
           line.count(Cell::number) + line.count(Cell::missing) == 0;
  }

  /// Group names have gaps, and units come second.
  const SampleLine* fullest_header() const {
    const auto fullness = [&](const SampleLine& line) {
      return std::min(line.size() - line.count(Cell::empty), shape_.width());
    };
    return &*std::max_element(
        lines_.begin() + top_, lines_.begin() + first_,
        [&](const SampleLine& a, const SampleLine& b) { return fullness(a) < fullness(b); });
  }

  Opening opening() {
    Opening found{.titles = lines_.first(top_), .numeric = numeric_};
    if (first_ - top_ > 2 && is_bare(lines_[first_ - 1])) --first_;
    found.headers = lines_.subspan(top_, first_ - top_);
    if (top_ < first_) found.header = fullest_header();
    if (found.headers.size() > 1 && first_ + 1 < count() && is_bare(lines_[first_])) {
      found.index_names = &lines_[first_++];
    }
    found.rows = lines_.subspan(first_);
    warn_of_dropped_lines(found);
    return found;
  }

  void warn_of_dropped_lines(const Opening& found) const {
    std::vector<Index> numbers;
    for (const SampleLine& title : found.titles) {
      const bool could_be_row = shape_.named() && lacks_all_values(title) && !found.header;
      if (title.count(Cell::number) > 0 || could_be_row) numbers.push_back(title.number);
    }
    if (!numbers.empty()) {
      warnings_.push_back(
          fmt::format("{} above the table left out as a title; --skip {} confirms that",
                      list_lines(numbers, std::ssize(numbers)), numbers.back()));
    }
    if (found.header == nullptr || found.has_levels() || found.header == &found.headers.back()) {
      return;
    }
    // Only with a name or a gap could it be a row, and not a line of units.
    if (!shape_.named() && found.header[1].count(Cell::missing) == 0) return;
    warnings_.push_back(
        fmt::format("line {} has no values, and was left out as a second line of the header",
                    found.header[1].number));
  }

  SampleLines lines_;
  RowShape shape_;
  char delimiter_;
  const ReadOptions& options_;
  std::vector<std::string>& warnings_;
  // The titles end at top_, and the headers at first_.
  Index top_ = 0;
  Index first_ = 0;
  bool numeric_ = false;
};

}  // namespace

bool Opening::has_levels() const {
  if (headers.size() < 2) return false;
  return index_names != nullptr || repeats_a_name(headers[0]) ||
         all_of(headers, [](const SampleLine& line) { return line.cells[0] == Cell::empty; });
}

Opening find_opening(const TableSample& sample, const ReadOptions& options,
                     std::vector<std::string>& warnings) {
  return OpeningFinder(sample, options, warnings).find();
}

std::string list_lines(const std::vector<Index>& numbers, Index count) {
  constexpr Index most = 5;
  const Index shown = std::min(std::ssize(numbers), most);
  std::string list = count == 1 ? "line " : "lines ";
  for (Index i = 0; i < shown; ++i) list += (i == 0 ? "" : ", ") + std::to_string(numbers[i]);
  return count > shown ? fmt::format("{} and {} more", list, count - shown) : list;
}

}  // namespace sketchmul::io
