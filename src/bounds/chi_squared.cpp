#include <array>
#include <boost/math/special_functions/gamma.hpp>

#include "bounds/certificate.hpp"

namespace sketchmul {

// In a file of its own, because Boost is slow to compile.
double chi_squared_floor(Index degrees, double x) {
  using namespace boost::math::policies;
  const double probability = std::exp(-x);
  if (probability < 1e-300) return 0;
  // The planner asks for the same few, many times over.
  struct Known {
    double x = -1;
    double floor = 0;
  };
  thread_local std::array<std::array<Known, 4>, 97> known;
  const auto find = [&] {
    return 2 * boost::math::gamma_p_inv(static_cast<double>(degrees) / 2, probability,
                                        policy<promote_double<false>>());
  };
  if (degrees >= std::ssize(known)) return find();
  auto& recent = known[degrees];
  for (const Known& entry : recent) {
    if (entry.x == x) return entry.floor;
  }
  std::rotate(recent.begin(), recent.end() - 1, recent.end());
  return (recent.front() = {x, find()}).floor;
}

}  // namespace sketchmul
