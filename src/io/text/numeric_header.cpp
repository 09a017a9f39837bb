#include "io/text/numeric_header.hpp"

#include <cmath>
#include <set>

#include "io/encoding.hpp"

namespace sketchmul::io {
namespace {

// Signs of a header are counted, as none is enough alone.
constexpr int signs_of_a_doubt = 2;
constexpr int signs_of_a_header = 3;

std::vector<double> numbers_in(const SampleLine& line) {
  std::vector<double> values;
  for (Index j = 0; j < line.size(); ++j) {
    if (line.cells[j] == Cell::number) values.push_back(rough_value(line.fields[j].text));
  }
  return values;
}

bool are_years(std::span<const double> values) {
  return values.size() > 1 && are_rising_integers(values) && values[0] >= 1800 &&
         values.back() <= 2200;
}

/// Any two numbers rise or fall, so two must rise.
bool are_ordered(std::span<const double> values) {
  const auto never = [&](auto order) {
    return std::adjacent_find(values.begin(), values.end(), order) == values.end();
  };
  return (values.size() > 1 && never(std::greater_equal())) ||
         (values.size() > 2 && never(std::less_equal()));
}

bool are_evenly_spaced(std::span<const double> values) {
  if (values.size() < 5 || !are_ordered(values)) return false;
  const double step = values[1] - values[0];
  return std::adjacent_find(values.begin(), values.end(), [step](double a, double b) {
           return std::abs(b - a - step) > std::abs(step) / 100;
         }) == values.end();
}

/// Whether each of the line's numbers is of another order of magnitude than all those below it.
bool stands_apart(const SampleLine& line, SampleLines rows) {
  for (Index j = 0; j < line.size(); ++j) {
    if (line.cells[j] != Cell::number) continue;
    double least = INFINITY;
    double most = 0;
    for (const double value : column_values(rows, j)) {
      least = std::fmin(least, std::abs(value));
      most = std::fmax(most, std::abs(value));
    }
    const double own = std::abs(rough_value(line.fields[j].text));
    if (most == 0 || (own < 10 * most && own > least / 10)) return false;
  }
  return true;
}

bool has_digit(std::string_view text) {
  return std::any_of(text.begin(), text.end(), is_digit);
}

/// Whether two names differ only in their digits, as s1 and s2 do.
bool are_siblings(std::string_view a, std::string_view b) {
  const auto letters = [](std::string_view name) {
    std::string rest(name);
    std::erase_if(rest, is_digit);
    return rest;
  };
  return a == b || (has_digit(a) && has_digit(b) && letters(a) == letters(b));
}

/// How much a word above a column of text looks like its heading, from 0 to 2.
int signs_of_a_heading(std::string_view word, SampleLines rows, Index column) {
  static const std::set<std::string> headings{
      "category", "cell",     "class",    "country",    "date",      "feature", "gene",
      "group",    "id",       "index",    "item",       "label",     "name",    "names",
      "region",   "rownames", "sample",   "samples",    "species",   "subject", "target",
      "time",     "type",     "variable", "wavelength", "wavenumber"};
  const std::string plain = lower_case(word);
  if (headings.contains(plain) || plain.ends_with("_id") || plain.ends_with(" id")) return 2;
  std::set<std::string_view> below;
  for (const SampleLine& row : rows) below.insert(row.field(column));
  const bool categories = 2 * below.size() <= rows.size();
  const bool codes = !has_digit(word) && std::all_of(below.begin(), below.end(), has_digit);
  return categories || codes ? 1 : 0;
}

/// For a line such as "sample,900,902", whose word stands above a column of text.
Verdict judge_beside_text(const SampleLine& line, SampleLines rows, const RowShape& shape,
                          Index text_column) {
  const std::string_view word = line.field(text_column);
  if (!all_of(rows, [&](const auto& row) { return !are_siblings(word, row.field(text_column)); }) ||
      shape.among_numbers(line, Cell::empty) + shape.among_numbers(line, Cell::missing) > 0) {
    return Verdict::row;
  }
  const std::vector<double> values = numbers_in(line);
  const std::vector<double> next = numbers_in(rows[0]);
  const bool counts = values.size() > 1 &&
                      (counts_from(values, 0) || (values.size() > 2 && counts_from(values, 1)));
  const bool years_below = !next.empty() && next[0] >= 1800 && next[0] <= 2200;
  int signs = signs_of_a_heading(word, rows, text_column);
  if (are_years(values)) signs += years_below ? 0 : 2;
  for (const bool sign :
       {are_ordered(values), values.size() > 4 && are_ordered(values) && !are_ordered(next), counts,
        stands_apart(line, rows), is_whole_above_fractions(line, rows, shape),
        shape.among_numbers(line, Cell::word) > 0}) {
    signs += sign ? 1 : 0;
  }
  return signs >= signs_of_a_header  ? Verdict::likely_header
         : signs >= signs_of_a_doubt ? Verdict::likely_row
                                     : Verdict::row;
}

/// An empty corner is a header's, unless it is a missing value.
Verdict judge_empty_corner(const SampleLine& line, SampleLines rows, const RowShape& shape) {
  if (shape.named()) return Verdict::header;
  // Further levels of the header have an empty corner too.
  while (rows.size() > 1 && rows[0].cells[0] == Cell::empty) rows = rows.subspan(1);
  const std::vector<double> values = numbers_in(line);
  const std::vector<double> index = column_values(rows, 0);
  if (counts_from(values, 0) || are_years(values)) return Verdict::header;
  const bool likely =
      (counts_from(index, 0) && (are_rising_integers(values) || index.size() > 1)) ||
      (index.size() > 2 && are_rising_integers(index) && are_ordered(values));
  return likely ? Verdict::likely_header : Verdict::row;
}

/// Whether no column mixes 1 and 1.0, which holds for what pandas writes, and some have fractions.
bool has_fractional_columns(SampleLines rows) {
  bool fractions = false;
  for (Index j = 0; j < rows[0].size(); ++j) {
    const bool integer = plain_integer(rows[0].field(j)).has_value();
    fractions = fractions || (!integer && rows[0].cells[j] == Cell::number);
    if (rows[0].cells[j] == Cell::number && !all_of(rows, [&](const SampleLine& row) {
          return row.cell(j) != Cell::number || plain_integer(row.field(j)).has_value() == integer;
        })) {
      return false;
    }
  }
  return fractions;
}

bool has_only_integers(const SampleLine& line) {
  return std::all_of(line.fields.begin(), line.fields.end(),
                     [](const Field& field) { return plain_integer(field.text); });
}

Verdict judge_bare_numbers(const SampleLine& line, SampleLines rows, const RowShape& shape,
                           char delimiter) {
  const std::vector<double> values = numbers_in(line);
  if (!has_only_integers(line) || !counts_from(values, 0)) {
    const bool odd = values.size() > 2 && are_ordered(values) &&
                     is_whole_above_fractions(line, rows, shape) && stands_apart(line, rows);
    const bool axis = are_evenly_spaced(values) && !are_ordered(numbers_in(rows[0]));
    return odd || axis ? Verdict::likely_row : Verdict::row;
  }
  if (delimiter == ' ') return Verdict::row;
  const bool fractions = has_fractional_columns(rows);
  if (fractions && values.size() > 2) return Verdict::likely_header;
  const bool counts_on = counts_from(numbers_in(rows[0]), static_cast<double>(line.size()));
  if (!fractions && (values.size() <= 2 || counts_on || !all_of(rows, has_only_integers))) {
    return Verdict::row;
  }
  LineError{0, "it counts from 0, so it may be a header or a row; pass --header or --no-header"}
      .raise(line.number);
}

}  // namespace

bool has_label_numbers(const SampleLine& line) {
  const std::vector<double> values = numbers_in(line);
  return are_years(values) || (values.size() > 1 && counts_from(values, 0));
}

bool is_whole_above_fractions(const SampleLine& line, SampleLines rows, const RowShape& shape) {
  bool fractions = false;
  for (Index j = 0; j < line.size(); ++j) {
    if (line.cells[j] != Cell::number || shape.column(j) != Holds::numbers) continue;
    const auto whole = [j](const SampleLine& row) { return plain_integer(row.field(j)); };
    if (!whole(line) || 2 * std::count_if(rows.begin(), rows.end(), whole) >= std::ssize(rows)) {
      return false;
    }
    fractions = true;
  }
  return fractions;
}

Verdict judge_first_line(const SampleLine& line, SampleLines rows, const RowShape& shape,
                         char delimiter) {
  if (rows.empty() || line.size() != shape.width()) return Verdict::row;
  for (Index j = line.size() - 1; j >= 0; --j) {
    if (shape.column(j) != Holds::numbers) continue;
    if (line.fields[j].quoted && line.cells[j] == Cell::number && rows[0].cell(j) == Cell::number &&
        !rows[0].fields[j].quoted && line.fields[0].quoted) {
      return Verdict::header;
    }
    break;
  }
  if (line.cells[0] == Cell::empty) return judge_empty_corner(line, rows, shape);
  if (line.cells[0] == Cell::word && !shape.named()) {
    const bool words_lead = std::is_partitioned(line.cells.begin(), line.cells.end(),
                                                [](Cell cell) { return cell == Cell::word; });
    return words_lead && are_ordered(numbers_in(line)) ? Verdict::likely_header : Verdict::row;
  }
  for (Index j = 0; j < line.size(); ++j) {
    if (shape.column(j) == Holds::text && line.cells[j] == Cell::word) {
      return judge_beside_text(line, rows, shape, j);
    }
  }
  return judge_bare_numbers(line, rows, shape, delimiter);
}

}  // namespace sketchmul::io
