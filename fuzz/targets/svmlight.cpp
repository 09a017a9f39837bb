#include "harness.hpp"

void sketchmul::fuzz::try_input(std::string_view bytes) {
  try_file(bytes);
  try_file("1 1:1\n" + std::string(bytes));
}
