#include "io/text/fields.hpp"

#include <algorithm>
#include <span>

#include "io/encoding.hpp"
#include "io/text/number.hpp"
#include "io/text/text.hpp"

namespace sketchmul::io {
namespace {

constexpr std::size_t fields_to_score = 64;
constexpr std::size_t lines_to_score = 32;

/// Where the quote that starts the text is closed. A doubled quote stands for itself.
std::size_t closing_quote(std::string_view text) {
  std::size_t at = text.find('"', 1);
  while (at != text.npos && at + 1 < text.size() && text[at + 1] == '"')
    at = text.find('"', at + 2);
  return at;
}

/// 1 for a row of numbers, a little less if it starts with a name, and far less for anything else.
double score(std::string_view line, const Dialect& dialect) {
  Field field;
  double cells = 0;
  double words = 0;
  bool named = false;
  bool more = true;
  std::size_t fields = 0;
  for (; more && fields < fields_to_score; ++fields) {
    more = dialect.take_field(line, field);
    const Cell cell = classify(field.text);
    named = named || (cells == 0 && cell == Cell::word);
    cells += cell == Cell::empty ? 0 : 1;
    words += cell == Cell::word ? 1 : 0;
  }
  if (fields < 2 || cells == 0) return 0;
  if (words == 0) return 1;
  if (named && words == 1 && cells > 1) return 0.9;
  return 0.5 * (cells - words) / cells + (dialect.delimiter == ' ' ? 0 : 0.01);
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

bool Dialect::is_comment(std::string_view line) const {
  line = trimmed(line);
  if (line.starts_with('%') || line.starts_with("//") || line.starts_with("```")) return true;
  if (!line.starts_with('#')) return false;
  Field first;
  take_field(line, first);
  return !is_missing(first.text.substr(0, first.text.find_first_of(",;\t ")));
}

Cell classify(std::string_view text) {
  if (text.empty()) return Cell::empty;
  if (parse_written(text, '.') || parse_written(text, ',')) return Cell::number;
  return is_missing(text) || is_unusable_number(text) ? Cell::missing : Cell::word;
}

char find_delimiter(const std::vector<std::string_view>& lines, std::optional<char> decimal) {
  const auto last = std::span(lines).last(std::min(lines.size(), lines_to_score));
  // A single column competes too, or the spaces of its title would win. It is read with semicolons.
  char best = ';';
  double best_score = 0;
  for (const std::string_view line : last) {
    Field only;
    std::string_view rest = line;
    const bool alone = !Dialect{';'}.take_field(rest, only) && classify(only.text) == Cell::number;
    best_score += alone ? 0.6 : 0;
  }
  // In a tie, the character that is least likely to be part of a value is the delimiter.
  for (const char delimiter : {'\t', ';', '|', ',', ' '}) {
    if (delimiter == decimal) continue;
    double total = 0;
    for (const std::string_view line : last) total += score(line, Dialect{delimiter});
    if (total > best_score) best = delimiter, best_score = total;
  }
  return best;
}

}  // namespace sketchmul::io
