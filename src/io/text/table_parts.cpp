// Tells a table's titles, header and rows apart. The rule is in docs/files.md.
#include <fmt/format.h>

#include <cmath>
#include <set>

#include "io/text/table_layout.hpp"

namespace sketchmul::io {
namespace {

bool are_ordered(std::span<const double> values) {
  const auto never = [&](auto order) {
    return std::adjacent_find(values.begin(), values.end(), order) == values.end();
  };
  return never(std::greater_equal()) || never(std::less_equal());
}

bool repeats_a_name(const Line& line) {
  std::set<std::string_view> seen;
  return std::any_of(line.fields.begin(), line.fields.end(), [&](const Field& field) {
    return !field.empty() && !seen.insert(field.text).second;
  });
}

/// Whether a word is named as many rows below it are, as s0 is above s1. One would not do: "word"
/// may be among the words that it heads.
bool is_row_name(const Line& line, Lines rows, Index column) {
  const std::string pattern = name_pattern(line.field(column).text);
  const auto is_alike = [&](const Line& row) {
    return row.text != line.text && name_pattern(row.field(column).text) == pattern;
  };
  return 4 * std::count_if(rows.begin(), rows.end(), is_alike) > std::ssize(rows);
}

/// Whether a word stands out from the text below it, which is all numbered or which repeats.
bool is_heading(const Line& line, Lines rows, Index column) {
  std::set<std::string_view> below;
  for (const Line& row : rows) below.insert(row.field(column).text);
  const std::string_view word = line.field(column).text;
  return !has_digit(word) && !below.contains(word) &&
         (2 * below.size() <= rows.size() || std::all_of(below.begin(), below.end(), has_digit));
}

/// Whether a line's numbers are exactly 0, 1, 2 and so on, as pandas names columns.
bool counts_columns(const Line& line) {
  Index count = 0;
  for (Index j = 0; j < std::ssize(line.fields); ++j) {
    if (line.cells[j] == Cell::number && line.fields[j].text != std::to_string(count++))
      return false;
  }
  return count > 0;
}

/// How the numbers of a line are unlike the rows below it.
struct Contrast {
  bool ordered = false;
  bool beside_word = false;  ///< Or beside an empty corner.
  bool heading = false;      ///< That word is one.
  bool steps = false;        ///< 0,1,2; beside a word also 1,2,3 or 400,410,420.
  bool axis = false;         ///< Years, or a long run in order.
  bool fractions = false;    ///< Whole numbers above only fractions.
  bool distant = false;      ///< Another order of magnitude in every column.
  bool suspect = false;      ///< Too little for a guess, but it could be a header: 0,1 or id,1,2.

