#include <fmt/format.h>

#include "io/formats.hpp"
#include "io/text/number.hpp"
#include "io/text/text.hpp"
#include "sketchmul/error.hpp"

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

std::shared_ptr<Storage> lowered_by_one(const Array& indices, const Request& request) {
  constexpr Index step = Index{1} << 16U;
  const Range all{0, indices.count()};
  std::shared_ptr<Storage> lowered = request.spool(3);
  std::vector<Index> block;
  for (Index i = 0; i < all.pieces(step); ++i) {
    block.resize(all.piece(i, step).count);
    indices.read(all.piece(i, step), block.data());
    for (Index& index : block) --index;
    lowered->append_values<Index>(block);
    request.context.poll();
  }
  return lowered;
}

struct Rows {
  explicit Rows(const Request& request)
      : columns(request.spool(3)),
        values(request.spool(3)),
        labels(request.spool(6)),
        offsets(request.spool(6)) {
    offsets->append_values<Index>({&entries, 1});
  }

  void add(const Piece& piece) {
    for (const Index length : piece.rows) offsets->append_values<Index>({&(entries += length), 1});
    for (const Index column : piece.columns) {
      from_zero = from_zero || column == 0;
      largest = std::max(largest, column);
    }
    count += std::ssize(piece.rows);
    columns->append_values<Index>(piece.columns);
    values->append_values<double>(piece.values);
    labels->append_values<double>(piece.labels);
  }

  std::shared_ptr<Storage> columns;
  std::shared_ptr<Storage> values;
  std::shared_ptr<Storage> labels;
  std::shared_ptr<Storage> offsets;
  Index count = 0;
  Index entries = 0;
  Index largest = 0;
  bool from_zero = false;
};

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
  Rows rows(request);
  // scikit-learn says so in a comment, which settles it even if the first column is empty.
  rows.from_zero = text.peek().substr(0, 256).find("indices are zero-based") != std::string::npos;
  text.parse(parse_row, [&](const Piece& piece) { rows.add(piece); });
  FileInfo info{.format = "svmlight"};
  if (!request.member.empty()) {
    const Array labels = Array::vector(rows.labels, element_of<double>());
    if (labels.count() != rows.count) throw DataError("not every row has exactly one label");
    return {labels, info};
  }
  info.notes = {rows.from_zero ? "columns count from 0" : "columns count from 1",
                "labels left out"};
  Array columns = Array::vector(rows.columns, element_of<Index>());
  if (!rows.from_zero) columns.storage = lowered_by_one(columns, request);
  return {SparseArrays{SparseFormat::csr, rows.count, rows.largest + (rows.from_zero ? 1 : 0),
                       Array::vector(rows.offsets, element_of<Index>()), columns,
                       Array::vector(rows.values, element_of<double>())},
          info, true};
}

}  // namespace sketchmul::io
