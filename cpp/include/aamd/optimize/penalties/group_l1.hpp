#pragma once

#include <set>

#include "aamd/optimize/penalties/group_norm.hpp"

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
        if (lam == 0) groups_.clear();
    }

    std::string name() const override { return "GroupL1"; }

    detail::ScalarPenalty term(Index /*j*/) const { return {.l1 = lam_}; }

    double value(const Vector& x) const override {
        double sum = 0;
        for (const auto& group : groups_) sum += Norm(*this, group).value(x);
        return sum;
    }

    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        x = v;
        for (const auto& group : groups_) Norm(*this, group).prox(v, steps, x);
        for (Index j = 0; j < x.size(); ++j) q[j] = (x[j] - v[j]) / steps[j];
        for (const auto& group : groups_) Norm(*this, group).nearest_subgradient(x, q, q);
    }
    bool is_cheap() const override { return true; }
    void level_metric(Vector& /*metric*/) const override {}

    bool nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const override {
        q.setZero();
        for (const auto& group : groups_) Norm(*this, group).nearest_subgradient(x, gradient, q);
        return true;
    }

    void check_size(Index size) const override {
        detail::require(size >= least_size_, "penalty: groups hold an index beyond the end of x");
    }

private:
    using Norm = detail::GroupNorm<GroupL1>;

    double lam_;
    std::vector<std::vector<Index>> groups_;
    Index least_size_ = 0;
};

}  // namespace aamd::penalties
