#include <boost/math/special_functions/gamma.hpp>

#include "bounds/spectral_bound.hpp"

namespace sketchmul {

// In a file of its own, because Boost is slow to compile.
double chi_squared_floor(Index degrees, double x) {
  using namespace boost::math::policies;
  const double probability = std::exp(-x);
  if (probability < 1e-300) return 0;
  return 2 * boost::math::gamma_p_inv(static_cast<double>(degrees) / 2, probability,
                                      policy<promote_double<false>>());
}

}  // namespace sketchmul
