#pragma once

#include "aamd/core/loops.hpp"

namespace aamd::detail {

/// Times that differ only by rounding, as an exit age less an entry age does, are ties.
///
/// As in R's coxph, neighbours join if they are within sqrt(epsilon) of the mean |time|. Here the
/// times' range caps that scale, so that a far origin, such as Unix time has, joins no true times.
class TieGroups {
public:
    /// `times` are distinct, finite and sorted.
    explicit TieGroups(const std::vector<double>& times) {
        if (times.empty()) return;
        const double mean =
            sum_over(std::ssize(times), [&](Index k) { return std::abs(times[k]); }) /
            double(times.size());
        const double scale = std::min(mean, times.back() - times.front());
        const double tolerance = std::max(std::sqrt(epsilon) * scale, 4 * epsilon * mean);
        for (std::size_t k = 1; k < times.size(); ++k) {
            if (times[k] - times[k - 1] > tolerance) continue;
            if (groups_.empty() || groups_.back().last != times[k - 1])
                groups_.push_back({times[k - 1], times[k]});
            groups_.back().last = times[k];
        }
    }

    /// The time that stands for all those tied with this one.
    double earliest(double time) const {
        const auto group = std::ranges::lower_bound(groups_, time, {}, &Group::last);
        return group != groups_.end() && group->first <= time ? group->first : time;
    }

private:
    struct Group {
        double first, last;
    };

    std::vector<Group> groups_;  // Only those of several times.
};

}  // namespace aamd::detail
