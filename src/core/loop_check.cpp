#include "core/loop_check.hpp"

#include <vector>

namespace sketchmul {
namespace {

thread_local std::vector<const LoopCheck*> live_checks;

}  // namespace

LoopCheck::LoopCheck(std::function<void()> check) : check_(std::move(check)) {
  live_checks.push_back(this);
}

LoopCheck::~LoopCheck() {
  std::erase(live_checks, this);
}

void LoopCheck::run_all() {
  for (const LoopCheck* live : live_checks) live->check_();
}

}  // namespace sketchmul
