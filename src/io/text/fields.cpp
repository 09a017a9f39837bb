#include "io/text/fields.hpp"

namespace sketchmul::io {
namespace {

/// Where the quote that starts the text is closed. A doubled quote stands for itself.
std::size_t closing_quote(std::string_view text) {
  std::size_t at = text.find('"', 1);
  while (at != text.npos && at + 1 < text.size() && text[at + 1] == '"')
    at = text.find('"', at + 2);
  return at;
}

/// Whether two lines are each a whole row: as wide, and from one column on with numbers in the same
/// places, and with text where the other has a quote.
bool are_whole_rows(const char* first, const char* second, const Dialect& dialect,
                    std::size_t from) {
  const std::vector<Field> a = dialect.split({first, find_line_end(first)});
  const std::vector<Field> b = dialect.split({second, find_line_end(second)});
  if (a.size() != b.size() || std::ssize(a) < dialect.width) return false;
  bool numbers = false;
  for (std::size_t j = from; j < a.size(); ++j) {
    const auto [low, high] = std::minmax({classify(a[j].text), classify(b[j].text)});
    const bool quote = a[j].text.starts_with('"') || b[j].text.ends_with('"');
    if (high == Cell::word && low != Cell::word && (quote || low == Cell::number)) return false;
    numbers = numbers || (low == Cell::number && high == Cell::number);
  }
  return numbers;
}

}  // namespace

Cell classify(std::string_view text) {
  if (text.empty()) return Cell::empty;
  if (parse_written(text, '.') || parse_written(text, ',')) return Cell::number;
  if (is_missing(text)) return Cell::missing;
  return is_unusable_number(text) ? Cell::number : Cell::word;
}

bool needs_apostrophe(std::string_view name) {
  name.remove_prefix(std::min(name.find_first_not_of("' \t\r\n"), name.size()));
  // A spreadsheet would run a formula. Quotes alone would not make a name of nothing, or of 1,5.
  return name.empty() || name.find_first_of("=+-@") == 0 ||
         (name.find_first_of(", ") != name.npos && classify(name) == Cell::number);
}

std::string Field::name() const {
  const std::string_view inside = quoted() ? raw.substr(1, raw.size() - 2) : raw;
  std::string plain;
  for (std::size_t i = 0; i < inside.size(); ++i) {
    plain += inside[i];
    if (quoted() && inside[i] == '"') ++i;
  }
  const bool bare_marks = !quoted() && plain.find_first_not_of('\'') == plain.npos;
  if (plain.starts_with('\'') && needs_apostrophe(plain) && !bare_marks) plain.erase(0, 1);
  return to_utf8(plain);
}

bool has_comment_mark(std::string_view line) {
  line = trimmed(line);
  // A spreadsheet's #N/A is a gap.
  if (line.starts_with('#')) return !is_missing(line.substr(0, line.find_first_of(",;|\t ")));
  return line.starts_with('%') || line.starts_with('@') || line.starts_with("//") ||
         line.starts_with("```");
}

bool Dialect::take_field(std::string_view& line, Field& field) const {
  const bool spaced = delimiter == ' ';
  const auto skip_padding = [&] {
    while (!line.empty() && is_blank(line[0]) && (spaced || line[0] != delimiter)) {
      line.remove_prefix(1);
    }
  };
  skip_padding();
  // A quote that is never closed is a character like any other.
  std::size_t close = line.starts_with('"') ? closing_quote(line) : 0;
  if (close == line.npos) close = 0;
  std::size_t end = close;
  while (end < line.size() && !is_delimiter(line[end])) ++end;
  field.text = field.raw = trimmed(line.substr(0, end));
  if (close > 0 && close + 1 == field.raw.size()) field.text = trimmed(line.substr(1, close - 1));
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

std::string_view Dialect::without_remark(std::string_view line) const {
  const std::size_t mark = line.find(" # ");
  if (mark == line.npos) return line;
  const std::string_view before = line.substr(0, mark);
  const bool quoted = std::count(before.begin(), before.end(), '"') % 2 != 0;
  return !quoted && classify(split(before).back().text) == Cell::number ? before : line;
}

const char* Dialect::end_of_record(const char* line, const char* end) const {
  const std::string_view text(line, end);
  std::string_view record(line, find_line_end(line));
  const char* second = after_line_end(line + record.size(), end);
  for (std::size_t at = 0; !text.starts_with("# ") && (at = record.find('"', at)) != text.npos;) {
    const std::size_t open = at++;
    std::size_t start = open;
    while (start > 0 && text[start - 1] == ' ' && delimiter != ' ') --start;
    if (start > 0 && !is_delimiter(text[start - 1])) continue;
    const std::size_t close = closing_quote(text.substr(open, Text::longest_quote));
    if (close == text.npos) {
      if (second < end && are_whole_rows(line, second, *this, 1)) break;
      return nullptr;
    }
    at += close;
    if (at <= record.size()) continue;
    // A stray quote must not swallow the rows up to the next one.
    if (!is_delimiter(text[at]) && !is_line_end(*skip_blanks(line + at))) break;
    const char* last = line + text.find_last_of("\r\n", at - 1) + 1;
    if (line + open < second && are_whole_rows(line, last, *this, 0)) break;
    record = {line, find_line_end(last)};
  }
  return line + record.size();
}

char find_delimiter(std::span<const std::string_view> lines, std::optional<char> decimal) {
  // From the least likely to be part of a value. The last stands for a single column.
  constexpr std::string_view usual = "\t;|, \n";
  constexpr Index fields_to_score = 64;
  // Votes of lines with numbers; of marked ones, which may be comments; and of the others.
  std::array<std::array<Index, 3>, usual.size()> votes{};
  for (const std::string_view line : lines) {
    std::size_t best = usual.size();
    Index best_digits = 0;
    Index best_words = fields_to_score;
    for (std::size_t i = 0; i < usual.size(); ++i) {
      Index fields = 0;
      Index digits = 0;
      Index words = 0;
      std::string_view rest = line;
      for (bool more = usual[i] != decimal; more && fields < fields_to_score; ++fields) {
        Field field;
        more = Dialect{usual[i]}.take_field(rest, field);
        const Cell cell = classify(field.text);
        const Index count = std::count_if(field.text.begin(), field.text.end(), is_digit);
        digits += cell == Cell::number ? std::max<Index>(count, 1) : 0;
        words += cell == Cell::word ? 1 : 0;
      }
      if (fields < 2 && usual[i] != '\n') continue;
      // A later one must find more digits in numbers. Spaces would also cut the 1 from "Room 1".
      const bool better = digits > best_digits && words + (usual[i] == ' ' ? 1 : 0) <= best_words;
      if (best == usual.size() || better) best = i, best_digits = digits;
      if (better) best_words = words;
    }
    ++votes[best][best_digits == 0 ? 2 : has_comment_mark(line) ? 1 : 0];
  }
  const char best = usual[std::max_element(votes.begin(), votes.end()) - votes.begin()];
  return best == '\n' ? '\t' : best;
}

}  // namespace sketchmul::io
