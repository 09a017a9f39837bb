#include "io/text/table_layout.hpp"

#include <fmt/format.h>

#include <cmath>
#include <set>

#include "io/text/table_opening.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

/// What is left of a field such as "1.5 kg" or "$3" without its number; empty if it is a name.
std::string unit_of(std::string_view text) {
  const std::size_t first = text.find_first_of("0123456789");
  if (first == text.npos) return "";
  const std::size_t end = std::min(text.find_first_not_of("0123456789.,", first), text.size());
  std::string unit = std::string(text.substr(0, first)) + std::string(text.substr(end));
  std::erase_if(unit, [](char c) { return c == '-' || c == '#'; });
  const auto is_letter = [](char c) { return (c | 0x20) >= 'a' && (c | 0x20) <= 'z'; };
  const bool measured = std::none_of(text.begin(), text.begin() + first, is_letter) &&
                        text.find_first_of("0123456789", end) == text.npos;
  return measured ? unit : "";
}

/// 1,5 may be one number or two. Two is usual, unless there is only one name or 05 follows.
void check_two_columns(const SampleLine* header, SampleLines rows) {
  bool padded = false;
  const bool pairs = all_of(rows, [&](const SampleLine& row) {
    const std::string_view last = row.fields.back().text;
    padded = padded || (last.size() > 1 && last[0] == '0');
    return row.size() <= 2 && plain_integer(row.fields[0].text) && !row.fields[0].quoted &&
           (row.size() == 1 || (!last.empty() && is_digit(last[0]) && last.find('.') == last.npos));
  });
  if (pairs && (header == nullptr ? padded : header->size() == 1)) {
    LineError{
        0, "it may hold two values, or one with a decimal comma; pass --delimiter , or --decimal ,"}
        .raise(rows[0].number);
  }
}

/// What pandas writes above its index, and calls such a column when it reads it back.
bool is_unnamed(std::string_view name) {
  return name.empty() || name.starts_with("Unnamed: 0");
}

class LayoutFinder {
 public:
  LayoutFinder(const TableSample& sample, const Opening& opening, const Request& request,
               TableLayout& layout)
      : sample_(sample),
        opening_(opening),
        rows_(opening.rows),
        shape_(rows_),
        width_(std::max(shape_.width(), opening.header ? opening.header->size() : 0)),
        request_(request),
        options_(request.options),
        layout_(layout),
        info_(layout.info) {}

  void find() {
    const char delimiter = sample_.dialect.delimiter;
    if (delimiter == ',' && width_ == 2 && !options_.delimiter) {
      check_two_columns(opening_.header, rows_);
    }
    opening_.header != nullptr ? take_header() : take_commented_header();
    labels_ = count_labels();
    // A line that is one name short is a header only above rows that have names.
    if (short_header_ && labels_ == 0) forget_header();
    assign_roles();
    if (layout_.kept.empty()) refuse_no_numbers();
    std::vector<Index> columns = layout_.kept;
    for (Index& j : columns) j -= sample_.margin;
    layout_.dialect.decimal =
        options_.decimal ? options_.decimal : find_decimal(rows_, columns, delimiter);
    describe();
  }

 private:
  std::string_view name(Index j) const { return names_.empty() ? "" : std::string_view(names_[j]); }

  void take_header() {
    const SampleLine& header = *opening_.header;
    short_header_ = header.size() < width_ && header.delimited < rows_[0].delimited &&
                    (header.delimited < width_ || header.size() + 1 == width_);
    if (short_header_ && header.size() + 1 < width_) return;
    info_.header_line = header.number;
    names_.resize(width_);
    const SampleLines levels = opening_.has_levels() ? opening_.headers : SampleLines(&header, 1);
    for (const SampleLine& level : levels) {
      const Index shift = short_header_ ? 1 : 0;
      for (Index j = 0; j < std::min(level.size(), width_ - shift); ++j) {
        std::string& joined = names_[j + shift];
        joined += (joined.empty() || level.fields[j].empty() ? "" : " ") + level.fields[j].name();
      }
    }
    for (Index j = 0; opening_.index_names != nullptr && j < opening_.index_names->size(); ++j) {
      names_[j] = opening_.index_names->fields[j].name();
    }
  }

