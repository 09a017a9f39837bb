#include "io/text/fields.hpp"

#include <algorithm>
#include <map>
#include <span>

#include "io/encoding.hpp"
#include "io/text/number.hpp"
#include "io/text/text.hpp"

namespace sketchmul::io {
namespace {

constexpr Index fields_to_score = 64;
constexpr Index lines_to_score = 32;
// In a tie, the character that is least likely to be part of a value is the delimiter.
constexpr std::string_view usual_delimiters = "\t;|, ";

/// Where the quote that starts the text is closed. A doubled quote stands for itself.
std::size_t closing_quote(std::string_view text) {
  std::size_t at = text.find('"', 1);
  while (at != text.npos && at + 1 < text.size() && text[at + 1] == '"')
    at = text.find('"', at + 2);
  return at;
}

/// What a line looks like under one delimiter.
struct Reading {
  Index fields = 0;
  Index cells = 0;  ///< The fields that are not empty.
  Index words = 0;
  bool named = false;     ///< Whether the first of them is a word.
  Index strays = 0;       ///< Other delimiters in words that are not quoted.
  bool half_cut = false;  ///< Whether a field ends in another delimiter.

  Reading(std::string_view line, const Dialect& dialect) {
    const std::string_view others = dialect.delimiter == ' ' ? ",;" : "\t;";
    Field field;
    for (bool more = true; more && fields < fields_to_score; ++fields) {
      more = dialect.take_field(line, field);
      const Cell cell = classify(field.text);
      named = named || (cells == 0 && cell == Cell::word);
      cells += cell == Cell::empty ? 0 : 1;
      words += cell == Cell::word ? 1 : 0;
      if (field.quoted) continue;
      half_cut = half_cut || field.text.ends_with(',') || field.text.ends_with(';');
      if (cell != Cell::word) continue;
      for (const char c : others) strays += std::count(field.text.begin(), field.text.end(), c);
    }
  }

