#include "io/rearrange.hpp"

#include <fmt/format.h>

#include <cmath>
#include <unordered_map>

#include "io/sources.hpp"

namespace sketchmul::io {
namespace {

constexpr Index bytes_per_copy = Index{1} << 20U;

/// Appends the rows of an array to a spool, packed, as T.
template <class T>
void append_rows(const Array& array, Storage& spool, const Request& request) {
  const auto source = stream_dense<T>(request.context, array, false, request.share(), {});
  const Index step = terms_per_block<T>(array.cols());
  Matrix<T> block(std::min(array.rows(), step), array.cols());
  Tile<T> scratch;
  spool.expect(array.count() * Index{sizeof(T)});
  for_each_piece(request.context, {0, block.size() == 0 ? 0 : array.rows()}, step, [&](Range rows) {
    load<T>(source->read(rows, scratch), block.view().row_range(0, rows.count));
    spool.append(bytes_of(std::span<const T>(block.data(), rows.count * block.cols())));
  });
  array.storage->check_unchanged();
}

Array dense_columns(Array array, const std::vector<Index>& columns, const Request& request) {
  const double wide_gap = NAN;
  const float narrow_gap = NAN;
  const bool holds_gaps =
      array.element == element_of<float>() || array.element == element_of<double>();
  if (!holds_gaps && std::count(columns.begin(), columns.end(), -1) > 0) {
    const std::shared_ptr<Storage> widened = request.spool();
    append_rows<double>(array, *widened, request);
    array = {element_of<double>(), array.shape, false, widened};
  }
  const Index size = array.element.size;
  const std::string_view gap =
      size == 4 ? bytes_of<float>({&narrow_gap, 1}) : bytes_of<double>({&wide_gap, 1});

  const std::shared_ptr<Storage> spool = request.spool();
  Array kept{array.element, {array.rows(), std::ssize(columns)}, array.column_major, spool};
  spool->expect(kept.bytes());
  const Range rows{0, kept.bytes() == 0 ? 0 : array.rows()};
  // Short pieces are gathered, since each append may be a system call.
  std::string some;
  const auto put = [&](std::string_view bytes) {
    if (std::ssize(some += bytes) >= bytes_per_copy) spool->append(std::exchange(some, {}));
  };
  if (array.column_major) {
    for (const Index j : columns) {
      for_each_piece(request.context, rows, bytes_per_copy, [&](Range piece) {
        if (j >= 0)
          put(array.storage->read(array.place_of({j * rows.count + piece.first, piece.count})));
        for (Index i = 0; j < 0 && i < piece.count; ++i) put(gap);
      });
    }
  } else {
    const Index step = ceil_div(bytes_per_copy, std::max<Index>(array.cols() * size, 1));
    for_each_piece(request.context, rows, step, [&](Range piece) {
      const std::string all = array.storage->read(
          array.place_of({piece.first * array.cols(), piece.count * array.cols()}));
      for (Index i = 0; i < piece.count; ++i) {
        for (const Index j : columns) {
          put(j < 0 ? gap : std::string_view(all).substr((i * array.cols() + j) * size, size));
        }
      }
    });
  }
  spool->append(some);
  return kept;
}

SparseArrays sparse_columns(const SparseArrays& arrays, const std::vector<Index>& columns,
                            bool float32, const Request& request) {
  Triplets kept(request, float32);
  std::unordered_multimap<Index, Index> new_places;
  for (Index j = 0; j < std::ssize(columns); ++j) {
    new_places.emplace(columns[j], j);
    for (Index i = 0; columns[j] < 0 && i < arrays.rows; ++i) kept.add(i, j, NAN);
  }
  for_each_entry(request.context, arrays, [&](Index row, Index column, double value) {
    for (auto [to, end] = new_places.equal_range(column); to != end; ++to) {
      kept.add(row, to->second, value);
    }
  });
  return kept.finish(arrays.rows, std::ssize(columns));
}

/// Gathers the parts of a matrix, holding one at a time.
class Joiner {
 public:
  explicit Joiner(const Request& request) : request_(request), entries_(request, false) {}

  void add(Contents part, const std::string& path) {
    for (const std::string& warning : part.info.warnings) {
      if (std::count(warnings_.begin(), warnings_.end(), warning) == 0)
        warnings_.push_back(warning);
    }
    if (whole_.rows == 0) {
      // A part without rows may not know its columns.
      first_path_ = path;
      whole_ = part.info;
      whole_.rows = 0;
      whole_.row_labels.clear();
    }
    if (part.info.rows == 0) return;
    match_columns(part, path);
    const FileInfo& info = part.info;
    if (const auto* arrays = std::get_if<SparseArrays>(&part.matrix)) {
      for_each_entry(request_.context, *arrays, [&](Index row, Index column, double value) {
        entries_.add(whole_.rows + row, column, value);
      });
    } else {
      if (whole_.float32 && !info.float32) {
        const Array narrow = dense();
        append_rows<double>(narrow, *(rows_ = request_.spool()), request_);
      }
      const Array& array = std::get<Array>(part.matrix);
      whole_.float32&& info.float32 ? append_rows<float>(array, *rows_, request_)
                                    : append_rows<double>(array, *rows_, request_);
    }
    whole_.rows += info.rows;
    whole_.float32 &= info.float32;
    whole_.one_dimensional &= info.one_dimensional;
    whole_.row_labels.insert(whole_.row_labels.end(), info.row_labels.begin(),
                             info.row_labels.end());
    if (whole_.rounded_integer.empty()) whole_.rounded_integer = info.rounded_integer;
  }