  void take_commented_header() {
    if (sample_.comment_line == 0 || !opening_.titles.empty() || options_.header == false) return;
    for (const char delimiter : {sample_.dialect.delimiter, ' '}) {
      if (delimiter == ' ' && sample_.dialect.delimiter == ',') return;
      const std::vector<Field> fields = Dialect{delimiter}.split(sample_.comment);
      const Index lacking = width_ - std::ssize(fields);
      const auto is_word = [](const Field& field) { return classify(field.text) == Cell::word; };
      const auto named = fields.begin() + (lacking == 0 && width_ > 1 && fields[0].empty() ? 1 : 0);
      if (lacking < 0 || lacking > (shape_.named() || options_.row_names == true ? 1 : 0) ||
          !std::all_of(named, fields.end(), is_word)) {
        continue;
      }
      names_.resize(lacking);
      for (const Field& field : fields) names_.push_back(field.name());
      info_.header_line = sample_.comment_line;
      return;
    }
  }

  void forget_header() {
    names_.clear();
    info_.header_line.reset();
    if (opening_.header->count(Cell::number) == 0) return;
    info_.warnings.push_back(
        fmt::format("line {} above the table left out as a title", opening_.header->number));
  }

  [[noreturn]] void refuse_first_column(std::string_view reason) const {
    LineError{1, fmt::format("{}; pass --row-names or --no-row-names", reason)}.raise(
        rows_[0].number);
  }

  /// The unit that every cell of a column of text has, if they are all numbers with one.
  std::string common_unit(Index j) const {
    std::set<std::string> units;
    for (const SampleLine& row : rows_) {
      if (row.cell(j) == Cell::word) units.insert(unit_of(row.field(j)));
    }
    return units.size() == 1 ? *units.begin() : "";
  }

  /// R leaves the row names out of the header.
  bool has_names_of_r() const {
    const std::vector<double> index = column_values(rows_, 0);
    const auto is_bare = [](const Field& field) { return !field.quoted; };
    const std::vector<Field>& first = rows_[0].fields;
    if (first[0].quoted && std::any_of(first.begin(), first.end(), is_bare)) return true;
    if (width_ > 2 && (counts_from(index, 0) || counts_from(index, 1))) return true;
    if (are_rising_integers(index) && plain_integer(first[0].text)) {
      refuse_first_column("the line above is one name short, so this column may name the rows");
    }
    return false;
  }

  /// Whether the first column names the rows. A guess about numbers sets `guessed_`.
  bool starts_with_labels() {
    const std::vector<double> index = column_values(rows_, 0);
    if (opening_.index_names != nullptr || (opening_.has_levels() && is_unnamed(name(1))))
      return true;
    if (!names_.empty() && !short_header_ && is_unnamed(name(0))) {
      guessed_ = !shape_.named() && !are_rising_integers(index) && !rows_[0].fields[0].quoted;
      return true;
    }
    if (shape_.named()) {
      if (common_unit(0).empty() || options_.row_names) return true;
      // Without row names it would only be refused for its unit.
      LineError{1,
                fmt::format("{} may be a name, or a number with a unit, which cannot be read; if "
                            "it is a name, pass --row-names",
                            excerpt(rows_[0].field(0)))}
          .raise(rows_[0].number);
    }
    if (short_header_) return opening_.header->size() + 1 == width_ && has_names_of_r();
    if (names_.empty() || shape_.column(0) != Holds::numbers) return false;
    std::vector<double> known = index;
    std::erase_if(known, [](double value) { return std::isnan(value); });
    Labelling labelling = labels_rows(name(0), known, true);
    if (labelling == Labelling::no && (opening_.has_levels() || opening_.numeric)) {
      // A word in the corner of such a header names its levels, or the axis of the rows.
      const bool corner = opening_.header->cells[0] == Cell::word && index.size() > 1;
      const bool counter = counts_from(index, 0) || counts_from(index, 1);
      if (corner && (counter || opening_.has_levels())) {
        labelling = are_rising_integers(index) ? Labelling::yes : Labelling::perhaps;
      }
    }
    doubted_ = labelling == Labelling::perhaps;
    return guessed_ = labelling == Labelling::yes;
  }

