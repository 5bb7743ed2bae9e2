#pragma once

#include <set>

#include "aamd/optimize/step/penalty.hpp"

namespace aamd::penalties {

/// lam * sum over groups of |x_group|_2. Groups list indices and may not overlap; an index in no
/// group is not penalized.
class GroupL1 final : public Penalty {
public:
    GroupL1(double lam, std::vector<std::vector<Index>> groups)
        : lam_(lam), groups_(std::move(groups)) {
        detail::require(lam >= 0 && std::isfinite(lam), "lam must be finite and non-negative");
        std::set<Index> seen;
        for (const auto& group : groups_) {
            for (const Index j : group) {
                detail::require(j >= 0, "groups must hold non-negative indices");
                detail::require(seen.insert(j).second, "groups must not overlap");
                least_size_ = std::max(least_size_, j + 1);
            }
        }
    }

    std::string name() const override { return "GroupL1"; }

    double value(const Vector& x) const override {
        double sum = 0;
        for (const auto& group : groups_) sum += norm(x, group);
        return lam_ * sum;
    }

    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        x = v;
        q.setZero();
        for (const auto& group : groups_) {
            if (group.empty()) continue;
            const double step = steps[group[0]];
            const double threshold = step * lam_;
            const double length = norm(v, group);
            const bool kept = length > threshold;
            for (const Index j : group) {
                x[j] = kept ? v[j] * (1 - threshold / length) : 0;
                q[j] = kept ? lam_ * (v[j] / length) : v[j] / step;
            }
        }
    }

    void level_metric(Vector& metric) const override {
        for (const auto& group : groups_) {
            double mean = 0;
            for (const Index j : group) mean += metric[j] / double(group.size());
            for (const Index j : group) metric[j] = mean;
        }
    }

    bool nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const override {
        q.setZero();
        for (const auto& group : groups_) {
            const double length = norm(x, group);
            const double share =
                length > 0 ? 0 : lam_ / std::max({norm(gradient, group), lam_, detail::tiny});
            for (const Index j : group)
                q[j] = length > 0 ? lam_ * (x[j] / length) : -share * gradient[j];
        }
        return true;
    }

    void check_size(Index size) const override {
        detail::require(size >= least_size_, "penalty: groups hold an index beyond the end of x");
    }

private:
    static double norm(const Vector& x, const std::vector<Index>& group) {
        return detail::norm_over(std::ssize(group), [&](Index k) { return x[group[k]]; });
    }

    double lam_;
    std::vector<std::vector<Index>> groups_;
    Index least_size_ = 0;
};

}  // namespace aamd::penalties
