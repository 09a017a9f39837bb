#pragma once

#include <gtest/gtest.h>
#include <unistd.h>

#include <string>

namespace sketchmul::testing {

/// The path of a temporary file, which is removed with it.
class Scratch {
 public:
  explicit Scratch(const std::string& name)
      : path_(::testing::TempDir() + std::to_string(getpid()) + name) {}
  ~Scratch() { unlink(path_.c_str()); }
  operator const std::string&() const { return path_; }

 private:
  std::string path_;
};

}  // namespace sketchmul::testing