  /// How many columns at the left name the rows.
  Index count_labels() {
    if (width_ < 2) return options_.row_names == true ? 1 : 0;
    // Which columns are read is then the caller's choice, so nothing is in doubt.
    if (!options_.usecols.empty() && !options_.row_names) {
      return short_header_ || shape_.named() || (!names_.empty() && is_unnamed(name(0))) ? 1 : 0;
    }
    if (options_.row_names ? !*options_.row_names : !starts_with_labels()) return 0;
    if (opening_.index_names != nullptr) return opening_.index_names->size();
    Index labels = 1;
    if (names_.empty() || short_header_ || !(is_unnamed(name(0)) || opening_.has_levels()))
      return 1;
    while (labels + 1 < width_ && is_unnamed(name(labels))) ++labels;
    return labels;
  }

  Index count_in_column(Index j, Cell cell) const {
    return std::count_if(rows_.begin(), rows_.end(),
                         [&](const SampleLine& row) { return row.cell(j) == cell; });
  }

  bool repeats_in_column(Index j) const {
    std::set<std::string_view> seen;
    return !all_of(rows_, [&](const SampleLine& row) { return seen.insert(row.field(j)).second; });
  }

  /// An index of two named levels, as pandas writes it, looks the same as two columns of data.
  bool may_be_second_level() const {
    if (labels_ != 1 || width_ < 3 || name(1).empty() || !repeats_in_column(0) ||
        !repeats_in_column(1)) {
      return false;
    }
    std::set<std::pair<std::string_view, std::string_view>> pairs;
    std::set<std::string_view> firsts;
    std::set<std::string_view> seconds;
    const bool distinct = all_of(rows_, [&](const SampleLine& row) {
      firsts.insert(row.field(0));
      seconds.insert(row.field(1));
      return plain_integer(row.field(1)) && pairs.emplace(row.field(0), row.field(1)).second;
    });
    // Nearly every combination is there.
    return distinct && (firsts.size() - 1) * seconds.size() <= pairs.size();
  }

  /// The role of a column that the caller has neither chosen nor dropped.
  Role guess_role(Index j) {
    const Index place = sample_.margin + j;
    const bool numbers = count_in_column(j, Cell::number) > 0;
    if (j < labels_) {
      if (j == 0 && options_.row_names) return Role::label;
      const bool numbered = j > 0 || guessed_ || (shape_.named() && !is_unnamed(name(0))) ||
                            (shape_.named() && names_.empty());
      if (numbers && numbered)
        (shape_.column(j) == Holds::text ? mixed_ : counters_).push_back(place);
      // Text that repeats is a category, and cannot name the rows.
      if (!numbers && labels_ == 1 && (names_.empty() || !is_unnamed(name(0))) &&
          repeats_in_column(0)) {
        texts_.push_back(place);
      }
      return Role::label;
    }
    if (j == 0 && options_.row_names == false) return Role::value;
    if (shape_.column(j) == Holds::text || (!numbers && count_in_column(j, Cell::word) > 0)) {
      const std::string unit = common_unit(j);
      // Prices and percentages are numbers that were meant to be read, so they are refused.
      if (unit.find_first_of("%$") != unit.npos || unit.find("€") != unit.npos ||
          unit.find("£") != unit.npos) {
        return Role::value;
      }
      (numbers ? mixed_ : texts_).push_back(place);
      return Role::unread;
    }
    if (!numbers && options_.missing_as_nan) return request_.sink ? Role::value : Role::undecided;
    if (!numbers) return blanks_.push_back(place), Role::blank;
    if (j > 0 && options_.row_names != false &&
        labels_rows(name(j), column_values(rows_, j), false) == Labelling::yes) {
      return counters_.push_back(place), Role::unread;
    }
    return Role::value;
  }

  void assign_roles() {
    const Index margin = sample_.margin;
    layout_.names = names_;
    if (!names_.empty()) layout_.names.insert(layout_.names.begin(), margin, "");
    std::vector<Role>& roles = layout_.roles;
    roles.assign(margin + width_, Role::unread);
    std::fill_n(roles.begin(), margin, Role::margin);
    std::fill_n(roles.begin() + margin, labels_, Role::label);
    for (const Index j : wanted_columns(layout_.names, margin + width_, request_, info_)) {
      if (j < margin) continue;
      roles[j] = options_.usecols.empty() ? guess_role(j - margin) : Role::value;
      if (roles[j] == Role::value || roles[j] == Role::undecided) layout_.kept.push_back(j);
    }
    const Names& names = layout_.names;
    if (doubted_ && roles[margin] == Role::value) warn_of_likely_labels(names_, info_);
    if (options_.usecols.empty() && may_be_second_level() && roles[margin + 1] == Role::value) {
      info_.warnings.push_back(
          fmt::format("the column {} was read as data, but may label the rows{}",
                      column_title(names, margin + 1), advice_to_drop(names, margin + 1)));
    }
    warn_of_labels(names, counters_, info_);
    warn_of_columns(names, texts_, "for holding text", info_);
    warn_of_columns(names, mixed_, "for holding more text than numbers", info_);
    warn_of_columns(names, blanks_, "for holding no numbers", info_);
  }

