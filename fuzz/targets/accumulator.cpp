#include "sketchmul/accumulator.hpp"

#include "harness.hpp"
#include "sketchmul/error.hpp"
#include "stream/format.hpp"

// The checksum is put right first, or few changes would get past it.
void sketchmul::fuzz::try_input(std::string_view bytes) {
  const std::uint64_t check = state_checksum(bytes);
  const std::string state =
      std::string(bytes) + std::string(reinterpret_cast<const char*>(&check), 8);
  try {
    auto resumed = GramAccumulator<double>::deserialize(state, 1);
    if (resumed.columns() > 32) return;
    resumed.update(Matrix<double>::zeros(2, resumed.columns()));
    require(!(resumed.result().report.error_bound < 0));
    resumed.serialize();
  } catch (const Error&) {
    return;
  }
}
