// Prints the planner's rates beside what they measure on this machine, on one thread.
#include "plan/rates.hpp"

#include <fmt/format.h>

#include "bounds/certificate.hpp"
#include "engine/algebra.hpp"
#include "kernels/blas.hpp"
#include "plan/directions.hpp"
#include "steps/deflation.hpp"
#include "steps/summation.hpp"
#include "stopwatch.hpp"

namespace sketchmul {
namespace {

constexpr Index terms = 32768;
constexpr Index width = 2048;
constexpr double numbers = terms * width;
constexpr Index few = 16;
constexpr Index many = 48;

class RateMeter {
 public:
  RateMeter() : x_(terms, width) {
    stream_.fill_normal(0, x_.view());
    Matrix<float> gram(width, width);
    unit_ = 2.0 * width * width * width *
            per_second([&] { gemm<float>(gram.view(), top(width).transposed(), top(width)); });
    fmt::print("BLAS does {:.0f} Gop/s.\n\n| rate | in the table | here |\n| --- | --- | --- |\n",
               unit_ / 1e9);
  }

  void print_passes() {
    std::vector<float> squares(terms);
    print("read", rates::read,
          cost(numbers, [&] { squared_row_norms<float>(x_.view(), squares.data()); }));
    const auto pass = [&](Index k) {
      return cost(numbers, [&] { project<float>(context_, x_.view(), top(k)); });
    };
    print_line("pass", rates::pass, "pass_direction", rates::pass_direction, pass);
    const auto source = make_source<float>(x_.view(), {});
    const Problem<float> problem{{{source.get(), ColumnMap<float>(width)}}};
    const auto probes = [&](Index sides) {
      const ProbeTerms<float> step{
          Probes(problem.shape(), sides / 2, StreamFor<Purpose::probe>(0)).vectors()};
      return cost(numbers, [&] { step.run(context_, {problem}); });
    };
    print_line("probe_pass", rates::probe_pass, "probe", rates::probe, probes);
  }

  void print_loading() {
    print_line("gather", rates::gather, "subtract_direction", rates::subtract_direction,
               [&](Index k) { return loading(x_.view(), k); });
    const MatrixView<const float> columns{x_.data(), terms, width, 1, terms};
    print("scattered_gather", rates::scattered_gather, loading(columns, 1));
  }

  void print_others() {
    constexpr Index size = 256;
    print("lanczos", rates::lanczos, cost(size * width, [&] {
            eigenvalue_ceiling<float>(context_, top(size), 0, StreamFor<Purpose::spectrum>(0),
                                      Risk(1e-4));
          }));
    const Probes probes({1, terms, width}, 4, StreamFor<Purpose::probe>(0));
    print("judge", rates::judge, cost(numbers, [&] {
                                   probes.judge<float>(context_, x_.view(), 1, Risk(1e-3));
                                 }) - 4 * rates::probe);
    Matrix<double> normal(size, width);
    print("normal_number", rates::normal_number,
          cost(size * width, [&] { stream_.fill_normal(0, normal.view()); }));
    const Matrix<double> gram = gram_of(context_, normal.view().transposed());
    print("eigensystem", rates::eigensystem,
          cost(size * size * size, [&] { symmetric_eigensystem(gram.view()); }));
  }

 private:
  MatrixView<const float> top(Index rows) const { return x_.view().row_range(0, rows); }

  template <class Work>
  double cost(double count, Work work) const {
    return unit_ / per_second(work) / count;
  }

  static void print(std::string_view name, double table, double here) {
    fmt::print("| `{}` | {:g} | {:.3g} |\n", name, table, here);
  }

  /// For a cost that is a constant plus a slope times some count.
  template <class Cost>
  static void print_line(std::string_view constant_name, double constant,
                         std::string_view slope_name, double slope, Cost cost_at) {
    const double low = cost_at(few);
    const double here = (cost_at(many) - low) / (many - few);
    print(constant_name, constant, low - few * here);
    print(slope_name, slope, here);
  }

  double loading(MatrixView<const float> x, Index directions) {
    const auto source = make_source<float>(x, {});
    const Problem<float> problem{{{source.get(), ColumnMap<float>(width)}}, true};
    std::vector<Basis<float>> bases;
    bases.emplace_back(leading_directions<float>(context_, top(4 * many), directions).view());
    TermState<float> state;
    const Chunk<float> chunk{problem, &state};
    const Deflation<float> deflation(context_, chunk, bases,
                                     Project<float>{bases}.run(context_, chunk));
    const Residuals<float> residuals(chunk, deflation.models());
    constexpr Index batch = 64;
    constexpr Index count = terms / 8;
    const std::vector<Index> chosen = one_from_each_stretch(stream_, terms, count);
    Tile<float> rows(batch, width);
    std::vector<double> weights(batch);
    return cost(count * width, [&] {
      for (Index first = 0; first < count; first += batch) {
        residuals.load(std::span(chosen).subspan(first, batch), {rows.view(), rows.view()},
                       weights);
      }
    });
  }

  const SerialBlas serial_;
  const RandomStream stream_{1, Purpose::probe};
  Context context_{1};
  Matrix<float> x_;
  double unit_ = 0;  // Operations of BLAS in a second.
};

}  // namespace
}  // namespace sketchmul

int main() try {
  sketchmul::RateMeter meter;
  meter.print_passes();
  meter.print_loading();
  meter.print_others();
} catch (const std::exception& error) {
  std::fputs(error.what(), stderr);
  return 1;
}
