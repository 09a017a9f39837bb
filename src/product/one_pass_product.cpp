#include "product/one_pass_product.hpp"

#include <cmath>

#include "bounds/rounding.hpp"
#include "core/compress.hpp"
#include "engine/multiply.hpp"
#include "engine/sparse_multiply.hpp"
#include "engine/vector_multiply.hpp"
#include "plan/rates.hpp"

namespace sketchmul {
namespace {

/// Whether the product by nonzeros takes less time than the one dense pass that every other method
/// needs.
template <class T>
bool beats_a_dense_pass(const SparseView<T>& a, Index dense_width) {
  const auto width = static_cast<double>(dense_width);
  return a.format != SparseFormat::coo &&
         static_cast<double>(a.values.size()) *
                 (rates::streamed_nonzero + rates::streamed_pair * width) <
             rates::dense_number * static_cast<double>(a.cols) *
                 (static_cast<double>(a.rows) + width);
}

/// out = a·b, where `a` is the large matrix or the sparse one, and `b` is dense. With `transposed`
/// they stand for the request's Bᵀ and Aᵀ, and out = (a·b)ᵀ.
template <class T>
std::optional<RoundingCeiling> multiply_in_place(Context& context, const Operand<T>& a,
                                                 const Operand<T>& b, MatrixView<T> out,
                                                 bool transposed) {
  if (b.dense() == nullptr || b.dense()->data == nullptr) return std::nullopt;
  if (a.dense() && a.dense()->data && b.cols() == 1 && suits_vector_product(*a.dense()))
    return multiply_by_vector<T>(context, *a.dense(), *b.dense(),
                                 transposed ? out.transposed() : out);
  if (!a.sparse() || !beats_a_dense_pass(*a.sparse(), b.cols())) return std::nullopt;
  check_structure(transposed ? a.sparse()->transposed() : *a.sparse(), transposed ? "B" : "A");
  return multiply_sparse_by_dense(context, *a.sparse(), *make_source(b, {}), out, transposed);
}

/// In any entry of the result. A sparse operand may hold duplicates.
template <class T>
Index most_products(const Request<T>& request) {
  const SparseView<T>* sparse = (request.first.sparse() ? request.first : *request.second).sparse();
  return sparse != nullptr ? std::ssize(sparse->values) : request.first.cols();
}

}  // namespace

template <class T>
std::optional<Estimate> one_pass_product(Call& call, const Request<T>& request, MatrixView<T> out) {
  const Index terms = request.first.cols();
  if (request.operation != Operation::matmul || out.empty() || terms <= 0) return std::nullopt;
  if (call.method != Method::automatic && call.method != Method::exact) return std::nullopt;
  call.context.stage("multiplying");
  auto ceiling = multiply_in_place(call.context, request.first, *request.second, out, false);
  if (!ceiling) {
    ceiling = multiply_in_place(call.context, request.second->transposed(),
                                request.first.transposed(), out, true);
  }
  if (!ceiling) return std::nullopt;
  ++call.passes;
  const double norm = mirror_and_measure(call.context, out, false);
  // The magnitude was rounded as often as the result.
  const double gamma = rounding_error<T>(ceiling->depth);
  const double bound = gamma * (1 + 2 * gamma) * ceiling->magnitude;
  const double lost = underflow<T>(ProductShape{most_products(request), out.rows, out.cols});
  const Estimate estimate{Method::exact, norm, {bound + lost, gamma}, terms};
  // Where underflow matters, the magnitude itself may have vanished.
  if (!(std::isfinite(norm + bound) && lost < gamma * bound)) return std::nullopt;
  if (!call.tolerance.asks_for_exact() && !call.accepts(estimate)) return std::nullopt;
  return estimate;
}

template std::optional<Estimate> one_pass_product(Call&, const Request<float>&, MatrixView<float>);
template std::optional<Estimate> one_pass_product(Call&, const Request<double>&,
                                                  MatrixView<double>);

}  // namespace sketchmul
