#pragma once

#include "aamd/optimize/penalties/separable.hpp"

namespace aamd::detail {

/// Disjoint lists of coordinates.
struct Groups {
    Indices starts{0};
    Indices members;

    Index count() const { return std::ssize(starts) - 1; }
    std::span<const Index> operator[](Index group) const {
        return {members.data() + starts[group], members.data() + starts[group + 1]};
    }
    /// Ends a group with the members added since the last one, if there are any.
    void close() {
        if (std::ssize(members) > starts.back()) starts.push_back(std::ssize(members));
    }
};

/// N(x) = sqrt(sum_j (l1_j x_j)^2) over the members of one group, each within its bounds.
/// `terms.term(j)` gives l1_j, which is positive, and the bounds.
template <class Terms>
class GroupNorm {
public:
    GroupNorm(const Terms& terms, std::span<const Index> members)
        : terms_(&terms), members_(members) {}

    std::span<const Index> members() const { return members_; }
    Index first() const { return members_.front(); }

    double value(const Vector& x) const {
        return length([&](Index j, const ScalarPenalty& g) { return g.l1 * x[j]; });
    }

    /// N(to) - N(from), without cancellation.
    double increase(const Vector& from, const Vector& to) const {
        const double sum = value(from) + value(to);
        double change = 0;
        for (const Index j : members_) {
            const double l1 = terms_->term(j).l1;
            change += sum > 0 ? l1 * (to[j] - from[j]) * (l1 * (to[j] + from[j]) / sum) : 0;
        }
        return change;
    }

    /// At zero, the group stays as long as this is at most 1.
    double dual_norm(const Vector& gradient) const {
        return length(
            [&](Index j, const ScalarPenalty& g) { return inward(g, -gradient[j]) / g.l1; });
    }

    void nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const {
        const double norm = value(x);
        const double share = norm > 0 ? 0 : 1 / std::max(dual_norm(gradient), 1.0);
        for (const Index j : members_) {
            const ScalarPenalty g = terms_->term(j);
            const double wanted = -gradient[j];
            const double own = norm > 0 ? g.l1 * (g.l1 * x[j] / norm) : share * inward(g, wanted);
            q[j] = box(g).nearest_subgradient(x[j], wanted - own) == 0 ? own : wanted;
        }
    }

    /// x_j = clamp(v_j N / (N + steps_j l1_j^2)), where N is the norm of the result. N / |l1 x| is
    /// increasing and nearly linear in N, so Newton's method finds it within a bracket.
    void prox(const Vector& v, const Vector& steps, Vector& x) const {
        const auto set = [&](double norm) {
            for (const Index j : members_) {
                const ScalarPenalty g = terms_->term(j);
                x[j] = g.clamp(norm > 0 ? v[j] * (norm / (norm + steps[j] * g.l1 * g.l1)) : 0);
            }
            return value(x);
        };
        double low = set(0);
        if (low == 0 && length([&](Index j, const ScalarPenalty& g) {
                            return inward(g, v[j]) / (steps[j] * g.l1);
                        }) <= 1)
            return;
        double high = length([&](Index j, const ScalarPenalty& g) { return g.l1 * g.clamp(v[j]); });
        double norm = high;
        for (int round = 0; round < most_newton_steps; ++round) {
            const double reached = set(norm);
            if (std::abs(reached - norm) <= 2 * epsilon * norm) return;
            (reached > norm ? low : high) = norm;
            double slope = 0;  // Of log(N / |l1 x|) in log N.
            for (const Index j : members_) {
                const ScalarPenalty g = terms_->term(j);
                slope += square(g.l1 * x[j] / reached) *
                         (box(g).smooth_at(x[j]) ? norm / (norm + steps[j] * g.l1 * g.l1) : 1);
            }
            const double next = norm + (reached - norm) / slope;
            if (next == norm || !(high - low > 2 * epsilon * high)) return;
            norm = next > low && next < high ? next : (low + high) / 2;
        }
    }

    /// What is left of a slope v for the norm, after the bound that x is at has taken what it can.
    static double own_share(const ScalarPenalty& g, double x, double v, double norm) {
        const double own = norm > 0 ? g.l1 * (g.l1 * x / norm) : 0;
        return box(g).nearest_subgradient(x, v - own) == 0 ? v : own;
    }

    /// The Euclidean norm of entry(j, its term) over the members.
    template <class Entry>
    double length(const Entry& entry) const {
        return norm_over(std::ssize(members_),
                         [&](Index k) { return entry(members_[k], terms_->term(members_[k])); });
    }

private:
    static constexpr int most_newton_steps = 100;

    static ScalarPenalty box(const ScalarPenalty& g) {
        return {.lower = g.lower, .upper = g.upper};
    }

    /// What a bound at zero leaves of a negative gradient.
    static double inward(const ScalarPenalty& g, double v) {
        return (v > 0 ? g.upper <= 0 : g.lower >= 0) ? 0 : v;
    }

    const Terms* terms_;
    std::span<const Index> members_;
};

}  // namespace aamd::detail
