#pragma once

#include <algorithm>
#include <fstream>
#include <string>

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// What Linux's control groups allow this process. Infinite where there is no limit.
struct ContainerLimits {
    double cpus = infinity;
    double bytes = infinity;

    /// `root` stands for the root of the file system.
    static ContainerLimits read(const std::string& root = "") {
        ContainerLimits limits;
        std::ifstream groups(root + "/proc/self/cgroup");
        // Each line is id:controllers:path, with no controllers in version 2.
        for (std::string line; std::getline(groups, line);) {
            const std::size_t first = line.find(':') + 1;
            const std::size_t second = line.find(':', first);
            if (second == std::string::npos) continue;
            const std::string mount = root + "/sys/fs/cgroup/" + line.substr(first, second - first);
            // The groups above bind too, and a container often sees its own as the top one.
            std::string path = line.substr(second + 1) + '/';
            for (std::size_t end = path.rfind('/'); end != std::string::npos;
                 end = path.rfind('/')) {
                path.resize(end);
                limits.lower_to(mount + path + '/');
            }
        }
        return limits;
    }

private:
    /// "max", -1 and a missing file all mean no limit.
    static double next_number(std::ifstream& file) {
        double value = 0;
        return file >> value && value > 0 ? value : infinity;
    }

    static double number_in(const std::string& path) {
        std::ifstream file(path);
        return next_number(file);
    }

    void lower_to(const std::string& folder) {
        bytes = std::min(
            {bytes, number_in(folder + "memory.max"), number_in(folder + "memory.limit_in_bytes")});
        std::ifstream both(folder + "cpu.max");
        const double quota = std::min(next_number(both), number_in(folder + "cpu.cfs_quota_us"));
        const double period = std::min(next_number(both), number_in(folder + "cpu.cfs_period_us"));
        if (period < infinity) cpus = std::min(cpus, quota / period);
    }
};

}  // namespace aamd::detail