  [[noreturn]] void refuse_no_numbers() const {
    if (!blanks_.empty()) {
      LineError{blanks_[0] + 1, fmt::format("a value is missing{}", advice_on_gaps)}.raise(
          rows_[0].number);
    }
    if (!counters_.empty()) {
      throw DataError(
          "its only numbers seem to label the rows; if they are data, pass --no-row-names");
    }
    throw DataError(fmt::format("it has no columns of numbers: line {} is {}", rows_[0].number,
                                excerpt(rows_[0].text)));
  }

  void describe() {
    const SampleLine* last = opening_.index_names != nullptr ? opening_.index_names
                             : opening_.header != nullptr    ? &opening_.headers.back()
                                                             : nullptr;
    layout_.first_line = last != nullptr ? last->last_number + 1 : rows_[0].number;
    for (const Index line : sample_.commented_numbers) {
      if (line < layout_.first_line) layout_.commented_numbers.push_back(line);
    }
    const std::vector<Role>& roles = layout_.roles;
    const auto unread = [](Role role) { return role != Role::value && role != Role::label; };
    layout_.has_free_text =
        std::any_of(roles.begin(), roles.end(), unread) ||
        !all_of(rows_, [](const SampleLine& row) { return row.last_number == row.number; });
    info_.cols = std::ssize(layout_.kept);
    info_.row_names = std::count(roles.begin(), roles.end(), Role::label) > 0;
    for (const Index j : layout_.kept) {
      if (!names_.empty()) info_.column_names.push_back(layout_.names[j]);
    }
    add_notes();
  }

  void add_notes() const {
    const char delimiter = layout_.dialect.delimiter;
    std::vector<std::string>& notes = info_.notes;
    info_.format = delimiter == '\t' ? "TSV" : delimiter == ' ' ? "text" : "CSV";
    if (info_.format == "CSV" && delimiter != ',' && width_ > 1) {
      notes.push_back(fmt::format("delimiter '{}'", delimiter));
    }
    if (layout_.dialect.decimal == ',') notes.emplace_back("decimal commas");
    notes.push_back(info_.header_line ? fmt::format("header on line {}", *info_.header_line)
                                      : "no header");
    const Index first = sample_.margin + 1;
    notes.push_back(!info_.row_names ? "no row names"
                    : labels_ == 1
                        ? fmt::format("row names in column {}", first)
                        : fmt::format("row names in columns {} to {}", first, first + labels_ - 1));
    const Index others = rows_.data() - sample_.lines.data() -
                         (opening_.header != nullptr && info_.header_line ? 1 : 0);
    if (others > 0) {
      notes.push_back(fmt::format("{} other line{} of text above the rows skipped", others,
                                  others == 1 ? "" : "s"));
    }
  }

  const TableSample& sample_;
  const Opening& opening_;
  SampleLines rows_;
  RowShape shape_;
  Index width_;
  const Request& request_;
  const ReadOptions& options_;
  TableLayout& layout_;
  FileInfo& info_;
  Names names_;  ///< From the margin on.
  bool short_header_ = false;
  Index labels_ = 0;
  bool guessed_ = false;  ///< The first column has numbers, and was taken for labels.
  bool doubted_ = false;  ///< It was not, but may be.
  // The columns that were left out, by the reason.
  std::vector<Index> counters_;
  std::vector<Index> texts_;
  std::vector<Index> mixed_;
  std::vector<Index> blanks_;
};

}  // namespace

TableLayout find_layout(const TableSample& sample, const Request& request) {
  if (sample.lines.empty()) throw DataError("it has no rows");
  TableLayout layout{sample.dialect};
  const Opening opening = find_opening(sample, request.options, layout.info.warnings);
  if (opening.rows.empty()) throw DataError("it has no rows of numbers");
  LayoutFinder(sample, opening, request, layout).find();
  return layout;
}

}  // namespace sketchmul::io
