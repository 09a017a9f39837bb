#include "source/reduce.hpp"

#include <gtest/gtest.h>

#include <numeric>
#include <thread>

#include "sketchmul/error.hpp"

namespace sketchmul {
namespace {

std::vector<Index> merge_order(Context& context, Index count, Index failing) {
  std::vector<Index> order;
  reduce_in_order(
      context, count, [] { return Index{0}; },
      [&](Index task, Index& partial, int /*worker*/) {
        if (task % 7 == 0) std::this_thread::sleep_for(std::chrono::milliseconds(2));
        if (task == failing) throw DataError("failed on purpose");
        partial = task;
      },
      [&](Index /*task*/, Index partial) { order.push_back(partial); });
  return order;
}

TEST(Reduce, MergesInOrderAtAnyThreadCount) {
  std::vector<Index> expected(50);
  std::iota(expected.begin(), expected.end(), 0);
  for (const int threads : {1, 2, 5}) {
    Context context(threads);
    EXPECT_EQ(merge_order(context, 50, -1), expected);
  }
}

TEST(Reduce, AFailedTaskLeavesNoOtherWaiting) {
  Context context(4);
  EXPECT_THROW(merge_order(context, 50, 14), DataError);
}

TEST(Reduce, CancellationLeavesNoOtherWaiting) {
  Context context(4, [](const Progress&) { return false; });
  EXPECT_THROW(merge_order(context, 100000, -1), Cancelled);
}

}  // namespace
}  // namespace sketchmul
