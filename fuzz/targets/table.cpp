#include "harness.hpp"

// Whatever is in no other format is a table, so this also tries detection, gzip and the encodings.
void sketchmul::fuzz::try_input(std::string_view bytes) {
  try_file(bytes);
}
