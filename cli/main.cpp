#include "command.hpp"

int main(int argc, char** argv) {
  return sketchmul::cli::run(argc, argv);
}
