#include <sketchmul/sketchmul.hpp>

int main(int count, char** arguments) {
  if (count != 3) return 2;
  const sketchmul::MatrixFile file(arguments[1]);
  sketchmul::save(arguments[2], sketchmul::gram(file.operand<double>()).value);
}
