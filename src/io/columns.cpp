#include "io/columns.hpp"

#include <fmt/format.h>

#include <charconv>
#include <cmath>
#include <numeric>
#include <set>

#include "core/memory.hpp"

namespace sketchmul::io {
namespace {

std::optional<Index> place_in(const ColumnKey& key) {
  if (const auto* place = std::get_if<Index>(&key)) return *place;
  const auto& text = std::get<std::string>(key);
  Index place = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), place);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return place;
}

/// Several columns may have one name.
std::vector<Index> places_of(const ColumnKey& key, const Names& names, Index count) {
  std::vector<Index> places;
  const auto* name = std::get_if<std::string>(&key);
  for (Index j = 0; name != nullptr && j < std::ssize(names); ++j) {
    if (names[j] == *name) places.push_back(j);
  }
  const std::optional<Index> place = place_in(key);
  if (places.empty() && place && *place >= -count && *place < count) {
    places.push_back(*place < 0 ? *place + count : *place);
  }
  return places;
}

std::string no_such_column(const ColumnKey& key, const Names& names, Index count) {
  if (const std::optional<Index> place = place_in(key)) {
    return fmt::format("it has no column {}; its {} columns count from 0", *place, count);
  }
  return fmt::format("it has no column {}; {}", excerpt(std::get<std::string>(key)),
                     names.empty() ? "its columns have no names, so choose them by place, from 0"
                                   : "it has " + list_members(names));
}

/// "id" alone or as the last word, as in sample_id and PassengerId.
bool ends_in_id(std::string_view name) {
  if (name.size() < 2 || lower_case(name.substr(name.size() - 2)) != "id") return false;
  if (name.size() == 2) return true;
  const char before = name[name.size() - 3];
  return std::string_view("_ .-").find(before) != std::string_view::npos ||
         (before >= 'a' && before <= 'z' && name[name.size() - 2] == 'I');
}

}  // namespace

std::vector<Index> wanted_columns(const Names& names, Index count, const Request& request,
                                  FileInfo& info) {
  const ReadOptions& options = request.options;
  // The command's choice holds for all its inputs, but cannot be meant for a lone right-hand side.
  if (request.one_of_several && count == 1) return {0};
  std::vector<Index> wanted;
  std::set<Index> seen;
  for (const ColumnKey& key : options.usecols) {
    const std::vector<Index> places = places_of(key, names, count);
    if (places.empty()) throw DataError(no_such_column(key, names, count));
    if (!seen.insert(places[0]).second) {
      throw ArgumentError(fmt::format("usecols has {} twice", column_title(names, places[0])));
    }
    wanted.insert(wanted.end(), places.begin(), places.end());
    seen.insert(places.begin(), places.end());
  }
  if (options.usecols.empty()) {
    require_memory(count, 1, sizeof(Index));
    wanted.resize(count);
    std::iota(wanted.begin(), wanted.end(), 0);
  }
  std::set<Index> dropped;
  for (const ColumnKey& key : options.drop) {
    const std::vector<Index> places = places_of(key, names, count);
    dropped.insert(places.begin(), places.end());
    if (!places.empty()) continue;
    if (!request.one_of_several) throw DataError(no_such_column(key, names, count));
    info.warnings.push_back(no_such_column(key, names, count));
  }
  std::erase_if(wanted, [&](Index j) { return dropped.contains(j); });
  if (wanted.empty() && count > 0) throw DataError("all its columns were dropped");
  return wanted;
}

std::string column_title(const Names& names, Index column) {
  if (!names.empty() && !names[column].empty()) return excerpt(names[column]);
  return fmt::format("place {} from 0", column);
}

std::string advice_to_drop(const Names& names, Index column) {
  const std::string name = names.empty() ? "" : names[column];
  const bool typable = !name.empty() && name.find_first_of(",'\"") == name.npos &&
                       !name.starts_with('-') && excerpt(name) == "'" + name + "'" &&
                       std::count(names.begin(), names.end(), name) == 1;
  if (typable) return fmt::format("; to leave that column out, pass --drop {}", excerpt(name));
  return fmt::format("; to leave that column out, pass --drop {} (places count from 0)", column);
}

void warn_of_columns(const Names& names, const std::vector<Index>& columns, std::string_view reason,
                     FileInfo& info) {
  if (columns.empty()) return;
  const std::string list = listed(
      std::ssize(columns), [&](Index i) { return column_title(names, columns[i]); }, 50);
  info.warnings.push_back(fmt::format("{} column{} ({}) left out {}", columns.size(),
                                      columns.size() == 1 ? "" : "s", list, reason));
}

Labelling labels_rows(std::string_view name, std::span<const double> values, bool is_first) {
  const std::string plain = lower_case(name);
  const auto is_one_of = [&](std::initializer_list<std::string_view> words) {
    return std::find(words.begin(), words.end(), plain) != words.end();
  };
  const bool row_names = is_one_of({"rownames", "rowname", "row.names", "row_names", "row names"});
  if (row_names && is_first) return Labelling::yes;
  if (!std::all_of(values.begin(), values.end(), [](double x) { return x == std::floor(x); })) {
    return Labelling::no;
  }
  const auto steps = [&](auto holds) {
    return std::adjacent_find(values.begin(), values.end(),
                              [&](double a, double b) { return !holds(b - a); }) == values.end();
  };
  if (!is_first) {
    const bool counts = values.size() > 1 && steps([](double step) { return step == 1; });
    return counts && (row_names || is_one_of({"id", "index"})) ? Labelling::yes : Labelling::no;
  }
  if (plain == "id") return Labelling::yes;
  if (!ends_in_id(name) && !is_one_of({"index", "idx", "level_0", "rowid", "row", "obs", "no",
                                       "no.", "nr", "nr.", "#", "...1"})) {
    return Labelling::no;
  }
  if (steps([](double step) { return step > 0; })) return Labelling::yes;
  const bool distinct = std::set(values.begin(), values.end()).size() == values.size();
  return distinct ? Labelling::perhaps : Labelling::no;
}

void warn_of_labels(const Names& names, const std::vector<Index>& columns, FileInfo& info) {
  warn_of_columns(names, columns, "as labels of the rows; if that is data, pass --no-row-names",
                  info);
}

void warn_of_likely_labels(const Names& names, FileInfo& info) {
  info.warnings.push_back(
      fmt::format("the first column ({}) was read as data; if it labels the rows, pass --row-names",
                  column_title(names, 0)));
}

}  // namespace sketchmul::io
