#include "io/binary/hdf5_conventions.hpp"

namespace sketchmul::io {
namespace {

Names strings_at(hid_t group, const std::string& path) {
  if (!hdf5::exists(group, path)) return {};
  const hdf5::Handle object = hdf5::open(group, path);
  return hdf5::is_dataset(object) ? hdf5::read_strings(object) : Names();
}

Names decode_categories(const Names& categories, hid_t codes) {
  if (categories.empty()) return {};
  Names names;
  for (const Index code : hdf5::read_integers(codes)) {
    names.push_back(code >= 0 && code < std::ssize(categories) ? categories[code] : "");
  }
  return names;
}

/// The index of one of AnnData's tables, in each form that its versions have written.
Names index_of(hid_t file, const std::string& path) {
  if (!hdf5::exists(file, path)) return {};
  const hdf5::Handle table = hdf5::open(file, path);
  if (hdf5::is_dataset(table)) return hdf5::read_strings(table, "index");
  const std::string name = hdf5::text_attribute(table, "_index");
  if (name.empty() || !hdf5::exists(table, name)) return {};
  const hdf5::Handle index = hdf5::open(table, name);
  if (!hdf5::is_dataset(index)) {
    if (!hdf5::exists(index, "codes")) return strings_at(index, "values");
    const Names nullable = strings_at(index, "categories/values");
    return decode_categories(nullable.empty() ? strings_at(index, "categories") : nullable,
                             hdf5::open(index, "codes"));
  }
  const Names categories = strings_at(table, "__categories/" + name);
  return categories.empty() ? hdf5::read_strings(index) : decode_categories(categories, index);
}

std::string_view from_root(std::string_view path) {
  return path.substr(std::min(path.find_first_not_of('/'), path.size()));
}

}  // namespace

Index axis_length(hid_t file, const std::string& path) {
  const Names names = index_of(file, path);
  return names.empty() ? -1 : std::ssize(names);
}

bool is_10x_group(hid_t group) {
  return hdf5::is_group(group) && hdf5::exists(group, "barcodes") && hdf5::exists(group, "shape");
}

Names cell_names(hid_t file, const std::string& path) {
  const hdf5::Handle matrix = hdf5::open(file, path);
  if (is_10x_group(matrix)) return strings_at(matrix, "barcodes");
  const std::string_view name = from_root(path);
  const bool by_cell = name == "X" || name == "raw/X" || name == "raw.X" ||
                       name.starts_with("layers/") || name.starts_with("obsm/") ||
                       name.starts_with("obsp/");
  return by_cell ? index_of(file, "obs") : Names();
}

Names gene_names(hid_t file, const std::string& path) {
  const hdf5::Handle matrix = hdf5::open(file, path);
  if (is_10x_group(matrix)) {
    // Version 3 has features, of which genes are one kind.
    return strings_at(matrix, hdf5::exists(matrix, "features") ? "features/name" : "gene_names");
  }
  const std::string_view name = from_root(path);
  if (name == "raw/X") return index_of(file, "raw/var");
  if (name == "raw.X") return index_of(file, "raw.var");
  return name == "X" || name.starts_with("layers/") ? index_of(file, "var") : Names();
}

}  // namespace sketchmul::io
