#include "io/json.hpp"

#include <nlohmann/json.hpp>

#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

using Library = nlohmann::json;
constexpr int deepest = 16;

Json from_library(const Library& value, int depth) {
  if (depth > deepest) throw DataError("its JSON is nested too deeply");
  if (value.is_boolean()) return value.get<bool>();
  if (value.is_number_unsigned()) return value.get<std::uint64_t>();
  if (value.is_number_integer()) return value.get<std::int64_t>();
  if (value.is_number()) return value.get<double>();
  if (value.is_string()) return value.get<std::string>();
  if (value.is_null()) return {};
  Json result(value.is_array() ? Json::Shape::array : Json::Shape::object);
  for (auto item = value.begin(); item != value.end(); ++item) {
    if (value.is_object()) result.keys.push_back(item.key());
    result.items.push_back(from_library(*item, depth + 1));
  }
  return result;
}

template <class T>
std::string scalar_text(const T& value) {
  return Library(value).dump(-1, ' ', false, Library::error_handler_t::replace);
}

std::string scalar_text(std::monostate /*null*/) {
  return "null";
}

}  // namespace

Json::Json() = default;
Json::Json(bool value) : scalar(value) {}
Json::Json(int value) : scalar(std::int64_t{value}) {}
Json::Json(std::int64_t value) : scalar(value) {}
Json::Json(std::uint64_t value) : scalar(value) {}
Json::Json(double value) : scalar(value) {}
Json::Json(std::string_view text) : scalar(std::string(text)) {}
Json::Json(Shape shape) : shape(shape) {}
Json::Json(const Json&) = default;
Json::Json(Json&&) noexcept = default;
Json& Json::operator=(const Json&) = default;
Json& Json::operator=(Json&&) noexcept = default;
Json::~Json() = default;

Json& Json::add(Json item) {
  items.push_back(std::move(item));
  return *this;
}

Json& Json::add(std::string_view key, Json item) {
  shape = Shape::object;
  keys.emplace_back(key);
  return add(std::move(item));
}

const Json* Json::find(std::string_view key) const {
  const auto found = std::find(keys.begin(), keys.end(), key);
  return found == keys.end() ? nullptr : &items[found - keys.begin()];
}

std::string Json::text() const {
  if (shape == Shape::scalar) {
    return std::visit([](const auto& value) { return scalar_text(value); }, scalar);
  }
  std::string result = shape == Shape::array ? "[" : "{";
  for (std::size_t i = 0; i < items.size(); ++i) {
    if (i > 0) result += ", ";
    if (shape == Shape::object) result += scalar_text(keys[i]) + ": ";
    result += items[i].text();
  }
  return result + (shape == Shape::array ? "]" : "}");
}

Json Json::parse(std::string_view text) {
  const Library value = Library::parse(text, nullptr, false);
  if (value.is_discarded()) throw DataError("its header is not valid JSON");
  return from_library(value, 0);
}

}  // namespace sketchmul::io