  /// 1 for a row of numbers, a little less if it starts with a name, and far less for others.
  double score(char delimiter) const {
    if (fields < 2 || cells == 0) return 0;
    if (words == 0) return 1;
    if (named && words == 1 && cells > 1 && strays < 2) return 0.9;
    const double share = static_cast<double>(cells - words) / static_cast<double>(cells);
    return (strays > 0 ? 0.05 : 0.5) * share + (delimiter == ' ' ? 0 : 0.01);
  }
};

/// The mean score of the lines. Those with an unusual number of fields count for little.
double mean_score(std::span<const std::string_view> lines, char delimiter) {
  std::map<Index, double> by_width;
  double total = 0;
  double most = 0;
  for (const std::string_view line : lines) {
    const Reading reading(line, Dialect{delimiter});
    total += reading.score(delimiter);
    most = std::max(most, by_width[reading.fields] += reading.score(delimiter));
  }
  return (most + (total - most) / 2) / static_cast<double>(lines.size());
}

/// Whether the delimiter cuts some line of names, and the last lines, into equally many fields.
bool fits_a_header(std::span<const std::string_view> lines, char delimiter) {
  const Dialect dialect{delimiter};
  const Index width = Reading(lines.back(), dialect).fields;
  const auto fits = [&](const Reading& line) { return line.fields == width && !line.half_cut; };
  const auto header = std::find_if(lines.begin(), lines.end(), [&](std::string_view line) {
    const Reading reading(line, dialect);
    return fits(reading) && reading.words > 1 && reading.words == reading.cells;
  });
  bool values = false;
  const auto rows = std::min(lines.end() - header, lines_to_score);
  for (const std::string_view line : lines.last(rows)) {
    const Reading reading(line, dialect);
    if (!fits(reading)) return false;
    values = values || reading.cells > reading.words;
  }
  return values;
}

}  // namespace

std::string Field::name() const {
  std::string plain;
  for (std::size_t i = 0; i < text.size(); ++i) {
    plain += text[i];
    if (quoted && text[i] == '"') ++i;
  }
  // The apostrophe that keeps a spreadsheet from taking a name for a formula.
  if (plain.starts_with('\'') && plain.find_first_of("=+-@", 1) == 1) plain.erase(0, 1);
  return to_utf8(plain);
}

bool Dialect::take_field(std::string_view& line, Field& field) const {
  const bool spaced = delimiter == ' ';
  const auto skip_padding = [&] {
    while (!line.empty() && is_blank(line[0]) && (spaced || line[0] != delimiter)) {
      line.remove_prefix(1);
    }
  };
  skip_padding();
  const std::size_t close = line.starts_with('"') ? closing_quote(line) : 0;
  std::size_t end = std::min(close, line.size());
  while (end < line.size() && !(spaced ? is_blank(line[end]) : line[end] == delimiter)) ++end;
  const std::string_view whole = trimmed(line.substr(0, end));
  field.quoted = close > 0 && close == whole.size() - 1;
  field.unclosed = close == line.npos;
  field.text = field.quoted ? trimmed(whole.substr(1, close - 1)) : whole;
  const bool delimited = end < line.size();
  line.remove_prefix(delimited ? end + 1 : end);
  if (spaced) skip_padding();
  return spaced ? !line.empty() : delimited;
}

std::vector<Field> Dialect::split(std::string_view line) const {
  std::vector<Field> fields;
  while (take_field(line, fields.emplace_back())) {
  }
  return fields;
}

std::optional<double> Dialect::number(std::string_view text) const {
  const std::optional<double> value = parse_written(text, decimal.value_or('.'));
  if (decimal || text.find(',') == text.npos) return value;
  const std::optional<double> other = parse_written(text, ',');
  if (value && other) return std::nullopt;
  return value ? value : other;
}

bool Dialect::has_comment_mark(std::string_view line) const {
  line = trimmed(line);
  if (line.starts_with('%') || line.starts_with("//") || line.starts_with("```")) return true;
  if (!line.starts_with('#')) return false;
  Field first;
  take_field(line, first);
  return !is_missing(first.text.substr(0, first.text.find_first_of(",;\t ")));
}

bool Dialect::has_lone_mark(std::string_view line) const {
  line = trimmed(line);
  const std::size_t after = line.find_first_not_of("#%/`");
  return after == line.npos || (delimiter == ' ' && is_blank(line[after]));
}

bool Dialect::hides_numbers(std::string_view comment) const {
  comment.remove_prefix(std::min(comment.find_first_not_of("#%/` \t"), comment.size()));
  Index numbers = 0;
  Index words = 0;
  for (const Field& field : split(comment)) {
    const Cell cell = classify(field.text);
    numbers += cell == Cell::number ? 1 : 0;
    words += cell == Cell::word ? 1 : 0;
  }
  // Spaces also part the words of a sentence, such as "run 7".
  return numbers > (delimiter == ' ' ? words : 0);
}

std::string_view Dialect::without_remark(std::string_view line) const {
  const std::size_t mark = line.find(" # ");
  if (mark == line.npos) return line;
  const Field last = split(line.substr(0, mark)).back();
  return !last.unclosed && classify(last.text) == Cell::number ? line.substr(0, mark) : line;
}

Cell classify(std::string_view text) {
  if (text.empty()) return Cell::empty;
  if (parse_written(text, '.') || parse_written(text, ',')) return Cell::number;
  if (is_missing(text)) return Cell::missing;
  return is_unusable_number(text) ? Cell::number : Cell::word;
}

bool may_hold_numbers(std::string_view line) {
  return std::any_of(usual_delimiters.begin(), usual_delimiters.end(), [&](char delimiter) {
    const Reading reading(line, Dialect{delimiter});
    return reading.cells > reading.words;
  });
}

char find_delimiter(const std::vector<std::string_view>& lines, std::optional<char> decimal) {
  // A single column competes too, or the spaces of its title would win. It is read with semicolons.
  char best = ';';
  if (lines.empty()) return best;
  const auto last = std::span(lines).last(std::min(std::ssize(lines), lines_to_score));
  double best_score = 0;
  for (const std::string_view line : last) {
    Field only;
    std::string_view rest = line;
    const bool alone = !Dialect{';'}.take_field(rest, only) && classify(only.text) == Cell::number;
    best_score += alone ? 0.6 / static_cast<double>(last.size()) : 0;
  }
  for (const char delimiter : usual_delimiters) {
    if (delimiter == decimal) continue;
    const double score = mean_score(last, delimiter);
    if (score > best_score) best = delimiter, best_score = score;
  }
  // Columns of text score badly under their own delimiter, and may hold any other.
  if (best_score > 0.95) return best;
  for (const char delimiter : usual_delimiters) {
    if (delimiter != decimal && delimiter != ' ' && fits_a_header(lines, delimiter))
      return delimiter;
  }
  return best;
}

}  // namespace sketchmul::io
