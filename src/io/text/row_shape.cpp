#include "io/text/row_shape.hpp"

#include <charconv>
#include <cmath>
#include <map>

#include "io/text/number.hpp"

namespace sketchmul::io {
namespace {

/// The lines that have numbers, and the commonest number of fields among them.
std::vector<const SampleLine*> likely_rows(SampleLines lines) {
  std::vector<const SampleLine*> rows;
  for (const Cell sign : {Cell::number, Cell::missing}) {
    for (const SampleLine& line : lines) {
      if (line.count(sign) > 0) rows.push_back(&line);
    }
    if (!rows.empty()) break;
  }
  if (rows.empty()) return {&lines.back()};
  std::map<Index, Index> lines_of_width;
  for (const SampleLine* row : rows) ++lines_of_width[row->delimited];
  // Of two shapes that are equally common, the one with more words is more likely a title.
  const auto merit = [&](const SampleLine* row) {
    return std::pair(lines_of_width[row->delimited], -row->count(Cell::word));
  };
  const Index usual = (*std::max_element(rows.begin(), rows.end(), [&](auto* a, auto* b) {
                        return merit(a) < merit(b);
                      }))->delimited;
  std::erase_if(rows, [&](const SampleLine* row) { return row->delimited != usual; });
  return rows;
}

}  // namespace

RowShape::RowShape(SampleLines lines) {
  const std::vector<const SampleLine*> rows = likely_rows(lines);
  for (const SampleLine* row : rows) columns_.resize(std::max(width(), row->size()));
  for (Index j = 0; j < width(); ++j) {
    Index numbers = 0;
    Index words = 0;
    for (const SampleLine* row : rows) {
      numbers += row->cell(j) == Cell::number ? 1 : 0;
      words += row->cell(j) == Cell::word ? 1 : 0;
    }
    columns_[j] = words > numbers ? Holds::text : numbers > 0 ? Holds::numbers : Holds::nothing;
  }
}

Index RowShape::among_numbers(const SampleLine& line, Cell cell) const {
  Index count = 0;
  for (Index j = 0; j < width(); ++j) {
    count += columns_[j] == Holds::numbers && line.cell(j) == cell ? 1 : 0;
  }
  return count;
}

bool RowShape::fits(const SampleLine& line) const {
  return line.delimited >= width() && line.size() <= width() &&
         among_numbers(line, Cell::word) == 0 &&
         among_numbers(line, Cell::number) + among_numbers(line, Cell::missing) > 0;
}

std::optional<Index> plain_integer(std::string_view text) {
  Index value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

double rough_value(std::string_view text) {
  const std::optional<double> value = parse_written(text, '.');
  return value ? *value : parse_written(text, ',').value_or(NAN);
}

std::vector<double> column_values(SampleLines rows, Index column) {
  std::vector<double> values;
  for (const SampleLine& row : rows) values.push_back(rough_value(row.field(column)));
  return values;
}

bool are_rising_integers(std::span<const double> values) {
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (values[i] != std::floor(values[i]) || (i > 0 && values[i] <= values[i - 1])) return false;
  }
  return !values.empty();
}

bool counts_from(std::span<const double> values, double first) {
  return are_rising_integers(values) && values[0] == first &&
         values.back() == first + static_cast<double>(values.size() - 1);
}

}  // namespace sketchmul::io
