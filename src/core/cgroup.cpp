#include "core/cgroup.hpp"

#include <algorithm>
#include <fstream>

namespace sketchmul {
namespace {

/// Number `index` of a file. No limit is written as "max" or −1, or as no file at all.
double limit_in(const std::string& path, int index = 0) {
  std::ifstream file(path);
  double number = 0;
  for (int i = 0; i <= index; ++i) file >> number;
  return file && number > 0 ? number : std::numeric_limits<double>::infinity();
}

void lower_to_group(CgroupLimits& limits, const std::string& folder) {
  limits.bytes = std::min({limits.bytes, limit_in(folder + "/memory.max"),
                           limit_in(folder + "/memory.limit_in_bytes")});
  for (const double share :
       {limit_in(folder + "/cpu.max") / limit_in(folder + "/cpu.max", 1),
        limit_in(folder + "/cpu.cfs_quota_us") / limit_in(folder + "/cpu.cfs_period_us")}) {
    if (share > 0) limits.processors = std::min(limits.processors, share);
  }
}

}  // namespace

CgroupLimits read_cgroup_limits(const std::string& root) {
  CgroupLimits limits;
  std::ifstream groups(root + "/proc/self/cgroup");
  // Each line is "number:controllers:path". Version 2 names no controller.
  for (std::string number, controllers, path; std::getline(groups, number, ':') &&
                                              std::getline(groups, controllers, ':') &&
                                              std::getline(groups, path);) {
    for (const std::string name : {"", "cpu", "memory"}) {
      if (("," + controllers + ",").find("," + name + ",") == std::string::npos) continue;
      // In a container only the top of this path may exist, and it is then the container's group.
      const std::string top = (root + "/sys/fs/cgroup/").append(name);
      for (std::string group = path; !group.empty();) {
        lower_to_group(limits, top + group);
        const std::size_t slash = group.rfind('/');
        group.erase(slash == std::string::npos ? 0 : slash);
      }
      lower_to_group(limits, top);
    }
  }
  return limits;
}

}  // namespace sketchmul
