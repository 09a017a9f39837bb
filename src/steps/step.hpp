#pragma once

#include "engine/carry.hpp"
#include "sketchmul/version.hpp"
#include "source/cluster.hpp"
#include "steps/problem.hpp"

// Whatever touches the terms is a step: a value with `run(context, chunk)`, whose results for
// neighbouring chunks `merge`. The terms at hand are one chunk; on a cluster each chunk is one.
namespace sketchmul {

enum class StepKind {
  gather,
  require_finite,
  measure_columns,
  price_nonzeros,
  project,
  weigh,
  find_peaks,
  presample,
  sum_sample,
  sum_terms,
  sum_nonzeros,
  probe_terms,
};

constexpr bool writes_state(StepKind kind) {
  return kind == StepKind::project || kind == StepKind::weigh || kind == StepKind::find_peaks;
}

/// What is kept of each term from one step to the next.
template <class T>
struct TermState {
  std::vector<Matrix<T>> coordinates;    ///< Of each side.
  std::vector<Matrix<T>> squared_norms;  ///< Of each side, until the terms are weighed.
  Matrix<T> weights;                     ///< An upper bound for each residual term.

  auto fields() { return std::tie(coordinates, squared_norms, weights); }
};

template <class T>
struct Chunk {
  const Problem<T>& problem;
  TermState<T>* state = nullptr;
};

/// How every job starts.
struct JobHeader {
  std::string release;
  bool is_float32 = false;
  StepKind kind = {};

  auto fields() { return std::tie(release, is_float32, kind); }
};

/// A problem without its terms.
template <class T>
struct ProblemOutline {
  ProductShape shape;
  std::vector<SourceName> names;
  std::vector<ColumnMap<T>> maps;
  bool mapped = false;
  bool centred = false;
  double factor = 1;
  Index map_roundings = 0;

  auto fields() { return std::tie(shape, names, maps, mapped, centred, factor, map_roundings); }

  static ProblemOutline of(const Problem<T>& problem) {
    ProblemOutline outline{
        problem.shape(),      {}, {}, problem.mapped, problem.centred, problem.factor,
        problem.map_roundings};
    for (const Side<T>& side : problem.sides) {
      outline.names.push_back(side.source->name());
      outline.maps.push_back(side.map);
    }
    return outline;
  }
};

/// Runs a step on the problem's cluster, and returns what its workers made of it.
template <class Result, class T, class Step>
Result run_on_cluster(const Problem<T>& problem, const Step& step) {
  constexpr StepKind kind = Step::kind;
  const JobHeader header{std::string(version), std::is_same_v<T, float>, kind};
  ClusterRound round{.job = encode(header, ProblemOutline<T>::of(problem), step),
                     .reads_chunks = kind != StepKind::weigh,
                     .reads_state = kind == StepKind::weigh || kind == StepKind::find_peaks ||
                                    kind == StepKind::presample || kind == StepKind::sum_sample,
                     .writes_state = writes_state(kind)};
  if constexpr (kind == StepKind::gather) round.terms = step.terms;
  return decode<Result>(span_of(problem.cluster()->run(std::move(round))));
}

template <class T, class Step>
auto run_step(Context& context, const Chunk<T>& chunk, const Step& step) {
  if (chunk.problem.cluster() == nullptr) return step.run(context, chunk);
  return run_on_cluster<decltype(step.run(context, chunk))>(chunk.problem, step);
}

/// A result whose parts are listed in the order of their chunks.
template <class Part>
struct Listed {
  std::vector<Part> parts;

  auto fields() { return std::tie(parts); }
  void merge(Listed other) {
    std::move(other.parts.begin(), other.parts.end(), std::back_inserter(parts));
  }
};

/// A result whose parts add up.
struct Added {
  Matrix<double> total;

  auto fields() { return std::tie(total); }
  void merge(Added other) { add_or_take(total, std::move(other.total)); }
};

}  // namespace sketchmul
