#pragma once

#include "aamd/optimize/penalties/group_norm.hpp"

namespace aamd::detail {

/// The non-smooth part of a linear model: bounds, a weighted norm on each group, and L1 on the
/// coordinates in none. It is laid out for scans over very many coordinates, most of them zero.
class ModelPenalty final : public Penalty {
public:
    /// Empty bounds mean none.
    explicit ModelPenalty(Vector l1 = {}, Vector lower = {}, Vector upper = {}, Groups groups = {})
        : l1_(std::move(l1)),
          lower_(std::move(lower)),
          upper_(std::move(upper)),
          groups_(std::move(groups)),
          group_of_(has_groups() ? size() : 0, -1) {
        for (Index g = 0; g < groups_.count(); ++g)
            for (const Index j : groups_[g]) group_of_[j] = g;
    }

    /// Bounds alone.
    explicit ModelPenalty(const std::vector<ScalarPenalty>& boxes)
        : l1_(Vector::Zero(std::ssize(boxes))), lower_(size()), upper_(size()) {
        for (Index j = 0; j < size(); ++j) {
            lower_[j] = boxes[j].lower;
            upper_[j] = boxes[j].upper;
        }
    }

    /// Multiplies the strengths that were given.
    void set_scale(double scale) { scale_ = scale; }

    /// Holds a coordinate at zero.
    void fix(Index j) {
        if (!has_bounds()) {
            lower_.setConstant(size(), -infinity);
            upper_.setConstant(size(), infinity);
        }
        lower_[j] = upper_[j] = 0;
    }

    Index size() const { return l1_.size(); }
    bool has_bounds() const { return lower_.size() > 0; }
    bool has_groups() const { return groups_.count() > 0; }
    const Groups& groups() const { return groups_; }
    Index group_of(Index j) const { return has_groups() ? group_of_[j] : -1; }
    GroupNorm<ModelPenalty> group(Index g) const { return {*this, groups_[g]}; }

    /// In a group, l1 is the coordinate's weight in the norm.
    ScalarPenalty term(Index j) const {
        if (!has_bounds()) return {.l1 = scale_ * l1_[j]};
        return {.l1 = scale_ * l1_[j], .lower = lower_[j], .upper = upper_[j]};
    }

    /// A term for each coordinate, whose sum touches the penalty from above at x. A group becomes
    /// a ridge, or is held if it is zero.
    std::vector<ScalarPenalty> terms_at(const Vector& x) const {
        std::vector<ScalarPenalty> terms(size());
        for (Index j = 0; j < size(); ++j) terms[j] = term(j);
        for (Index g = 0; g < groups_.count(); ++g) {
            const double norm = group(g).value(x);
            for (const Index j : groups_[g]) {
                const double l1 = std::exchange(terms[j].l1, 0);
                if (norm > 0)
                    terms[j].l2 = l1 * (l1 / norm);
                else
                    terms[j].lower = terms[j].upper = 0;
            }
        }
        return terms;
    }

    /// The coordinates that are not zero, or whose gradient is at least `share` of their L1
    /// strength.
    Indices near_entry(const Vector& x, const Vector& gradient, double share) const {
        Indices near;
        if (has_groups()) {
            const auto single = [&](Index j) {
                if (x[j] != 0 || !(std::abs(gradient[j]) < share * term(j).l1)) near.push_back(j);
            };
            each_part(single, [&](const auto& norm) {
                if (norm.value(x) > 0 || !(norm.dual_norm(gradient) < share))
                    near.insert(near.end(), norm.members().begin(), norm.members().end());
            });
            sort(near);
            return near;
        }
        // Writes always and advances only for a near one: no branch to mispredict.
        std::array<Index, 512> found;
        std::array<Index, 512> is_near;
        const double threshold = share * scale_;
        for (Index first = 0; first < size(); first += std::ssize(found)) {
            const Index length = std::min(std::ssize(found), size() - first);
            for (Index k = 0, j = first; k < length; ++k, ++j)
                is_near[k] =
                    Index(x[j] != 0) | Index(!(std::abs(gradient[j]) < threshold * l1_[j]));
            Index count = 0;
            for (Index k = 0; k < length; ++k) {
                found[count] = first + k;
                count += is_near[k];
            }
            near.insert(near.end(), found.begin(), found.begin() + count);
        }
        return near;
    }

