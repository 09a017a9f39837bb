#include <fmt/format.h>

#include "io/formats.hpp"
#include "io/text/number.hpp"

namespace sketchmul::io {
namespace {

constexpr int lines_to_recognise = 20;

bool at_end(const char* at) {
  return is_line_end(*at) || *at == '#';
}

/// A line may have no label, or several joined by commas. `labels` gets only single ones.
const char* parse_label(const char* at, Piece& piece) {
  const std::string_view word = word_at(at);
  if (word.find(':') != word.npos) return at;
  for (std::string_view rest = word; !rest.empty();) {
    const std::string_view label = rest.substr(0, rest.find(','));
    const std::optional<double> value = parse_written(label, '.');
    if (!value) throw LineError{1, "the label " + complaint_about(label)};
    if (label == word) piece.labels.push_back(*value);
    rest.remove_prefix(std::min(label.size() + 1, rest.size()));
  }
  return skip_blanks(at + word.size());
}

/// `rows` gets the number of entries of each row.
const char* parse_row(const char* at, const char* end, Piece& piece) {
  at = skip_blanks(at);
  if (at_end(at)) return find_line_end(at);
  at = parse_label(at, piece);
  Index field = 2;
  if (word_at(at).starts_with("qid:")) at = skip_blanks(at + word_at(at).size()), ++field;
  Index count = 0;
  for (; !at_end(at); at = skip_blanks(at), ++count, ++field) {
    const char* colon = parse_count(at, piece.columns.emplace_back());
    if (colon == nullptr || *colon != ':') {
      throw LineError{field, fmt::format("{} is not index:value", excerpt(word_at(at)))};
    }
    at = colon + 1;
    piece.values.push_back(take_number(at, end, field));
  }
  piece.rows.push_back(count);
  return find_line_end(at);
}

Array lowered_by_one(const Array& indices, const Request& request) {
  Growing<Index> lowered(request.spool(3));
  for_each_piece(request.context, {0, indices.count()}, Index{1} << 16U, [&](Range piece) {
    std::vector<Index> block = indices.values<Index>(piece);
    for (Index& index : block) --index;
    lowered.append(block);
  });
  return lowered.array();
}

}  // namespace

bool is_svmlight(std::string_view start) {
  Piece piece;
  const char* end = start.data() + start.size();
  try {
    while (!start.empty() && piece.values.empty() && piece.rows.size() < lines_to_recognise) {
      parse_row(take_line(start).data(), end, piece);
    }
  } catch (const LineError&) {
    return !piece.values.empty() && !piece.labels.empty();
  }
  return !piece.values.empty();
}

Contents read_svmlight(Text& text, const Request& request) {
  if (!request.member.empty()) choose_member({"labels"}, request);
  // scikit-learn says so in a comment, which settles it even if the first column is empty.
  bool from_zero = text.peek().substr(0, 256).find("indices are zero-based") != std::string::npos;
  Growing<Index> offsets(request.spool(6));
  Growing<Index> columns(request.spool(3));
  Growing<double> values(request.spool(3));
  Growing<double> labels(request.spool(6));
  Index entries = 0;
  Index largest = 0;
  offsets.append({0});
  text.parse(parse_row, [&](const Piece& piece) {
    std::vector<Index> ends = piece.rows;
    for (Index& end : ends) end = entries += end;
    for (const Index column : piece.columns) {
      from_zero = from_zero || column == 0;
      largest = std::max(largest, column);
    }
    offsets.append(ends);
    columns.append(piece.columns);
    values.append(piece.values);
    labels.append(piece.labels);
  });
  const Index rows = offsets.array().count() - 1;
  FileInfo info{.format = "svmlight"};
  if (!request.member.empty()) {
    if (labels.array().count() != rows) throw DataError("not every row has exactly one label");
    return {labels.array(), info};
  }
  info.notes = {from_zero ? "columns count from 0" : "columns count from 1", "labels left out"};
  return {SparseArrays{SparseFormat::csr, rows, largest + (from_zero ? 1 : 0), offsets.array(),
                       from_zero ? columns.array() : lowered_by_one(columns.array(), request),
                       values.array()},
          info, true};
}

}  // namespace sketchmul::io
