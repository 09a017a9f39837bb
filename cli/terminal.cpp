#include "terminal.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdio>

#include "io/output.hpp"
#include "io/reader.hpp"

namespace sketchmul::cli {
namespace {

constexpr std::chrono::milliseconds patience{200};
constexpr int bar_width = 24;
constexpr const char* erase_line = "\r\x1B[K";

std::atomic<int> arrived = 0;

void note_signal(int signal) {
  arrived = signal;
}

std::string duration_text(double seconds) {
  const auto whole = static_cast<long>(std::ceil(std::min(seconds, 1e9)));
  return whole < 100 ? fmt::format("{} s", whole) : fmt::format("{} min", (whole + 30) / 60);
}

}  // namespace

void print_output(std::string_view text) {
  io::Output("-").write(text);
}

void print_message(std::string_view text) {
  std::fputs(io::printable(text, "\n").c_str(), stderr);
}

Interrupts::Interrupts() {
  arrived = 0;
  for (std::size_t i = 0; i < signals.size(); ++i) {
    sigaction(signals[i], nullptr, &saved_[i]);
    if (saved_[i].sa_handler == SIG_IGN) continue;  // As under nohup.
    struct sigaction action {};
    // Past the limit on file sizes, a write should fail as it does on a full disk.
    action.sa_handler = signals[i] == SIGXFSZ ? SIG_IGN : note_signal;
    action.sa_flags = static_cast<int>(SA_RESETHAND);
    sigaction(signals[i], &action, nullptr);
  }
}

Interrupts::~Interrupts() {
  for (std::size_t i = 0; i < signals.size(); ++i) sigaction(signals[i], &saved_[i], nullptr);
}

int Interrupts::received() {
  return arrived;
}

void ProgressBar::show(const Progress& progress) {
  const Clock::time_point now = Clock::now();
  const double fraction = std::clamp(progress.fraction, 0.0, 1.0);
  if (progress.stage != stage_ || fraction < last_fraction_) {
    stage_ = progress.stage;
    stage_start_ = now;
    first_fraction_ = fraction;
  }
  last_fraction_ = fraction;
  if (now - start_ < patience || isatty(STDERR_FILENO) == 0) return;
  const double seconds = std::chrono::duration<double>(now - stage_start_).count();
  std::string line = fmt::format("{}{} ", erase_line, stage_);
  if (fraction == 0) {
    line += fmt::format("for {}", duration_text(seconds));
  } else {
    const std::string done(static_cast<std::size_t>(fraction * bar_width), '#');
    line += fmt::format("[{:<{}}] {:3.0f}%", done, bar_width, 100 * fraction);
  }
  if (fraction > first_fraction_) {
    const double left = seconds * (1 - fraction) / (fraction - first_fraction_);
    line += fmt::format(", {} left", duration_text(left));
  }
  std::fputs(line.c_str(), stderr);
  visible_ = true;
}

void ProgressBar::clear() {
  if (visible_) std::fputs(erase_line, stderr);
  visible_ = false;
}

}  // namespace sketchmul::cli
