#pragma once

#include "io/columns.hpp"

// New matrices from those that were read: some of the rows or columns, or several end to end.
namespace sketchmul::io {

/// A copy of these rows or columns, with their names. The place -1 gives a line of NaN.
Contents take(const Contents& contents, bool columns, const std::vector<Index>& places,
              const Request& request);

/// The rows of files with the same columns, which are matched by name where they have names.
Contents read_parts(const Names& paths, const Request& request);

struct Matching {
  /// Where each wanted label is among those given, or -1. Empty if they are paired by position.
  std::vector<Index> places = {};
  std::string warning = {};
};

/// Labels that overlap only in part are a DataError, unless `gaps` are allowed. The titles are for
/// messages: "the rows of X".
Matching match_labels(const Names& wanted, std::string_view wanted_title, const Names& given,
                      std::string_view given_title, bool gaps);

}  // namespace sketchmul::io
