#pragma once

#include <limits>
#include <string>

namespace sketchmul {

/// What a container allows this process: the least over its control groups and their parents.
struct CgroupLimits {
  double bytes = std::numeric_limits<double>::infinity();
  double processors = std::numeric_limits<double>::infinity();  ///< Its quota of their time.
};

/// Reads groups of version 1 and 2, from the /proc and /sys that lie in `root`.
CgroupLimits read_cgroup_limits(const std::string& root = "");

}  // namespace sketchmul
