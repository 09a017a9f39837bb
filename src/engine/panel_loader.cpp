#include "engine/panel_loader.hpp"

#include "kernels/blas.hpp"
#include "kernels/load.hpp"

namespace sketchmul {

template <class T>
PanelLoader<T> loader_of(const Context& context, const Source<T>& left, const Source<T>* right) {
  const Source<T>& other = right != nullptr ? *right : left;
  if (!left.dense() || !other.dense() || !blas_compatible(*left.dense()) ||
      !blas_compatible(*other.dense())) {
    return copying_loader_of(context, left, right);
  }
  return {{left.terms(), left.width(), other.width(), right == nullptr},
          {},
          {*left.dense(), *other.dense()}};
}

template <class T>
PanelLoader<T> copying_loader_of(const Context& context, const Source<T>& left,
                                 const Source<T>* right) {
  PanelLoader<T> loader{
      {left.terms(), left.width(), (right ? *right : left).width(), right == nullptr}};
  const auto scratch = std::make_shared<std::vector<Tile<T>>>(context.threads());
  loader.load = [&left, right, scratch](Range terms, Panel<T> to, int worker) {
    load<T>(left.read(terms, (*scratch)[worker]), to.left);
    if (right != nullptr) load<T>(right->read(terms, (*scratch)[worker]), to.right);
    return terms.count;
  };
  return loader;
}

template <class T>
Index load_panel(Context& context, const PanelLoader<T>& loader, Range terms, Panel<T> to) {
  if (terms.count == 0) return 0;
  const Index size = terms_per_block<T>(loader.shape.term_width(), Index{256} << 10U);
  std::vector<Index> counts(terms.pieces(size));
  context.for_each(std::ssize(counts), [&](Index task, int worker) {
    const Range piece = terms.piece(task, size);
    counts[task] = loader.load(piece, to.rows({task * size, piece.count}), worker);
  });
  return close_gaps(to, std::move(counts), size);
}

template PanelLoader<float> loader_of(const Context&, const Source<float>&, const Source<float>*);
template PanelLoader<double> loader_of(const Context&, const Source<double>&,
                                       const Source<double>*);
template PanelLoader<float> copying_loader_of(const Context&, const Source<float>&,
                                              const Source<float>*);
template PanelLoader<double> copying_loader_of(const Context&, const Source<double>&,
                                               const Source<double>*);
template Index load_panel(Context&, const PanelLoader<float>&, Range, Panel<float>);
template Index load_panel(Context&, const PanelLoader<double>&, Range, Panel<double>);

}  // namespace sketchmul
