#pragma once

#include <memory>

#include "flags.hpp"
#include "job.hpp"

namespace sketchmul::cli {

/// One file defines each subcommand, and registers it with a `Registration` at namespace scope.
class Subcommand {
 public:
  virtual ~Subcommand() = default;
  /// Its own arguments. Those for reading, reporting, threads and memory are added for it.
  virtual void declare(Flags& flags) = 0;
  /// ArgumentError gives exit code 2, and any other error 1.
  virtual void run(Job& job) = 0;
};

struct Description {
  const char* name;
  const char* summary;
  const char* examples;  ///< Command lines, one to a line.
};

struct Entry {
  Description description;
  std::unique_ptr<Subcommand> (*make)();
};

std::vector<Entry>& registry();

template <class Command>
struct Registration {
  explicit Registration(const Description& description) {
    registry().push_back(
        {description, []() -> std::unique_ptr<Subcommand> { return std::make_unique<Command>(); }});
  }
};

}  // namespace sketchmul::cli
