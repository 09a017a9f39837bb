#include "io/binary/columnar.hpp"

#include <fmt/format.h>

#include <cmath>

#include "io/formats.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul::io {
namespace {

using ColumnKind = ColumnarSchema::Kind;

ColumnarOpener columnar_opener = nullptr;

std::string_view columnar_format(std::string_view start) {
  if (start.starts_with("PAR1\x15")) return "Parquet";
  if (start.starts_with({"ARROW1\0", 7}) || start.starts_with({"FEA1\0", 5})) return "Feather";
  return start.starts_with("\xFF\xFF\xFF\xFF") && start.size() > 8 && start[7] == 0 ? "Arrow" : "";
}

/// The columns that are left out, by the reason, and those that are not.
struct ColumnarRoles {
  std::vector<Index> kept;
  std::vector<Index> labels;
  std::vector<Index> counters;
  std::vector<Index> texts;
};

ColumnarRoles find_roles(const ColumnarFile& file, const ColumnarSchema& schema,
                         const Request& request, FileInfo& info) {
  const ReadOptions& options = request.options;
  const auto& [names, kinds] = schema;
  const bool indexed = std::count(kinds.begin(), kinds.end(), ColumnKind::label) > 0;
  const auto labelling = [&](Index j) {
    const bool first = j == 0 && !indexed;
    const std::string& name = schema.names[j];
    // No values at all pass every test, so this asks about the name alone.
    if (options.row_names == false || schema.names.size() == 1 ||
        labels_rows(name, {}, true) == Labelling::no) {
      return Labelling::no;
    }
    return labels_rows(name, file.head(j), first);
  };
  ColumnarRoles roles;
  for (Index j = 0; j < std::ssize(kinds); ++j) {
    if (kinds[j] == ColumnKind::label || (j == 0 && !indexed && options.row_names == true)) {
      roles.labels.push_back(j);
    }
  }
  for (const Index j : wanted_columns(names, std::ssize(names), request, info)) {
    if (!options.usecols.empty() && kinds[j] == ColumnKind::text) {
      throw DataError(fmt::format("the column {} does not hold numbers", column_title(names, j)));
    }
    if (!options.usecols.empty()) {
      roles.kept.push_back(j);
    } else if (std::count(roles.labels.begin(), roles.labels.end(), j) > 0) {
      continue;
    } else if (kinds[j] == ColumnKind::text) {
      roles.texts.push_back(j);
    } else {
      const Labelling found = labelling(j);
      (found == Labelling::yes ? roles.counters : roles.kept).push_back(j);
      if (found == Labelling::perhaps) warn_of_likely_labels(names, info);
    }
  }
  const bool first_is_text = !kinds.empty() && kinds[0] == ColumnKind::text;
  if (roles.labels.empty() && options.row_names != false &&
      (first_is_text || (!roles.counters.empty() && roles.counters[0] == 0))) {
    roles.labels = {0};
  }
  return roles;
}

Names joined_labels(const ColumnarFile& file, const std::vector<Index>& columns) {
  Names labels;
  for (const Index j : columns) {
    const Names level = file.texts(j);
    labels.resize(level.size());
    for (std::size_t i = 0; i < level.size(); ++i)
      labels[i] += (j == columns[0] ? "" : " ") + level[i];
  }
  return labels;
}

template <class T>
void check_for_gaps(std::string_view bytes, const FileInfo& info) {
  const std::span values(reinterpret_cast<const T*>(bytes.data()), bytes.size() / sizeof(T));
  const Index gap = std::find_if(values.begin(), values.end(), [](T x) { return std::isnan(x); }) -
                    values.begin();
  if (gap == std::ssize(values)) return;
  refuse_gap(info.rows + gap / info.cols, excerpt(info.column_names[gap % info.cols]),
             "null or NaN");
}

}  // namespace

void set_columnar_opener(ColumnarOpener opener) {
  columnar_opener = opener;
}

bool is_columnar(std::string_view start) {
  return !columnar_format(start).empty();
}

Contents read_columnar(Stream& stream, const Request& request) {
  FileInfo info{.format = std::string(columnar_format(stream.peek(16)))};
  if (columnar_opener == nullptr) {
    throw DataError(fmt::format(
        "it is in the {} format, which only the Python package and its command read", info.format));
  }
  require_file(stream, info.format);
  const auto file = columnar_opener(request.path == "-" ? "/dev/stdin" : request.path, info.format);
  const ColumnarSchema schema = file->schema();
  const ColumnarRoles roles = find_roles(*file, schema, request, info);
  if (roles.kept.empty()) {
    throw DataError(
        fmt::format("it has no columns of numbers; it has {}", list_members(schema.names)));
  }
  warn_of_labels(schema.names, roles.counters, info);
  warn_of_columns(schema.names, roles.texts, "for holding no numbers", info);
  for (const Index j : roles.kept) info.column_names.push_back(schema.names[j]);
  info.cols = std::ssize(roles.kept);
  info.row_names = !roles.labels.empty();
  if (request.options.keep_row_labels) info.row_labels = joined_labels(*file, roles.labels);

  const bool single = std::all_of(roles.kept.begin(), roles.kept.end(),
                                  [&](Index j) { return schema.kinds[j] == ColumnKind::float32; });
  const Element element = single ? element_of<float>() : element_of<double>();
  const std::shared_ptr<Storage> spool = request.spool();
  request.context.stage("reading");
  file->read(roles.kept, single, [&](std::string_view bytes) {
    if (!request.options.missing_as_nan) {
      single ? check_for_gaps<float>(bytes, info) : check_for_gaps<double>(bytes, info);
    }
    spool->append(bytes);
    info.rows = spool->size() / element.size / info.cols;
    request.context.poll();
  });
  return {Array{element, {info.rows, info.cols}, false, spool}, info, false, true};
}

}  // namespace sketchmul::io
