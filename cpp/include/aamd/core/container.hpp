#pragma once

#include <fstream>
#include <sstream>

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
            const std::string path = line.substr(second + 1);
            for (const Mount& mount : mounts_of(line.substr(first, second - first), root)) {
                const bool is_below = (path + '/').starts_with(mount.group + '/');
                limits.lower_along(root + mount.folder,
                                   is_below ? path.substr(mount.group.size()) : path);
            }
        }
        return limits;
    }

private:
    /// A folder that shows a group, and those below it.
    struct Mount {
        std::string folder;
        std::string group{};
    };

    /// The usual places of these controllers, and those that the kernel lists.
    static std::vector<Mount> mounts_of(const std::string& controllers, const std::string& root) {
        std::vector<Mount> mounts{{"/sys/fs/cgroup/" + controllers}};
        std::istringstream names(controllers);
        std::string name;
        for (std::string next; std::getline(names, next, ','); name = next)
            if (next != controllers) mounts.push_back({"/sys/fs/cgroup/" + next});
        std::ifstream table(root + "/proc/self/mountinfo");
        // Each line is: id parent device group folder ... - type source options.
        for (std::string line; std::getline(table, line);) {
            const std::string options = ',' + line.substr(line.rfind(' ') + 1) + ',';
            if (name.empty() ? line.find(" - cgroup2 ") == std::string::npos
                             : line.find(" - cgroup ") == std::string::npos ||
                                   options.find(',' + name + ',') == std::string::npos)
                continue;
            Mount& mount = mounts.emplace_back();
            std::string skipped;
            std::istringstream(line) >> skipped >> skipped >> skipped >> mount.group >>
                mount.folder;
        }
        return mounts;
    }

    /// The groups above bind too, and a container often sees its own as the top one.
    void lower_along(const std::string& folder, std::string path) {
        path += '/';
        for (std::size_t end = path.rfind('/'); end != std::string::npos; end = path.rfind('/')) {
            path.resize(end);
            lower_to(folder + path + '/');
        }
    }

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
