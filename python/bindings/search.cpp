#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "core/compress.hpp"
#include "fields.hpp"
#include "module.hpp"
#include "search/chunk_search.hpp"
#include "search/run.hpp"
#include "terminal.hpp"

namespace sketchmul::python {
namespace {

template <class T, std::size_t Dimensions>
using Found = nb::ndarray<const T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;

/// `progress` is true for the command's bar, false for none, or a function.
ProgressCallback shown_progress(nb::handle progress) {
  const auto bar = progress.is(Py_True) ? std::make_shared<cli::ProgressBar>() : nullptr;
  const bool callable = PyCallable_Check(progress.ptr()) != 0;
  return [=, check = interruptible()](const Progress& now) {
    if (bar) bar->show(now);
    if (callable) with_gil([&] { progress(now.stage, now.fraction); });
    return check(now);
  };
}

template <class Options>
Options search_options(const nb::dict& settings) {
  auto options = to_options<Options>(settings);
  if (settings.contains("progress")) options.progress = shown_progress(settings["progress"]);
  return options;
}

/// Calls call(options), with those of the function that the settings name.
template <class Call>
auto with_search_options(const nb::dict& settings, Call call) {
  const auto function = nb::cast<std::string_view>(settings["function"]);
  if (function == "neighbors") return call(search_options<NeighborsOptions>(settings));
  if (function == "pairs") return call(search_options<PairsOptions>(settings));
  return call(search_options<GroupsOptions>(settings));
}

/// The arrays of an answer, and the keyword arguments of Python's `SearchReport`.
template <class... Arrays>
nb::object with_report(const SearchReport& report, Arrays&... arrays) {
  return nb::make_tuple(nb::make_tuple(to_numpy(std::move(arrays))...), report_fields(report));
}

template <class T>
nb::object found_to_python(Neighbors<T> found) {
  return with_report(found.report, found.scores, found.indices);
}

template <class T>
nb::object found_to_python(Pairs<T> found) {
  return with_report(found.report, found.scores, found.rows, found.neighbors);
}

nb::object call_search(nb::handle x_object, nb::handle y_object, const nb::dict& settings) {
  const bool alone = y_object.is_none();
  const Argument left(x_object);
  const Argument right(alone ? x_object : y_object);
  return with_precision(left, [&]<class T>(T) {
    const Operand<T>& x = left.as<T>();
    const Operand<T>& y = right.as<T>();
    if (nb::cast<std::string_view>(settings["function"]) == "distances") {
      const auto options = search_options<DistancesOptions>(settings);
      auto found =
          released([&] { return alone ? distances(x, options) : distances(x, y, options); });
      return with_report(found.report, found.distances);
    }
    return with_search_options(settings, [&]<class Options>(const Options& options) {
      if constexpr (std::is_same_v<Options, NeighborsOptions>) {
        return found_to_python(
            released([&] { return alone ? neighbors(x, options) : neighbors(x, y, options); }));
      } else if constexpr (std::is_same_v<Options, PairsOptions>) {
        return found_to_python(
            released([&] { return alone ? pairs(x, options) : pairs(x, y, options); }));
      } else {
        Groups found = released([&] { return groups(x, options); });
        return with_report(found.report, found.labels);
      }
    });
  });
}

/// A part of a corpus: a sparse one as a copy in the form of `from_core`, and a dense one as the
/// name of its type and a view of its bytes.
template <class T>
nb::object part_to_python(const std::shared_ptr<const Operand<T>>& part) {
  if (const SparseView<T>* const view = part->sparse()) {
    SparseMatrix<T> matrix = compress_rows(*view);
    return nb::make_tuple(to_numpy(std::move(matrix.values)), to_numpy(std::move(matrix.columns)),
                          to_numpy(std::move(matrix.offsets)), std::pair(view->rows, view->cols));
  }
  // In the order of ElementType.
  constexpr std::array codes{"i1", "i2", "i4", "i8", "u1", "u2",
                             "u4", "u8", "b1", "f2", "f4", "f8"};
  const AnyView view = part->dense() != nullptr ? AnyView::of(*part->dense()) : *part->converted();
  using Owner = std::shared_ptr<const Operand<T>>;
  const nb::capsule owner(new Owner(part), [](void* p) noexcept { delete static_cast<Owner*>(p); });
  const auto size = static_cast<std::size_t>(view.rows * view.cols * size_of(view.type));
  return nb::make_tuple(nb::ndarray<nb::numpy, const std::uint8_t>(view.data, {size}, owner).cast(),
                        codes.at(static_cast<std::size_t>(view.type)),
                        std::pair(view.rows, view.cols));
}

template <class T>
void bind_corpus(nb::module_& module, const char* name) {
  nb::class_<Corpus<T>>(module, name)
      .def("__init__",
           [](Corpus<T>* self, nb::handle object, const nb::dict& settings) {
             const Argument rows(object);
             const auto options = search_options<CorpusOptions>(settings);
             released([&] { new (self) Corpus<T>(rows.as<T>(), options); });
           })
      .def("add",
           [](Corpus<T>& self, nb::handle object) {
             const Argument rows(object);
             const ProgressCallback progress = interruptible();
             released([&] { self.add(rows.as<T>(), progress); });
           })
      .def("search",
           [](const Corpus<T>& self, nb::handle object, const nb::dict& settings) {
             const Argument x(object);
             if (nb::cast<std::string_view>(settings["function"]) == "pairs") {
               const auto options = search_options<CorpusPairsOptions>(settings);
               return found_to_python(released([&] { return self.pairs(x.as<T>(), options); }));
             }
             const auto options = search_options<CorpusNeighborsOptions>(settings);
             return found_to_python(released([&] { return self.neighbors(x.as<T>(), options); }));
           })
      .def("parts",
           [](const Corpus<T>& self) {
             nb::list parts;
             for (const auto& part : self.parts()) parts.append(part_to_python(part));
             return parts;
           })
      .def("rows", &Corpus<T>::rows)
      .def("cols", &Corpus<T>::cols)
      .def("unmatched", &Corpus<T>::unmatched);
}

/// A search of chunks, as one task sees it.
struct ChunkedSearch {
  /// `x_shape` and `y_shape` are of the whole matrices.
  ChunkedSearch(const nb::dict& settings, std::pair<Index, Index> x_shape,
                std::optional<std::pair<Index, Index>> y_shape)
      : threads(nb::cast<std::optional<int>>(settings["threads"])),
        shape{{0, x_shape.first}, {0, y_shape.value_or(x_shape).first}, !y_shape},
        query(with_search_options(settings,
                                  [&](const auto& options) { return query_for(options, shape); })) {
    check_columns(x_shape.second, y_shape.value_or(x_shape).second);
  }

