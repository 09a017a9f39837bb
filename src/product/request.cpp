#include "product/request.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>
#include <cstdlib>

#include "core/names.hpp"
#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

constexpr std::array<std::string_view, 6> method_names = {"auto",    "exact",  "sample",
                                                          "deflate", "narrow", "compress"};
constexpr std::array<std::string_view, 3> norm_names = {"frobenius", "entry", "direction"};

void check_tolerance(double value, std::string_view name) {
  if (value >= 0 && std::isfinite(value)) return;
  throw ArgumentError(fmt::format("{} must be finite and not negative, but is {}", name, value));
}

void check_inner_dimension(Index a_rows, Index a_cols, Index b_rows, Index b_cols) {
  if (a_cols == b_rows) return;
  const std::string_view hint = a_rows == b_rows   ? "; they would fit with A transposed"
                                : a_cols == b_cols ? "; they would fit with B transposed"
                                                   : "";
  throw ShapeError(fmt::format(
      "cannot multiply A ({} x {}) by B ({} x {}): A has {} columns but B has {} rows{}", a_rows,
      a_cols, b_rows, b_cols, a_cols, b_rows, hint));
}

/// The addresses from the lowest entry to just past the highest.
std::array<std::intptr_t, 2> extent(const AnyView& view) {
  const Index down = (view.rows - 1) * view.row_stride;
  const Index across = (view.cols - 1) * view.col_stride;
  const Index lowest = std::min<Index>(down, 0) + std::min<Index>(across, 0);
  const Index highest = std::max<Index>(down, 0) + std::max<Index>(across, 0);
  const auto start = reinterpret_cast<std::intptr_t>(view.data);
  return {start + lowest * size_of(view.type), start + (highest + 1) * size_of(view.type)};
}

template <class T>
bool overlaps(MatrixView<const T> out, const Operand<T>& operand) {
  AnyView in = operand.converted() ? *operand.converted() : AnyView();
  if (operand.dense()) in = AnyView::of(*operand.dense());
  if (const SparseView<T>* sparse = operand.sparse())
    in = AnyView::of(row_major(sparse->values.data(), 1, std::ssize(sparse->values)));
  if (in.rows == 0 || in.cols == 0 || out.empty()) return false;
  return extent(in)[0] < extent(AnyView::of(out))[1] && extent(AnyView::of(out))[0] < extent(in)[1];
}

template <class T>
bool overlaps_itself(MatrixView<T> view) {
  if (view.empty()) return false;
  const Index down = std::abs(view.row_stride);
  const Index across = std::abs(view.col_stride);
  if ((view.rows > 1 && down == 0) || (view.cols > 1 && across == 0)) return true;
  return view.rows > 1 && view.cols > 1 && down <= (view.cols - 1) * across &&
         across <= (view.rows - 1) * down;
}

}  // namespace

std::string_view to_string(Method method) {
  return method_names.at(static_cast<std::size_t>(method));
}

std::string_view to_string(Precision precision) {
  constexpr std::array names = {"int8", "int16", "float32", "float64"};
  return names.at(static_cast<std::size_t>(precision));
}

Method parse_method(std::string_view name) {
  for (std::size_t i = 0; i < method_names.size(); ++i) {
    if (method_names[i] == name) return static_cast<Method>(i);
  }
  throw ArgumentError(fmt::format(
      "method must be auto, exact, sample, deflate, narrow or compress, not '{}'", name));
}

std::string_view to_string(Norm norm) {
  return norm_names.at(static_cast<std::size_t>(norm));
}

Norm parse_norm(std::string_view name) {
  return parse_name<Norm>(norm_names, name, "norm");
}

void check_options(const Options& options) {
  check_tolerance(options.rtol, "rtol");
  check_tolerance(options.atol, "atol");
  if (!(options.delta > 0 && options.delta < 1)) {
    throw ArgumentError(
        fmt::format("delta must lie strictly between 0 and 1, but is {}", options.delta));
  }
  if (!std::isfinite(options.ddof)) {
    throw ArgumentError(fmt::format("ddof must be finite, but is {}", options.ddof));
  }
}

void check_norm(Norm norm, bool symmetric) {
  if (norm != Norm::direction || symmetric) return;
  throw ArgumentError(
      "the norm 'direction' is for the Gram matrix, covariance or correlation of one matrix; use "
      "'entry' for two");
}

template <class T>
void check_request(const Request<T>& request) {
  check_options(request.options);
  const Operand<T>& first = request.first;
  const Operand<T>* second = request.second;
  if (request.operation == Operation::matmul) {
    return check_inner_dimension(first.rows(), first.cols(), second->rows(), second->cols());
  }
  if (second != nullptr && first.rows() != second->rows()) {
    throw ShapeError(
        fmt::format("X has {} rows but Y has {}; rows are observations, so they must match",
                    first.rows(), second->rows()));
  }
  // With weights, it depends on them whether there are rows enough.
  const bool weighted =
      request.options.fweights || request.options.aweights || request.options.weights;
  if (request.operation == Operation::covariance && !weighted &&
      (first.rows() == 0 || static_cast<double>(first.rows()) <= request.options.ddof)) {
    throw ShapeError(fmt::format("a covariance with ddof = {} needs more rows than the {} given",
                                 request.options.ddof, first.rows()));
  }
}

template <class T>
void check_out(const Request<T>& request, MatrixView<T> out) {
  if (out.rows != request.result_rows() || out.cols != request.result_cols()) {
    throw ShapeError(fmt::format("out is {} x {}, but the result is {} x {}", out.rows, out.cols,
                                 request.result_rows(), request.result_cols()));
  }
  if (out.data == nullptr && !out.empty()) throw ArgumentError("out is a null pointer");
  if (overlaps<T>(out, request.first) || (request.second && overlaps<T>(out, *request.second))) {
    throw ArgumentError("out overlaps an input in memory");
  }
  if (overlaps_itself(out)) throw ArgumentError("the entries of out overlap each other");
}

SKETCHMUL_INSTANTIATE(check_request);
SKETCHMUL_INSTANTIATE(check_out);

}  // namespace sketchmul
