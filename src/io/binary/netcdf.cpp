#include "io/binary/hdf5_conventions.hpp"

#include <fmt/format.h>

#include <cmath>

namespace sketchmul::io {
namespace {

/// What netCDF puts where nothing was written, if the variable names no other value.
std::vector<double> default_fill(Element element) {
  const auto bits = static_cast<int>(8 * element.size);
  if (element.kind == Kind::floating) return {9.969209968386869e36};
  if (element.size == 1) return {};
  return {element.kind == Kind::signed_integer ? 1 - std::ldexp(1, bits - 1)
                                               : std::ldexp(1, bits) - 1};
}

/// The conventions for climate and forecast data.
class Packing {
 public:
  Packing(hid_t dataset, Element element) : dataset_(dataset), element_(element) {
    if (element.kind == Kind::signed_integer &&
        lower_case(hdf5::text_attribute(dataset, "_Unsigned")) == "true") {
      wrap_ = std::ldexp(1, static_cast<int>(8 * element.size));
    }
    scale_ = factor("scale_factor").value_or(1);
    offset_ = factor("add_offset").value_or(0);
    gaps_ = stored_values("_FillValue");
    const bool variable = hdf5::has_attribute(dataset, "_Netcdf4Coordinates") ||
                          (hdf5::has_attribute(dataset, "DIMENSION_LIST") &&
                           hdf5::has_attribute(hdf5::open(dataset, "/"), "_NCProperties"));
    if (gaps_.empty() && variable) gaps_ = default_fill(element);
    for (const double value : stored_values("missing_value")) gaps_.push_back(value);
    std::erase_if(gaps_, [](double value) { return std::isnan(value); });
    for (const double value : stored_values("valid_min")) least_ = value;
    for (const double value : stored_values("valid_max")) most_ = value;
    if (const std::vector<double> range = stored_values("valid_range"); range.size() == 2) {
      least_ = range[0];
      most_ = range[1];
    }
  }

  bool scales() const { return scale_ != 1 || offset_ != 0; }
  bool changes_nothing() const {
    return !scales() && wrap_ == 0 && gaps_.empty() && std::isinf(least_) && std::isinf(most_);
  }

  /// Why a stored number is no value, or null if it is one.
  const char* gap_in(double stored) const {
    stored = unwrapped(stored);
    if (std::count(gaps_.begin(), gaps_.end(), stored) > 0) return "_FillValue or missing_value";
    return stored < least_ || stored > most_ ? "outside the valid range" : nullptr;
  }
  double value_of(double stored) const { return unwrapped(stored) * scale_ + offset_; }

 private:
  double unwrapped(double stored) const { return stored < 0 ? stored + wrap_ : stored; }

  std::vector<double> numbers(const char* name) const {
    std::vector<double> values = hdf5::number_attribute(dataset_, name);
    if (values.empty() && hdf5::has_attribute(dataset_, name)) {
      const std::string text = hdf5::text_attribute(dataset_, name);
      char* end = nullptr;
      values.push_back(std::strtod(text.c_str(), &end));
      if (text.empty() || *end != 0) {
        throw DataError(fmt::format("the attribute {} is not a number", name));
      }
    }
    return values;
  }

  std::optional<double> factor(const char* name) const {
    const std::vector<double> values = numbers(name);
    if (values.empty()) return std::nullopt;
    if (values.size() > 1 || !std::isfinite(values[0])) {
      throw DataError(fmt::format("the attribute {} is not one finite number", name));
    }
    return values[0];
  }

  /// An attribute as the dataset would store it: 1e20 is another number in float32.
  std::vector<double> stored_values(const char* name) const {
    std::vector<double> values = numbers(name);
    for (double& value : values) {
      const bool fits = std::abs(value) <= std::numeric_limits<float>::max();
      value = element_.fits_float32() && fits ? static_cast<float>(value) : unwrapped(value);
    }
    return values;
  }

  hid_t dataset_;
  Element element_;
  double wrap_ = 0;
  double scale_ = 1;
  double offset_ = 0;
  std::vector<double> gaps_;
  double least_ = -std::numeric_limits<double>::infinity();
  double most_ = std::numeric_limits<double>::infinity();
};

}  // namespace

Array unpack_netcdf(hid_t dataset, Array stored, const Request& request, FileInfo& info) {
  if (stored.shape.empty() || stored.shape.size() > 2) return stored;
  const Packing packing(dataset, stored.element);
  if (packing.changes_nothing()) return stored;
  if (packing.scales()) info.notes.emplace_back("scale_factor and add_offset applied");
  const bool single = stored.element.fits_float32() && !packing.scales();
  const std::shared_ptr<Storage> spool = request.spool();
  Growing<double> values(spool, single);
  spool->expect(Array{values.array().element, stored.shape}.bytes());
  request.context.stage("unpacking");
  for_each_piece(request.context, {0, stored.count()}, Index{1} << 17U, [&](Range piece) {
    std::vector<double> block = stored.values<double>(piece);
    for (Index e = 0; e < piece.count; ++e) {
      const char* gap = packing.gap_in(block[e]);
      if (gap != nullptr && !request.options.missing_as_nan) {
        const Index place = piece.first + e;
        throw DataError(fmt::format("row {} from 0, column {}: a value is missing ({}){}",
                                    place / stored.cols(), place % stored.cols(), gap,
                                    advice_on_gaps));
      }
      block[e] = gap != nullptr ? NAN : packing.value_of(block[e]);
    }
    values.append(block);
  });
  return {values.array().element, stored.shape, false, spool};
}

bool is_coordinate(hid_t dataset) {
  return hdf5::text_attribute(dataset, "CLASS") == "DIMENSION_SCALE";
}

}  // namespace sketchmul::io
