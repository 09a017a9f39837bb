#include "harness.hpp"
#include "io/formats.hpp"

void sketchmul::fuzz::try_input(std::string_view bytes) {
  if (io::is_npy(bytes)) try_file(bytes);
}
