#include <gtest/gtest.h>
#include <unistd.h>

#include <cfenv>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <map>

#include "core/cgroup.hpp"
#include "core/context.hpp"

namespace sketchmul::testing {
namespace {

CgroupLimits limits_with(const std::map<std::string, std::string>& files) {
  const std::filesystem::path root = ::testing::TempDir() + std::to_string(getpid()) + "cgroups";
  for (const auto& [path, text] : files) {
    std::filesystem::create_directories((root / path).parent_path());
    std::ofstream(root / path) << text << '\n';
  }
  const CgroupLimits limits = read_cgroup_limits(root);
  std::filesystem::remove_all(root);
  return limits;
}

TEST(Cgroups, OfVersion2GiveTheLeastAmongTheParents) {
  const CgroupLimits limits = limits_with({{"proc/self/cgroup", "0::/pods/a:b"},
                                           {"sys/fs/cgroup/pods/cpu.max", "150000 100000"},
                                           {"sys/fs/cgroup/pods/memory.max", "max"},
                                           {"sys/fs/cgroup/pods/a:b/cpu.max", "max 100000"},
                                           {"sys/fs/cgroup/pods/a:b/memory.max", "4096"}});
  EXPECT_EQ(limits.processors, 1.5);
  EXPECT_EQ(limits.bytes, 4096);
}

TEST(Cgroups, OfVersion1AreFoundWhereAContainerSeesOnlyItsOwn) {
  const CgroupLimits limits =
      limits_with({{"proc/self/cgroup", "5:cpuset:/x\n4:cpu,cpuacct:/docker/1\n3:memory:/docker/1"},
                   {"sys/fs/cgroup/cpu/cpu.cfs_quota_us", "25000"},
                   {"sys/fs/cgroup/cpu/cpu.cfs_period_us", "50000"},
                   {"sys/fs/cgroup/cpu/x/cpu.cfs_quota_us", "1000"},
                   {"sys/fs/cgroup/cpu/x/cpu.cfs_period_us", "50000"},
                   {"sys/fs/cgroup/memory/memory.limit_in_bytes", "8192"}});
  EXPECT_EQ(limits.processors, 0.5);
  EXPECT_EQ(limits.bytes, 8192);
}

TEST(Cgroups, WithoutAQuotaLimitNothing) {
  const CgroupLimits limits = limits_with({{"proc/self/cgroup", "4:cpu:/"},
                                           {"sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1"},
                                           {"sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000"}});
  EXPECT_EQ(limits.processors, HUGE_VAL);
  EXPECT_EQ(limits_with({}).bytes, HUGE_VAL);
}

TEST(FloatMode, IsTheDefaultInTasksAndTheCallersInCallbacksAndAfterwards) {
  const FloatMode restore;
  std::fesetround(FE_UPWARD);
  int in_callback = -1;
  {
    Context context(3, [&](const Progress& /*progress*/) {
      in_callback = std::fegetround();
      return true;
    });
    context.for_each(30, [](Index /*task*/, int /*worker*/) {
      EXPECT_EQ(std::fegetround(), FE_TONEAREST);
      usleep(2000);
    });
    usleep(60000);
    context.poll();
    EXPECT_EQ(std::fegetround(), FE_TONEAREST);
  }
  EXPECT_EQ(in_callback, FE_UPWARD);
  EXPECT_EQ(std::fegetround(), FE_UPWARD);
}

}  // namespace
}  // namespace sketchmul::testing
