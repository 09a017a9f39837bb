// The public face of src/product. It stands here because its options may ask for a statistic.
#include "sketchmul/product.hpp"

#include "statistics/dispatch.hpp"

namespace sketchmul {

Result<float> matmul(const Operand<float>& a, const Operand<float>& b, const Options& options) {
  return answer_new<float>({Operation::matmul, a, &b, options});
}
Result<double> matmul(const Operand<double>& a, const Operand<double>& b, const Options& options) {
  return answer_new<double>({Operation::matmul, a, &b, options});
}
template <class T>
Report matmul_into(MatrixView<T> out, const OperandOf<T>& a, const OperandOf<T>& b,
                   const Options& options) {
  return answer_into<T>(out, {Operation::matmul, a, &b, options});
}
SKETCHMUL_INSTANTIATE(matmul_into);

Result<float> gram(const Operand<float>& x, const Options& options) {
  return answer_new<float>({Operation::gram, x, nullptr, options});
}
Result<double> gram(const Operand<double>& x, const Options& options) {
  return answer_new<double>({Operation::gram, x, nullptr, options});
}
template <class T>
Report gram_into(MatrixView<T> out, const OperandOf<T>& x, const Options& options) {
  return answer_into<T>(out, {Operation::gram, x, nullptr, options});
}
SKETCHMUL_INSTANTIATE(gram_into);

Result<float> covariance(const Operand<float>& x, const Options& options) {
  return answer_new<float>({Operation::covariance, x, nullptr, options});
}
Result<double> covariance(const Operand<double>& x, const Options& options) {
  return answer_new<double>({Operation::covariance, x, nullptr, options});
}
template <class T>
Report covariance_into(MatrixView<T> out, const OperandOf<T>& x, const Options& options) {
  return answer_into<T>(out, {Operation::covariance, x, nullptr, options});
}
template Report covariance_into(MatrixView<float>, const Operand<float>&, const Options&);
template Report covariance_into(MatrixView<double>, const Operand<double>&, const Options&);

Result<float> covariance(const Operand<float>& x, const Operand<float>& y, const Options& options) {
  return answer_new<float>({Operation::covariance, x, &y, options});
}
Result<double> covariance(const Operand<double>& x, const Operand<double>& y,
                          const Options& options) {
  return answer_new<double>({Operation::covariance, x, &y, options});
}
template <class T>
Report covariance_into(MatrixView<T> out, const OperandOf<T>& x, const OperandOf<T>& y,
                       const Options& options) {
  return answer_into<T>(out, {Operation::covariance, x, &y, options});
}
template Report covariance_into(MatrixView<float>, const Operand<float>&, const Operand<float>&,
                                const Options&);
template Report covariance_into(MatrixView<double>, const Operand<double>&, const Operand<double>&,
                                const Options&);

Result<float> correlation(const Operand<float>& x, const Options& options) {
  return answer_new<float>({Operation::correlation, x, nullptr, options});
}
Result<double> correlation(const Operand<double>& x, const Options& options) {
  return answer_new<double>({Operation::correlation, x, nullptr, options});
}
template <class T>
Report correlation_into(MatrixView<T> out, const OperandOf<T>& x, const Options& options) {
  return answer_into<T>(out, {Operation::correlation, x, nullptr, options});
}
template Report correlation_into(MatrixView<float>, const Operand<float>&, const Options&);
template Report correlation_into(MatrixView<double>, const Operand<double>&, const Options&);

Result<float> correlation(const Operand<float>& x, const Operand<float>& y,
                          const Options& options) {
  return answer_new<float>({Operation::correlation, x, &y, options});
}
Result<double> correlation(const Operand<double>& x, const Operand<double>& y,
                           const Options& options) {
  return answer_new<double>({Operation::correlation, x, &y, options});
}
template <class T>
Report correlation_into(MatrixView<T> out, const OperandOf<T>& x, const OperandOf<T>& y,
                        const Options& options) {
  return answer_into<T>(out, {Operation::correlation, x, &y, options});
}
template Report correlation_into(MatrixView<float>, const Operand<float>&, const Operand<float>&,
                                 const Options&);
template Report correlation_into(MatrixView<double>, const Operand<double>&, const Operand<double>&,
                                 const Options&);

}  // namespace sketchmul