  Contents finish() {
    if (std::ssize(whole_.row_labels) != whole_.rows) whole_.row_labels.clear();
    whole_.warnings = warnings_;
    if (whole_.sparse) return {entries_.finish(whole_.rows, whole_.cols), whole_};
    return {dense(), whole_};
  }

 private:
  Array dense() const {
    const Element element = whole_.float32 ? element_of<float>() : element_of<double>();
    return {element, {whole_.rows, whole_.cols}, false, rows_};
  }

  void match_columns(Contents& part, const std::string& path) {
    const FileInfo& info = part.info;
    const auto describe = [](const FileInfo& file) {
      return fmt::format(
          "{} {}columns{}", file.cols, file.sparse ? "sparse " : "",
          file.column_names.empty() ? "" : " (" + list_members(file.column_names) + ")");
    };
    const Matching found = match_labels(whole_.column_names, "the columns of " + first_path_,
                                        info.column_names, "the columns of " + path, false);
    // svmlight does not store its shape, so a part may end before the last column.
    const bool open_ended = info.format == "svmlight" && whole_.format == "svmlight";
    if (!found.warning.empty() || info.sparse != whole_.sparse ||
        (info.cols != whole_.cols && !open_ended)) {
      throw DataError(
          fmt::format("the parts of a matrix need the same columns, but {} has {} and {} has {}",
                      first_path_, describe(whole_), path, describe(info)));
    }
    whole_.cols = std::max(whole_.cols, info.cols);
    if (whole_.column_names.empty()) whole_.column_names = info.column_names;
    if (!found.places.empty()) part = take(part, true, found.places, request_);
  }

  const Request& request_;
  std::string first_path_;
  FileInfo whole_;
  Names warnings_;
  std::shared_ptr<Storage> rows_ = request_.spool();
  Triplets entries_;
};

}  // namespace

Contents take(const Contents& contents, bool columns, const std::vector<Index>& places,
              const Request& request) {
  request.context.stage(columns ? "choosing columns" : "ordering rows");
  const auto turned = [&](const auto& matrix) { return columns ? matrix : matrix.transposed(); };
  Contents taken = contents;
  FileInfo& info = taken.info;
  if (const auto* array = std::get_if<Array>(&contents.matrix)) {
    taken.matrix = turned(dense_columns(turned(*array), places, request));
    array->storage->check_unchanged();
  } else {
    const SparseArrays arrays = turned(std::get<SparseArrays>(contents.matrix));
    taken.matrix = turned(sparse_columns(arrays, places, info.float32, request));
  }
  (columns ? info.cols : info.rows) = std::ssize(places);
  Names& names = columns ? info.column_names : info.row_labels;
  if (names.empty()) return taken;
  const Names all = std::exchange(names, {});
  for (const Index place : places) names.push_back(place < 0 ? "" : all[place]);
  return taken;
}

Contents read_parts(const Names& paths, const Request& request) {
  if (paths.empty()) throw ArgumentError("the list of files is empty");
  if (paths.size() == 1) return read_file(paths[0], request);
  Joiner joiner(request);
  for (const std::string& path : paths) joiner.add(read_file(path, request), path);
  Contents contents = joiner.finish();
  contents.name = paths[0] + " or a later part";
  contents.info.notes.push_back(fmt::format("{} files joined", paths.size()));
  return contents;
}

Matching match_labels(const Names& wanted, std::string_view wanted_title, const Names& given,
                      std::string_view given_title, bool gaps) {
  if (wanted.empty() || given.empty() || wanted == given) return {};
  std::unordered_map<std::string_view, Index> place_of;
  const std::string* repeated = nullptr;
  for (Index i = 0; i < std::ssize(given); ++i) {
    if (!place_of.emplace(given[i], i).second) repeated = &given[i];
  }
  std::vector<Index> places;
  std::vector<bool> used(given.size());
  Names unmatched;
  for (const std::string& label : wanted) {
    const auto found = place_of.find(label);
    places.push_back(found == place_of.end() ? -1 : found->second);
    if (places.back() < 0) unmatched.push_back(label);
    if (places.back() >= 0 && used[places.back()]) repeated = &label;
    if (places.back() >= 0) used[places.back()] = true;
  }
  const std::string both = fmt::format("{} and {}", wanted_title, given_title);
  const auto only_counts = [](const Names& labels) {
    return std::all_of(labels.begin(), labels.end(), [&](const std::string& label) {
      return label == std::to_string(&label - labels.data());
    });
  };
  if (unmatched.size() == wanted.size() && (!gaps || only_counts(wanted) || only_counts(given))) {
    return {.warning = both + " have no name in common, so they are paired by position"};
  }
  if (repeated != nullptr) {
    throw DataError(
        fmt::format("{} cannot be matched by name, since {} repeats", both, excerpt(*repeated)));
  }
  for (std::size_t i = 0; i < given.size(); ++i) {
    if (!used[i]) unmatched.push_back(given[i]);
  }
  if (!unmatched.empty() && !gaps) {
    throw DataError(fmt::format("{} are matched by name, but only one of them has {}", both,
                                list_members(unmatched)));
  }
  return {std::move(places)};
}

}  // namespace sketchmul::io