  bool unlike() const { return steps || axis || fractions || distant; }
  /// Whether a line that would fit as a row is a header nonetheless.
  bool shows_names() const {
    const bool apart = fractions || distant;
    return ordered && ((heading && unlike()) || (steps && apart) ||
                       (beside_word && (axis || (fractions && distant))));
  }
};

Contrast contrast_of(const Line& line, Lines rows, const RowForm& form) {
  const Index word =
      std::find(line.cells.begin(), line.cells.end(), Cell::word) - line.cells.begin();
  const bool above_text = word < line.size() && form.column(word) == Cell::word;
  if (above_text && is_row_name(line, rows, word)) return {};
  const bool named = line.count(Cell::number) < line.size();
  const bool counts = counts_columns(line);
  std::vector<double> values;
  std::vector<double> next;
  bool integers = true;
  bool fractions = true;
  bool distant = true;
  for (Index j = 0; j < std::ssize(line.fields) && values.size() < 64; ++j) {
    if (line.cells[j] != Cell::number || form.column(j) != Cell::number) continue;
    const double size = std::abs(values.emplace_back(line.value(j)));
    next.push_back(rows[0].value(j));
    integers = integers && line.is_integer(j);
    double least = INFINITY;
    double most = 0;
    // The next two lines may be further levels of a header.
    for (const Line& row : rows.subspan(named && rows.size() > 4 ? 2 : 0)) {
      least = std::fmin(least, std::abs(row.value(j)));
      most = std::fmax(most, std::abs(row.value(j)));
      fractions = fractions && !row.is_integer(j);
    }
    distant =
        distant && most > 0 && (size >= 10 * most || (named && size > 0 && size <= least / 10));
  }
  // `save` writes fractions, so that a row is a row whatever its values.
  if (values.empty() || !(named || integers)) return {};

  const std::size_t n = values.size();
  Contrast found{n > 1 && are_ordered(values), named, above_text && is_heading(line, rows, word)};
  const auto is_uneven = [&](double a, double b) {
    return std::abs(b - a - (values[1] - values[0])) > std::abs(values[1] - values[0]) / 100;
  };
  // Where the next row is in order too, order says nothing.
  const bool run = found.ordered && n > 2 && !are_ordered(next);
  const bool even =
      run && std::adjacent_find(values.begin(), values.end(), is_uneven) == values.end();
  const bool years = integers && are_rising_integers(values) && values[0] >= 1800 &&
                     values.back() <= 2100 && !(next[0] >= 1500 && next[0] <= 2500);
  found.steps = counts ? n > 2 : named && even && (values[0] == 1 || values[0] >= 100);
  found.axis = (years && (n > 1 || found.heading)) || (!counts && run && n >= (even ? 5 : 10));
  found.suspect = counts || (found.heading && (run || (n > 1 && counts_from(values, 1))));
  // A few rows show little. Names differ from each other, unless they are one level of several.
  const std::size_t least_rows = !form.fits(line) ? 1 : named && n > 1 ? 2 : 3;
  const std::size_t distinct = std::set(values.begin(), values.end()).size();
  if (found.steps || (rows.size() >= least_rows && (distinct == n || (named && distinct > 1)))) {
    found.fractions = integers && fractions;
    found.distant = distant;
  }
  return found;
}

/// Whether quotes make names of all that the line has in place of words.
bool has_quoted_names(const Line& line, const Line& row) {
  bool marked = false;
  for (Index j = 0; j < std::ssize(line.fields); ++j) {
    const Field name = line.fields[j];
    if (line.cells[j] == Cell::word || name.raw.empty()) continue;
    if (!name.quoted()) return false;
    // A number with a comma or a space needs its quotes, and so does a lone gap.
    marked = marked || (!row.field(j).quoted() && row.cell(j) != Cell::word &&
                        name.text.find_first_of(", ") == name.text.npos &&
                        (line.delimited > 1 || !name.empty()));
  }
  return marked;
}

/// Whether the first line, which could be a row, is a header. Throws if both are likely.
bool is_header_of_numbers(const Line& line, Lines rows, const RowForm& form, const Request& request,
                          Names& warnings) {
  if (rows.empty()) return false;
  if (line.delimited + 1 >= form.width() && has_quoted_names(line, rows[0])) return true;
  if (line.size() != form.width()) return false;
  const bool corner = line.cells[0] == Cell::empty;
  while (corner && rows.size() > 1 && rows[0].cells[0] == Cell::empty) rows = rows.subspan(1);
  const Contrast contrast = contrast_of(line, rows, form);
  if (corner) {
    // It is a header's if the rows have names or an index, and otherwise a gap.
    const std::vector<double> index = column_values(rows, 0);
    return form.named() || counts_columns(line) || contrast.shows_names() ||
           (counts_from(index, 0) && (index.size() > 1 || contrast.ordered)) ||
           (index.size() > 2 && are_rising_integers(index) && contrast.ordered);
  }
  if (form.among_numbers(line, Cell::empty) + form.among_numbers(line, Cell::missing) > 0)
    return false;
  // Words where the rows have numbers, as in "nm,400,410", leave only a header or a fault.
  const bool fits = form.fits(line);
  if (fits ? contrast.shows_names() : contrast.ordered && contrast.unlike()) {
    warnings.push_back(fmt::format(
        "line {} has numbers, but was taken for the names of the columns; {}", line.number,
        fits ? "if it is a row, pass --no-header" : "--header confirms that"));
    return true;
  }
  if (!fits || !(contrast.unlike() || contrast.suspect)) return false;
  // If this is a header, the vector is one too long, which is refused.
  if (request.length_is_checked && line.count(Cell::number) == 1) return false;
  LineError{0,
            "its numbers may be the names of the columns, or a row; pass --header or --no-header"}
      .raise(line.number);
}

/// Whether a line has words where the rows have numbers, and is wide enough for a header.
bool has_names(const Line& line, const RowForm& form, bool is_top = false) {
  // The rows may have only gaps, or no numbers but their index.
  const Index words = is_top && line.size() >= form.width() && !form.fits(line)
                          ? line.count(Cell::word)
                          : form.among_numbers(line, Cell::word);
  return words > 0 && line.size() + 1 >= form.width() &&
         form.among_numbers(line, Cell::number) == 0;
}

/// Names at the left, and then only delimiters: the line on which pandas names an index.
bool is_bare(const Line& line, const RowForm& form) {
  return line.size() < form.width() && line.delimited >= form.width() &&
         line.count(Cell::number) + line.count(Cell::missing) == 0;
}

/// The first line that is a row, sound or not.
Index find_first_row(Lines lines, const RowForm& form) {
  const auto first_where = [&](auto holds) {
    return std::find_if(lines.begin(), lines.end(), holds) - lines.begin();
  };
  Index first = first_where([&](const Line& line) { return form.fits(line); });
  // With no sound row at all, the error should point into the first line that is not names.
  if (first == std::ssize(lines)) {
    first = first_where(
        [&](const Line& line) { return !has_names(line, form, &line == lines.data()); });
  }
  // Whatever stands between a header and the rows is a row. But spaces may cut any title into as
  // many words as there are columns.
  bool numbers = false;
  for (Index i = first; i > 0; --i) {
    const Line& line = lines[i - 1];
    const bool title = line.size() == 1 ||
                       (line.dialect.delimiter == ' ' && (!numbers || line.size() > form.width()));
    if (has_names(line, form, i == 1) && (i == first || !title)) return i;
    numbers = numbers || line.count(Cell::number) > 0;
  }
  for (; first > 0; --first) {
    const Line& line = lines[first - 1];
    const Index values = form.among_numbers(line, Cell::number);
    const Index words = form.among_numbers(line, Cell::word);
    const bool gaps = line.delimited >= form.width() && values + words == 0 && line.size() > 0 &&
                      (!form.named() || lines[first - 1].next_number == lines[first].number);
    if (!gaps && values <= (line.size() == form.width() ? 0 : words)) break;
  }
  return first;
}

/// pandas writes a line for each level of the columns, with its name or nothing in the corner.
bool is_next_level(const Line& above, const Line& line, Lines rows, const RowForm& form) {
  if (line.size() != form.width() || line.number != above.next_number) return false;
  const bool repeats = repeats_a_name(above);
  const bool unlike = has_names(line, form) || contrast_of(line, rows, form).unlike();
  if (above.cells[0] == Cell::empty) {
    return line.cells[0] == Cell::empty && rows.back().cells[0] != Cell::empty &&
           (repeats || unlike);
  }
  // Both lines are empty above a second level of the index.
  const bool two_corners = above.cell(1) == Cell::empty && line.cell(1) == Cell::empty;
  return repeats && line.cells[0] == Cell::word &&
         (!form.named() || two_corners || is_bare(rows[0], form) || unlike);
}

/// Whether the first line gives the numbers of rows and columns, as above word vectors.
bool states_shape(const TableSample& sample) {
  const Line& line = sample.lines[0];
  if (sample.lines.size() < 2 || !line.is_integer(0) || !line.is_integer(1)) return false;
  const RowForm form(Lines(sample.lines).subspan(1));
  if (sample.gct && line.size() <= 4 && form.named()) return true;
  return line.delimited == 2 && form.width() > 2 &&
         (form.named() || line.value(1) == static_cast<double>(form.width()));
}

}  // namespace

TableParts find_parts(const TableSample& sample, const Request& request, Names& warnings) {
  const ReadOptions& options = request.options;
  TableParts parts;
  Lines lines = sample.lines;
  if (states_shape(sample)) parts.shape = &lines[0], lines = lines.subspan(1);
  const Index count = std::ssize(lines);
  if ((parts.shape != nullptr && sample.gct) || (options.skip && options.header)) {
    parts.headers = lines.first(options.header == false ? 0 : 1);
    parts.header = parts.headers.empty() ? nullptr : &lines[0];
    // GCT's fourth number counts the lines that describe the samples.
    const double described = parts.shape != nullptr ? std::fmax(parts.shape->value(3), 0) : 0;
    const auto above = static_cast<Index>(std::fmin(described, 1e9)) + std::ssize(parts.headers);
    parts.rows = lines.subspan(std::min(above, count));
    return parts;
  }

  // The titles end at `top`, and the headers at `first`.
  const RowForm form(lines);
  Index first = find_first_row(lines, form);
  Index top = first;
  for (; top > 0; --top) {
    const Line& line = lines[top - 1];
    const bool nearest = top == first;
    const bool level = !nearest && line.size() == form.width() && repeats_a_name(line) &&
                       line.cells[0] != Cell::number;
    const bool too_wide = line.size() > form.width() && (line.dialect.delimiter == ' ' || !nearest);
    const bool detached = !nearest && (form.width() == 1 || line.next_number != lines[top].number);
    if (!(has_names(line, form, top == 1) || level) || too_wide || detached) break;
  }
  if (top == first && first < count && options.header != false &&
      (options.header ||
       is_header_of_numbers(lines[first], lines.subspan(first + 1), form, request, warnings))) {
    ++first;
  }
  while (top < first && first + 1 < count && options.header != false &&
         is_next_level(lines[first - 1], lines[first], lines.subspan(first + 1), form)) {
    if (lines[first++].count(Cell::number) == 0) continue;
    warnings.push_back(fmt::format(
        "line {} has numbers, but was taken for a further line of the header; if it is a row, pass "
        "--header --skip {}",
        lines[first - 1].number, lines[first - 2].number - 1));
  }
  if (first - top > 2 && is_bare(lines[first - 1], form)) --first;

  if (top < first) {
    const Lines headers = lines.subspan(top, first - top);
    // Groups have gaps, and units come second.
    const auto fullness = [&](const Line& line) {
      return std::min(line.size() - line.count(Cell::empty), form.width());
    };
    const auto header = std::max_element(headers.begin(), headers.end(), [&](auto& a, auto& b) {
      return fullness(a) < fullness(b);
    });
    if (headers.size() > 1 && first + 1 < count && is_bare(lines[first], form)) {
      parts.index_names = &lines[first];
    }
    const auto has_corner = [](const Line& line) { return line.cells[0] == Cell::empty; };
    parts.levels =
        headers.size() > 1 && (parts.index_names != nullptr || repeats_a_name(headers[0]) ||
                               std::all_of(headers.begin(), headers.end(), has_corner));
    // A line of units has no values such as <0.1 or 5%. One that has is a row, and is refused.
    const auto has_values = [&](const Line& line) {
      for (Index j = 0; j < form.width(); ++j) {
        const std::string unit = unit_of(line.field(j).text);
        if (form.column(j) == Cell::number && !unit.empty() && unit[0] != '/') return true;
      }
      return false;
    };
    if (!parts.levels)
      first = top + (std::find_if(header + 1, headers.end(), has_values) - headers.begin());
    parts.header = &*header;
    if (options.header == false) {
      top = first = parts.header - lines.data();
      parts.header = parts.index_names = nullptr;
    } else if (!parts.levels && parts.header + 1 < lines.data() + first &&
               ((form.named() && !has_corner(header[1])) || header[1].count(Cell::missing) > 0)) {
      // Only with a name or a gap could it be a row.
      warnings.push_back(
          fmt::format("line {} has no values, and was left out as a second line of the header",
                      header[1].number));
    }
  }
  parts.titles = lines.first(top);
  parts.headers = lines.subspan(top, first - top);
  parts.rows = lines.subspan(first + (parts.index_names != nullptr ? 1 : 0));
  return parts;
}

}  // namespace sketchmul::io
