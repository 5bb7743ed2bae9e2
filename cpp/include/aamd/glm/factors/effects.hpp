#pragma once

#include <map>

#include "aamd/glm/factors/absorbed_data.hpp"

namespace aamd::detail {

/// What is reported of absorbed effects: their values, and how many of them are free.
class Effects {
public:
    Effects(AbsorbedData& data, const std::vector<Codes>& factors)
        : data_(&data), factors_(factors), sets_(factors.size() * factors.size()) {
        const auto count = std::ssize(factors);
        data.workers().run(count * count, 2 * double(data.rows().count() * (count - 1) * count),
                           [&](Index pair) {
                               if (pair / count < pair % count)
                                   sets_[pair].emplace(factors[pair / count], factors[pair % count],
                                                       data.rows(), present(factors[pair % count]));
                           });
    }

    /// For each factor; NaN for a level without rows. The first takes `constant`. Each other one
    /// has a mean of 0 over the rows of each set that it forms with the first.
    std::vector<Vector> at(const Vector& x, double constant) {
        const Vector& both = data_->joint_point(x);
        std::vector<Vector> effects;
        for (const Codes& factor : factors_)
            effects.push_back(tabulate(factor.levels, [&](Index k) {
                return weight(factor, k) > 0 ? both[factor.start + k] : not_a_number;
            }));
        for (double& effect : effects[0]) effect += constant;
        for (Index f = 1; f < std::ssize(factors_); ++f) {
            const ConnectedSets& sets = sets_of(0, f);
            Vector sums = Vector::Zero(factors_[f].levels);
            Vector weights = sums;
            for (Index k = 0; k < sums.size(); ++k) {
                if (weight(factors_[f], k) == 0) continue;
                sums[sets.of_second[k]] += weight(factors_[f], k) * effects[f][k];
                weights[sets.of_second[k]] += weight(factors_[f], k);
            }
            for (Index k = 0; k < sums.size(); ++k)
                effects[f][k] -= sums[sets.of_second[k]] / weights[sets.of_second[k]];
            for (Index k = 0; k < effects[0].size(); ++k)
                if (const Index set = sets.of_first[k]; set >= 0)
                    effects[0][k] += sums[set] / weights[set];
        }
        return effects;
    }

    /// The rank of the factors' columns with a constant. With `clustered`, those nested in a
    /// clustering are left out.
    Index rank(bool clustered) {
        Indices counted;
        const auto& clusterings = data_->rows().facts.clusterings;
        for (Index f = 0; f < std::ssize(factors_); ++f) {
            bool nested = false;
            for (std::size_t way = 1; clustered && way <= clusterings.size() && !nested; way *= 2)
                nested = is_nested(factors_[f], clusterings[way - 1], data_->rows());
            if (!nested) counted.push_back(f);
        }
        auto [known, is_new] = ranks_.try_emplace(counted);
        if (is_new) known->second = rank_of(counted);
        return known->second;
    }

private:
    /// With three factors or more, this many nanoseconds may go into an exact rank.
    static constexpr double rank_cost = 1e7;
    static constexpr double rank_row_cost = 50;

    double weight(const Codes& factor, Index level) const {
        return data_->level_weight(factor.start + level);
    }

    Index present(const Codes& factor) const {
        return Index(sum_over(factor.levels,
                              [&](Index level) { return weight(factor, level) > 0 ? 1.0 : 0.0; }));
    }
    const ConnectedSets& sets_of(Index first, Index second) const {
        return sets_[first * factors_.size() + second].value();
    }

    /// A factor repeats a direction of an earlier one for each of their connected sets. That is
    /// exact for two, and else an upper bound.
    Index rank_of(const Indices& counted) {
        const Rows& rows = data_->rows();
        const Indices order =
            ordered_by(counted, [&](Index f) { return -double(factors_[f].levels); });
        Index bound = Index(order.empty());
        Index rest = 0;
        std::vector<Codes> chosen;
        for (Index k = 0; k < std::ssize(order); ++k) {
            const Codes& factor = chosen.emplace_back(factors_[order[k]]);
            Index repeated = 0;
            for (Index l = 0; l < k; ++l)
                repeated = std::max(
                    repeated,
                    sets_of(std::min(order[l], order[k]), std::max(order[l], order[k])).count);
            bound += present(factor) - repeated;
            rest += k > 0 ? factor.levels : 0;
        }
        const double affordable = rank_cost + rank_row_cost * double(rows.count());
        if (order.size() < 3 || 2 * cholesky_cost(rest) > affordable) return bound;
        const std::unique_ptr<LevelSystem> own =
            chosen.size() < factors_.size()
                ? make_level_system(chosen, rows.count(), data_->workers(), Clock())
                : nullptr;
        LevelSystem& levels = own ? *own : data_->release_levels();
        if (levels.rank_cost() > affordable) return bound;
        levels.fit(tabulate(rows.count(), data_->workers(),
                            [&](Index i) { return rows.weight(i) > 0 ? 1.0 : 0.0; }),
                   {}, {});
        return std::min(bound, levels.rank());
    }

    AbsorbedData* data_;
    std::vector<Codes> factors_;
    std::vector<std::optional<ConnectedSets>> sets_;  // Of each factor with each later one.
    std::map<Indices, Index> ranks_;
};

}  // namespace aamd::detail
