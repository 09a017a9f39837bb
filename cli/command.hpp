#pragma once

namespace sketchmul::cli {

/// The whole `sketchmul` command. Returns its exit code, and leaves signal handlers as they were.
int run(int argc, const char* const* argv);

}  // namespace sketchmul::cli