    /// Adds the rest of their groups to some coordinates, which are in increasing order.
    void complete_groups(Indices& coordinates) const {
        if (!has_groups()) return;
        std::vector<char> seen(groups_.count());
        Indices whole;
        for (const Index j : coordinates) {
            const Index g = group_of_[j];
            if (g < 0)
                whole.push_back(j);
            else if (std::exchange(seen[g], 1) == 0)
                whole.insert(whole.end(), groups_[g].begin(), groups_[g].end());
        }
        sort(whole);
        coordinates = std::move(whole);
    }

    /// The penalty on some coordinates, in increasing order, when the others are zero.
    ModelPenalty select(const Indices& coordinates) const {
        Groups groups;
        if (has_groups()) {
            Indices places = all_indices(std::ssize(coordinates));
            const auto group_at = [&](Index place) { return group_of_[coordinates[place]]; };
            std::erase_if(places, [&](Index place) { return group_at(place) < 0; });
            places = ordered_by(places, [&](Index place) { return double(group_at(place)); });
            for (const Index place : places) {
                if (!groups.members.empty() && group_at(groups.members.back()) != group_at(place))
                    groups.close();
                groups.members.push_back(place);
            }
            groups.close();
        }
        const auto part = [&](const Vector& all) {
            return all.size() > 0 ? gather(all, coordinates) : Vector();
        };
        ModelPenalty selected(part(l1_), part(lower_), part(upper_), std::move(groups));
        selected.scale_ = scale_;
        return selected;
    }

    std::string name() const override { return has_groups() ? "groups" : "L1 or bounds"; }
    /// Groups too keep their prox in a diagonal map.
    bool separable() const override { return true; }

    double value(const Vector& x) const override {
        if (has_bounds() && max_over(size(), [&](Index j) {
                                return std::max(lower_[j] - x[j], x[j] - upper_[j]);
                            }) > 0)
            return infinity;
        if (!has_groups()) return scale_ * abs_dot(l1_, x);
        double sum = 0;
        each_part([&](Index j) { sum += term(j).l1 * std::abs(x[j]); },
                  [&](const auto& norm) { sum += norm.value(x); });
        return sum;
    }

    double increase(const Vector& from, const Vector& to) const override {
        if (!has_groups())
            return scale_ * sum_over(size(), [&](Index j) {
                       return l1_[j] * (std::abs(to[j]) - std::abs(from[j]));
                   });
        double sum = 0;
        each_part([&](Index j) { sum += term(j).l1 * (std::abs(to[j]) - std::abs(from[j])); },
                  [&](const auto& norm) { sum += norm.increase(from, to); });
        return sum;
    }

    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        each_part(
            [&](Index j) { x[j] = term(j).clamp(soft_threshold(v[j], steps[j] * term(j).l1)); },
            [&](const auto& norm) { norm.prox(v, steps, x); });
        for (Index j = 0; j < size(); ++j) q[j] = (x[j] - v[j]) / steps[j];
        nearest_subgradient(x, q, q);
    }

    /// `q` may be `gradient` itself.
    bool nearest_subgradient(const Vector& x, const Vector& gradient, Vector& q) const override {
        if (!has_groups() && !has_bounds()) {
            for (Index j = 0; j < size(); ++j) {
                const double l1 = scale_ * l1_[j];
                q[j] = std::min(std::max(-gradient[j], x[j] > 0 ? l1 : -l1), x[j] < 0 ? -l1 : l1);
            }
            return true;
        }
        each_part([&](Index j) { q[j] = term(j).nearest_subgradient(x[j], -gradient[j]); },
                  [&](const auto& norm) { norm.nearest_subgradient(x, gradient, q); });
        return true;
    }

    void make_feasible(Vector& x) const override {
        for (Index j = 0; j < lower_.size(); ++j) x[j] = term(j).clamp(x[j]);
    }

    /// single(j) for each coordinate in no group, then grouped(norm) for each group.
    template <class Single, class Grouped>
    void each_part(const Single& single, const Grouped& grouped) const {
        for (Index j = 0; j < size(); ++j)
            if (group_of(j) < 0) single(j);
        for (Index g = 0; g < groups_.count(); ++g) grouped(group(g));
    }

private:
    Vector l1_, lower_, upper_;
    Groups groups_;
    Indices group_of_;
    double scale_ = 1;
};

}  // namespace aamd::detail
