#include "io/mapping_guard.hpp"

#include <sys/mman.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdint>
#include <mutex>

namespace sketchmul::io {
namespace {

/// The handler can take no lock, so `start` is set last and cleared first.
struct GuardedRange {
  std::atomic<char*> start = nullptr;
  std::atomic<std::size_t> bytes = 0;
  std::atomic<std::atomic<bool>*> lost = nullptr;
};

std::array<GuardedRange, 256> guarded_ranges;
std::mutex guard_mutex;
int guard_count = 0;
bool handler_is_set = false;  // On top, or under one that the program has set since.
struct sigaction program_action {};

bool rescue(const void* address) {
  for (GuardedRange& range : guarded_ranges) {
    char* start = range.start;
    const std::size_t bytes = range.bytes;
    const auto offset =
        reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(start);
    if (start == nullptr || offset >= bytes || range.start != start) continue;
    *range.lost = true;
    return mmap(start, bytes, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == start;
  }
  return false;
}

void pass_on(int signal, siginfo_t* info, void* context, bool is_fault) {
  const struct sigaction action = program_action;
  if (action.sa_handler == SIG_IGN && !is_fault) return;
  if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN ||
      (action.sa_flags & SA_RESETHAND) != 0) {
    // Only the system can do these. A fault comes again by itself once the handler returns.
    sigaction(signal, &action, nullptr);
    if (!is_fault) raise(signal);
  } else if ((action.sa_flags & SA_SIGINFO) != 0) {
    action.sa_sigaction(signal, info, context);
  } else {
    action.sa_handler(signal);
  }
}

void on_bus_error(int signal, siginfo_t* info, void* context) {
  const int saved_errno = errno;
  const bool is_fault =
      info != nullptr &&
      (info->si_code == BUS_ADRERR || info->si_code == BUS_ADRALN || info->si_code == BUS_OBJERR);
  if (!is_fault || !rescue(info->si_addr)) pass_on(signal, info, context, is_fault);
  errno = saved_errno;
}

bool handler_is_on_top() {
  struct sigaction current {};
  return sigaction(SIGBUS, nullptr, &current) == 0 && current.sa_sigaction == on_bus_error;
}

bool set_handler() {
  // A handler that was set over this one may call it, so going on top again could make a circle.
  if (handler_is_set) return handler_is_on_top();
  if (sigaction(SIGBUS, nullptr, &program_action) != 0) return false;
  struct sigaction action {};
  action.sa_sigaction = on_bus_error;
  action.sa_mask = program_action.sa_mask;
  action.sa_flags = SA_SIGINFO | (program_action.sa_flags & (SA_ONSTACK | SA_NODEFER | SA_RESTART));
  handler_is_set = sigaction(SIGBUS, &action, nullptr) == 0;
  return handler_is_set;
}

void remove_handler() {
  if (handler_is_on_top()) handler_is_set = sigaction(SIGBUS, &program_action, nullptr) != 0;
}

}  // namespace

MappingGuard::MappingGuard(char* mapping, std::size_t bytes, std::atomic<bool>& lost) {
  const std::lock_guard lock(guard_mutex);
  if (mapping == nullptr || guard_count == std::ssize(guarded_ranges) || !set_handler()) return;
  for (slot_ = 0; guarded_ranges[slot_].start != nullptr;) ++slot_;
  GuardedRange& range = guarded_ranges[slot_];
  range.lost = &lost;
  range.bytes = bytes;
  range.start = mapping;
  ++guard_count;
}

MappingGuard::~MappingGuard() {
  if (!holds()) return;
  const std::lock_guard lock(guard_mutex);
  guarded_ranges[slot_].start = nullptr;
  if (--guard_count == 0) remove_handler();
}

}  // namespace sketchmul::io