  /// Returns call(search), run without the GIL.
  template <class T, class Call>
  auto run(Call call) const {
    const ProgressCallback progress = interruptible();
    return released([&] {
      Context context(threads, progress);
      return call(ChunkSearch<T>{context, query, shape});
    });
  }

  nb::object check_room(nb::handle x_object, nb::handle y_object) const {
    const Argument x(x_object);
    const Argument y(y_object);
    return with_precision(x, [&]<class T>(T) {
      run<T>([&](const ChunkSearch<T>& search) { search.check_room(x.as<T>(), y.as<T>()); });
      return nb::none();
    });
  }

  nb::object compare(nb::handle x_object, Index x_first, nb::handle y_object, Index y_first) const {
    const Argument x(x_object);
    const Argument y(y_object);
    return with_precision(x, [&]<class T>(T) {
      return std::visit([](auto found) { return found_to_python(std::move(found)); },
                        run<T>([&](const ChunkSearch<T>& search) {
                          return search.compare({x.as<T>(), x_first}, {y.as<T>(), y_first});
                        }));
    });
  }

  template <class T>
  nb::object merge_neighbors(
      const std::vector<std::tuple<Found<T, 2>, Found<Index, 2>>>& parts) const {
    std::vector<NeighborsView<T>> views;
    for (const auto& [scores, indices] : parts) {
      const auto rows = static_cast<Index>(scores.shape(0));
      views.push_back({row_major(scores.data(), rows, query.keep),
                       row_major(indices.data(), rows, query.keep)});
    }
    return found_to_python(
        run<T>([&](const ChunkSearch<T>& search) { return search.merge(views); }))[0];
  }

  template <class T>
  nb::object merge_pairs(
      const std::vector<std::tuple<Found<T, 1>, Found<Index, 1>, Found<Index, 1>>>& parts) const {
    std::vector<PairsView<T>> views;
    views.reserve(parts.size());
    for (const auto& [scores, rows, neighbors] : parts)
      views.push_back({{rows.data(), rows.size()},
                       {neighbors.data(), rows.size()},
                       {scores.data(), scores.size()}});
    return found_to_python(
        run<T>([&](const ChunkSearch<T>& search) { return search.merge(views); }))[0];
  }

  template <class T>
  void refuse_infinite(const Found<T, 1>& scores) const {
    refuse_overflow<T>({scores.data(), scores.size()}, query.metric);
  }

  std::optional<int> threads;
  SearchShape shape;
  Query query;
};

void bind_search(nb::module_& module) {
  module.def("search", call_search, nb::arg(), nb::arg().none(), nb::arg());
  bind_corpus<float>(module, "Corpus32");
  bind_corpus<double>(module, "Corpus64");
  using Shape = std::pair<Index, Index>;
  nb::class_<ChunkedSearch>(module, "Chunked")
      .def(nb::init<const nb::dict&, Shape, std::optional<Shape>>(), nb::arg(), nb::arg(),
           nb::arg().none())
      .def("seed", [](const ChunkedSearch& search) { return search.query.seed; })
      .def("sample_sizes",
           [](const ChunkedSearch& search) { return forecast_rows(search.query, search.shape); })
      .def("check_room", &ChunkedSearch::check_room)
      .def("compare", &ChunkedSearch::compare)
      .def("merge", &ChunkedSearch::merge_neighbors<float>, nb::arg().noconvert())
      .def("merge", &ChunkedSearch::merge_neighbors<double>, nb::arg().noconvert())
      .def("merge", &ChunkedSearch::merge_pairs<float>, nb::arg().noconvert())
      .def("merge", &ChunkedSearch::merge_pairs<double>, nb::arg().noconvert())
      .def("refuse_infinite", &ChunkedSearch::refuse_infinite<float>, nb::arg().noconvert())
      .def("refuse_infinite", &ChunkedSearch::refuse_infinite<double>, nb::arg().noconvert());
}

const Submodule search_submodule("search", bind_search);

}  // namespace
}  // namespace sketchmul::python
