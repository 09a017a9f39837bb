#include "cluster/chunk_work.hpp"

#include <fmt/format.h>

#include "cluster/partial_sum.hpp"
#include "kernels/blas.hpp"
#include "product/methods.hpp"
#include "product/sparse_product.hpp"
#include "source/norms.hpp"
#include "steps/inspect.hpp"
#include "steps/presample.hpp"

namespace sketchmul {
namespace {

/// What the step would find, from the integer kernels, if the terms are plain whole numbers.
std::optional<TermTotals> sum_whole_chunk(Context& context, Problem<double> terms,
                                          const Summation& how, MatrixView<double> out) {
  if (how.narrow || how.with_column_squares || terms.mapped || terms.centred || terms.factor != 1)
    return std::nullopt;
  const std::optional<WholePlan> plan = guess_whole_numbers(context, terms);
  Call call{context, {}};
  if (!plan || !whole_product(call, terms, *plan, out)) return std::nullopt;
  TermTotals totals;
  if (!how.with_sizes) return totals;
  const TermNorms norms =
      term_norms(context, *terms.sides.front().source, *terms.sides.back().source);
  totals.terms.sizes = sizes_of<double>(norms.left, norms.right, terms.shape().term_width());
  return totals;
}

/// A job as a worker sees it.
template <class T>
class ChunkJob {
 public:
  ChunkJob(ByteSpan job, Index first_term, std::span<const Operand<T>> operands) : wire_(job) {
    ProblemOutline<T> outline;
    wire_(header_, outline);
    problem_ = {.mapped = outline.mapped,
                .centred = outline.centred,
                .factor = outline.factor,
                .map_roundings = outline.map_roundings};
    for (std::size_t s = 0; s < outline.names.size(); ++s) {
      const Index width = s == 0 ? outline.shape.rows : outline.shape.cols;
      SourceName name = outline.names[s];
      name.first_term = first_term;
      sources_[s] = operands.empty() ? std::make_unique<DistantSource<T>>(0, width, name)
                                     : make_source(operands[s], name);
      problem_.sides.push_back({sources_[s].get(), std::move(outline.maps[s])});
    }
  }

  ChunkOutcome work(ByteSpan stored_state) {
    auto state = stored_state.empty() ? TermState<T>() : decode<TermState<T>>(stored_state);
    const Chunk<T> chunk{problem_, &state};
    Bytes partial = with_step([&]<class Step>(const Step& step) {
      if constexpr (Step::kind == StepKind::sum_sample) {
        return encode(PartialSum<T>(context_, chunk, step));
      } else if constexpr (sums_all_terms<Step>) {
        return encode(PartialSum<T>(context_, problem_, multiplier(step)));
      } else {
        return encode(step.run(context_, chunk));
      }
    });
    return {std::move(partial), writes_state(header_.kind) ? encode(state) : Bytes()};
  }

  Bytes merge(std::span<const ByteSpan> partials, bool last) {
    const auto send = [&](PartialSum<T> sum) {
      return last ? encode(std::move(sum).finished()) : encode(sum);
    };
    return with_step([&]<class Step>(const Step& step) {
      if constexpr (Step::kind == StepKind::sum_sample) {
        // The terms of a sample have been mapped and scaled already.
        problem_.mapped = problem_.centred = false;
        const SumTerms<T> scaled{step.how};
        return send({problem_, partials, multiplier(scaled), false});
      } else if constexpr (sums_all_terms<Step>) {
        // The input itself never goes to the caller.
        return send({problem_, partials, multiplier(step), last});
      } else {
        using Result = decltype(step.run(context_, {problem_}));
        auto all = decode<Result>(partials.front());
        for (const ByteSpan partial : partials.subspan(1)) all.merge(decode<Result>(partial));
        return encode(all);
      }
    });
  }

 private:
  template <class Step>
  static constexpr bool sums_all_terms =
      Step::kind == StepKind::sum_terms || Step::kind == StepKind::sum_nonzeros;

  template <class Step>
  typename PartialSum<T>::Multiply multiplier(const Step& step) {
    return [this, &step](const Problem<T>& terms, MatrixView<T> out) {
      if constexpr (std::is_same_v<Step, SumTerms<double>>) {
        if (auto totals = sum_whole_chunk(context_, terms, step.how, out))
          return std::move(*totals);
      }
      return step.run(context_, {terms}, {out});
    };
  }

  /// Returns use(the job's step).
  template <class Use>
  Bytes with_step(Use use) {
    Bytes result;
    const auto try_step = [&](auto step) {
      if (step.kind != header_.kind) return;
      wire_(step);
      result = use(step);
    };
    std::apply([&](auto... steps) { (try_step(std::move(steps)), ...); },
               std::tuple<Gather<T>, RequireFinite<T>, MeasureColumns<T>, PriceNonzeros<T>,
                          Project<T>, Weigh<T>, FindPeaks<T>, PresampleTerms<T>, SumSample<T>,
                          SumTerms<T>, SumNonzeros<T>, ProbeTerms<T>>());
    return result;
  }

  const SerialBlas serial_;
  Context context_{1};
  Wire<true> wire_;
  JobHeader header_;
  std::unique_ptr<Source<T>> sources_[2];
  Problem<T> problem_;
};

}  // namespace

template <class T>
ChunkOutcome work_on_chunk(ByteSpan job, Index first_term, std::span<const Operand<T>> operands,
                           ByteSpan state) {
  return ChunkJob<T>(job, first_term, operands).work(state);
}

Bytes merge_partials(ByteSpan job, std::span<const ByteSpan> partials, bool last) {
  return is_float32_job(job) ? ChunkJob<float>(job, 0, {}).merge(partials, last)
                             : ChunkJob<double>(job, 0, {}).merge(partials, last);
}

bool is_float32_job(ByteSpan job) {
  const auto release = decode<std::string>(job);
  if (release != version) {
    throw Error(
        fmt::format("a worker has sketchmul {} but the caller has {}; install the same on all",
                    version, release));
  }
  return decode<JobHeader>(job).is_float32;
}

SKETCHMUL_INSTANTIATE(work_on_chunk);

}  // namespace sketchmul
