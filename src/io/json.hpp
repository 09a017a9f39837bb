#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace sketchmul::io {

/// A JSON value. It keeps the JSON library, which is slow to compile, to one file.
struct Json {
  enum class Shape { scalar, array, object };

  Shape shape = Shape::scalar;
  std::variant<std::monostate, bool, std::int64_t, std::uint64_t, double, std::string> scalar;
  std::vector<std::string> keys;  ///< An object's, one for each item, in order.
  std::vector<Json> items;

  Json();
  Json(bool value);
  Json(int value);
  Json(std::int64_t value);
  Json(std::uint64_t value);
  Json(double value);
  Json(std::string_view text);
  Json(const std::string& text) : Json(std::string_view(text)) {}
  Json(const char* text) : Json(std::string_view(text)) {}
  template <class T>
  Json(const std::vector<T>& values) : Json(Shape::array) {
    for (const T& value : values) add(value);
  }
  explicit Json(Shape shape);
  Json(const Json&);
  Json(Json&&) noexcept;
  Json& operator=(const Json&);
  Json& operator=(Json&&) noexcept;
  ~Json();

  /// Appends to an array.
  Json& add(Json item);
  /// Makes this an object, and appends a member.
  Json& add(std::string_view key, Json item);
  /// Null if there is no such member.
  const Json* find(std::string_view key) const;

  /// On one line. NaN and infinities become null.
  std::string text() const;
  /// Throws DataError.
  static Json parse(std::string_view text);
};

}  // namespace sketchmul::io
