#pragma once

#include "io/reader.hpp"

// Which of a file's columns are read, in any format.
namespace sketchmul::io {

/// The places that `usecols` and `drop` leave of `count` columns, in the order in which they are
/// wanted. `names` is empty if the columns have none.
std::vector<Index> wanted_columns(const Names& names, Index count, const Request& request,
                                  FileInfo& info);

/// The name in quotes, or the place if it has no name.
std::string column_title(const Names& names, Index column);
/// Advice that ends a message about a column which cannot be read.
std::string advice_to_drop(const Names& names, Index column);
/// Adds a warning that these columns were left out, if there are any.
void warn_of_columns(const Names& names, const std::vector<Index>& columns, std::string_view reason,
                     FileInfo& info);

enum class Labelling { no, perhaps, yes };

/// Whether a column of numbers only tells the rows apart, going by its name and its first values.
Labelling labels_rows(std::string_view name, std::span<const double> values, bool is_first);
void warn_of_labels(const Names& names, const std::vector<Index>& columns, FileInfo& info);
void warn_of_likely_labels(const Names& names, FileInfo& info);

}  // namespace sketchmul::io
