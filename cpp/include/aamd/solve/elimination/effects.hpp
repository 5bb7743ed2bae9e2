#pragma once

#include "aamd/model/level_span.hpp"
#include "aamd/solve/elimination/profile_likelihood.hpp"

namespace aamd::detail {

/// What is reported of absorbed effects: their values, how many of them are free, and the
/// singletons.
class Effects {
public:
    Effects(const ProfileLikelihood& data, const std::vector<Codes>& factors, Workers& workers)
        : data_(&data), workers_(&workers), factors_(factors), sets_(factors.size()) {
        const Rows& rows = data.rows();
        // The first task has no sets to find.
        workers.run(std::ssize(factors), 2 * double(rows.count() * std::ssize(factors)),
                    [&](Index f) {
                        if (f == 0)
                            span_ = span_of_levels(factors, rows, workers);
                        else
                            sets_[f].emplace(factors[0], factors[f], rows, present(factors[f]));
                    });
        singletons_ = rows.counts_outside(*rows.informative);
    }

    /// A singleton is fitted exactly by a level of its own, whatever the coefficients are.
    const RowCounts& singletons() const { return singletons_; }

    /// Of all the factors, with the singletons.
    const LevelSpan& span() const { return span_; }

    /// For each factor; NaN for a level without rows. The first takes `constant`. Each other one
    /// has a mean of 0 over the rows of each set that it forms with the first.
    std::vector<Vector> at(const Point& point, double constant) const {
        const Vector& both = point.as<ProfileLikelihood::About>().joint().x;
        std::vector<Vector> effects;
        for (const Codes& factor : factors_)
            effects.push_back(tabulate(factor.levels, [&](Index k) {
                return weight(factor, k) > 0 ? both[factor.start + k] : not_a_number;
            }));
        for (double& effect : effects[0]) effect += constant;
        for (Index f = 1; f < std::ssize(factors_); ++f) {
            const ConnectedSets& sets = sets_[f].value();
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

    /// The rank without the singletons, and without the factors that are nested in a way of
    /// clustering.
    Index unnested_rank() const {
        const Rows rows = data_->rows().informative_rows();
        std::vector<Codes> counted = factors_;
        for (std::size_t way = 1; way <= rows.facts.clusterings.size(); way *= 2)
            std::erase_if(counted, [&](const Codes& factor) {
                return is_nested(factor, rows.facts.clusterings[way - 1], rows);
            });
        if (counted.size() == factors_.size()) return span_.rank - Index(singletons_.rows);
        return span_of_levels(counted, rows, *workers_).rank;
    }

private:
    double weight(const Codes& factor, Index level) const {
        return data_->level_weight(factor.start + level);
    }

    Index present(const Codes& factor) const {
        return Index(sum_over(factor.levels,
                              [&](Index level) { return weight(factor, level) > 0 ? 1.0 : 0.0; }));
    }
    const ProfileLikelihood* data_;
    Workers* workers_;
    std::vector<Codes> factors_;
    std::vector<std::optional<ConnectedSets>> sets_;  // Of the first factor with each other.
    LevelSpan span_;

    RowCounts singletons_;
};

}  // namespace aamd::detail
