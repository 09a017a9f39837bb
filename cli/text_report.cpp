#include "text_report.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace sketchmul::cli {
namespace {

using io::Json;
using Rows = std::vector<std::vector<std::string>>;

constexpr std::size_t longest_list = 10;

std::string label(std::string key) {
  std::replace(key.begin(), key.end(), '_', ' ');
  return key;
}

std::string cell(const Json& value) {
  if (value.shape != Json::Shape::scalar) {
    std::string text;
    for (std::size_t i = 0; i < std::min(value.items.size(), longest_list); ++i) {
      if (i > 0) text += ", ";
      if (!value.keys.empty()) text += label(value.keys[i]) + " ";
      text += cell(value.items[i]);
    }
    return value.items.size() > longest_list ? text + ", ..." : text;
  }
  if (const auto* text = std::get_if<std::string>(&value.scalar)) return *text;
  if (const auto* number = std::get_if<double>(&value.scalar))
    return fmt::format("{:.4g}", *number);
  if (const auto* yes = std::get_if<bool>(&value.scalar)) return *yes ? "yes" : "no";
  return std::holds_alternative<std::monostate>(value.scalar) ? "none" : value.text();
}

std::string aligned(const Rows& rows) {
  std::vector<std::size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t j = 0; j < row.size(); ++j) widths[j] = std::max(widths[j], row[j].size());
  }
  std::string text;
  for (const auto& row : rows) {
    for (std::size_t j = 0; j < row.size(); ++j) {
      text += j + 1 < row.size() ? fmt::format("{:<{}}", row[j], widths[j] + 2) : row[j] + "\n";
    }
  }
  return text;
}

std::string table(const std::vector<Json>& objects) {
  Rows rows(1);
  for (const std::string& key : objects[0].keys) rows[0].push_back(label(key));
  for (const Json& object : objects) {
    auto& row = rows.emplace_back();
    for (const Json& value : object.items) row.push_back(cell(value));
  }
  return aligned(rows);
}

}  // namespace

std::string as_text(const Json& object) {
  Rows lines;
  std::string tables;
  for (std::size_t i = 0; i < object.items.size(); ++i) {
    const Json& value = object.items[i];
    if (value.shape == Json::Shape::array && !value.items.empty() && !value.items[0].keys.empty()) {
      tables += "\n" + table(value.items);
    } else {
      lines.push_back({label(object.keys[i]), cell(value)});
    }
  }
  return aligned(lines) + tables;
}

}  // namespace sketchmul::cli
