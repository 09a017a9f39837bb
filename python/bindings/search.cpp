#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "convert.hpp"
#include "module.hpp"
#include "search/census.hpp"
#include "search/chunk_search.hpp"
#include "terminal.hpp"

namespace sketchmul::python {
namespace {

/// metric, k or else None, threshold, count, absolute, rng, threads.
using SearchSettings =
    std::tuple<std::string_view, std::optional<Index>, std::optional<double>, std::optional<Index>,
               bool, std::optional<std::uint64_t>, std::optional<int>>;
/// The rows and columns of X and of Y, and whether Y is X.
using ShapeFields = std::tuple<Index, Index, Index, Index, bool>;

template <class T, std::size_t Dimensions>
using Found = nb::ndarray<const T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;

/// Calls call(options), with those of `neighbors` or of `pairs`.
template <class Call>
auto with_search_options(const SearchSettings& settings, const ProgressCallback& progress,
                         Call call) {
  const auto& [name, k, threshold, count, absolute, rng, threads] = settings;
  const Metric metric = parse_metric(name);
  if (k) return call(NeighborsOptions{*k, metric, rng, threads, progress});
  return call(PairsOptions{threshold, count, metric, absolute, rng, threads, progress});
}

nb::object report_to_python(const SearchReport& report) {
  return nb::make_tuple(report.pairs, report.screened, report.multiplied, report.screen,
                        report.directions, nb::tuple(nb::cast(report.unmatched_x)),
                        nb::tuple(nb::cast(report.unmatched_y)), report.seed, report.seconds);
}

template <class T>
nb::object found_to_python(Neighbors<T> found) {
  return nb::make_tuple(
      nb::make_tuple(to_numpy(std::move(found.scores)), to_numpy(std::move(found.indices))),
      report_to_python(found.report));
}

template <class T>
nb::object found_to_python(Pairs<T> found) {
  return nb::make_tuple(
      nb::make_tuple(to_numpy(std::move(found.scores)), to_numpy(std::move(found.rows)),
                     to_numpy(std::move(found.neighbors))),
      report_to_python(found.report));
}

/// `progress` is true for the command's bar, false for none, or a function.
ProgressCallback shown_progress(nb::handle progress, cli::ProgressBar& bar) {
  const bool with_bar = progress.is(Py_True);
  const bool callable = PyCallable_Check(progress.ptr()) != 0;
  return [=, &bar, check = interruptible()](const Progress& now) {
    if (with_bar) bar.show(now);
    if (callable) with_gil([&] { progress(now.stage, now.fraction); });
    return check(now);
  };
}

nb::object call_search(nb::handle x_object, nb::handle y_object, const SearchSettings& settings,
                       nb::handle progress) {
  const bool alone = y_object.is_none();
  const Argument x(x_object);
  const Argument y(alone ? x_object : y_object);
  cli::ProgressBar bar;
  return with_precision(x, [&]<class T>(T) {
    return with_search_options(
        settings, shown_progress(progress, bar), [&]<class Options>(const Options& options) {
          return found_to_python(released([&] {
            if constexpr (std::is_same_v<Options, NeighborsOptions>) {
              return alone ? neighbors(x.as<T>(), options)
                           : neighbors(x.as<T>(), y.as<T>(), options);
            } else {
              return alone ? pairs(x.as<T>(), options) : pairs(x.as<T>(), y.as<T>(), options);
            }
          }));
        });
  });
}

/// A search of chunks, as one task sees it.
struct ChunkedSearch {
  ChunkedSearch(const SearchSettings& settings, const ShapeFields& fields)
      : context(std::get<6>(settings), interruptible()),
        shape(std::apply([](auto... field) { return SearchShape{field...}; }, fields)),
        query(with_search_options(
            settings, {}, [&](const auto& options) { return query_for(options, shape); })) {}

  template <class T>
  ChunkSearch<T> as() {
    return {context, query, shape};
  }

  /// How many rows of each side `check_room` wants, if there could be too many pairs.
  std::optional<std::pair<Index, Index>> sample_sizes() const {
    const double pairs = count_pairs(shape.x_rows, shape.y_rows, shape.alone);
    if (!query.must_keep_all || pairs <= static_cast<double>(query.keep)) return {};
    const CensusSize size = census_size(shape.x_rows, shape.y_rows, shape.alone, query.keep);
    return std::pair(size.x_rows, size.y_rows);
  }

  nb::object check_room(nb::handle x_object, nb::handle y_object) {
    const Argument x(x_object);
    const Argument y(y_object);
    return with_precision(x, [&]<class T>(T) {
      released([&] { as<T>().check_room(x.as<T>(), y.as<T>()); });
      return nb::none();
    });
  }

  nb::object compare(nb::handle x_object, Index x_first, nb::handle y_object, Index y_first) {
    const Argument x(x_object);
    const Argument y(y_object);
    return with_precision(x, [&]<class T>(T) {
      const RowChunk<T> left{x.as<T>(), x_first};
      const RowChunk<T> right{y.as<T>(), y_first};
      if (query.per_row)
        return found_to_python(released([&] { return as<T>().neighbors(left, right); }));
      return found_to_python(released([&] { return as<T>().pairs(left, right); }));
    });
  }

  template <class T>
  nb::object merge_neighbors(const std::vector<std::tuple<Found<T, 2>, Found<Index, 2>>>& parts) {
    std::vector<NeighborsView<T>> views;
    for (const auto& [scores, indices] : parts) {
      const auto rows = static_cast<Index>(scores.shape(0));
      views.push_back({row_major(scores.data(), rows, query.keep),
                       row_major(indices.data(), rows, query.keep)});
    }
    return found_to_python(released([&] { return as<T>().merge(views); }))[0];
  }

  template <class T>
  nb::object merge_pairs(
      const std::vector<std::tuple<Found<T, 1>, Found<Index, 1>, Found<Index, 1>>>& parts) {
    std::vector<PairsView<T>> views;
    for (const auto& [scores, rows, neighbors] : parts) {
      const std::size_t size = scores.size();
      views.push_back({{rows.data(), size}, {neighbors.data(), size}, {scores.data(), size}});
    }
    return found_to_python(released([&] { return as<T>().merge(views); }))[0];
  }

  Context context;
  SearchShape shape;
  Query query;
};

void bind_search(nb::module_& module) {
  module.def("search", call_search, nb::arg(), nb::arg().none(), nb::arg(), nb::arg());
  nb::class_<ChunkedSearch>(module, "Chunked")
      .def(nb::init<const SearchSettings&, const ShapeFields&>())
      .def("seed", [](const ChunkedSearch& search) { return search.query.seed; })
      .def("sample_sizes", &ChunkedSearch::sample_sizes)
      .def("check_room", &ChunkedSearch::check_room)
      .def("compare", &ChunkedSearch::compare)
      .def("merge", &ChunkedSearch::merge_neighbors<float>, nb::arg().noconvert())
      .def("merge", &ChunkedSearch::merge_neighbors<double>, nb::arg().noconvert())
      .def("merge", &ChunkedSearch::merge_pairs<float>, nb::arg().noconvert())
      .def("merge", &ChunkedSearch::merge_pairs<double>, nb::arg().noconvert());
}

const Submodule search_submodule("search", bind_search);

}  // namespace
}  // namespace sketchmul::python
