#pragma once

#include <array>
#include <chrono>
#include <csignal>
#include <string>

#include "sketchmul/progress.hpp"

namespace sketchmul::cli {

void print_output(std::string_view text);
void print_message(std::string_view text);

/// While it lives, Ctrl-C and the like set a flag, so that the work can stop and tidy up. A second
/// one ends the process.
class Interrupts {
 public:
  Interrupts();
  Interrupts(const Interrupts&) = delete;
  Interrupts& operator=(const Interrupts&) = delete;
  ~Interrupts();

  /// The signal that has arrived, or 0.
  static int received();

 private:
  static constexpr std::array signals{SIGINT, SIGTERM, SIGHUP, SIGXFSZ};
  std::array<struct sigaction, signals.size()> saved_{};
};

/// One line on standard error, if that is a terminal and the work lasts long enough to wait for.
class ProgressBar {
 public:
  ProgressBar() = default;
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar() { clear(); }

  void show(const Progress& progress);
  void clear();

 private:
  using Clock = std::chrono::steady_clock;

  Clock::time_point start_ = Clock::now();
  Clock::time_point stage_start_ = start_;
  std::string stage_;
  double first_fraction_ = 0;
  double last_fraction_ = 0;
  bool visible_ = false;
};

}  // namespace sketchmul::cli
