#pragma once

#include <random>

#include "aamd/core/keys.hpp"
#include "aamd/model/glm.hpp"

namespace aamd::detail {

/// Which units each resample has. A unit is a cluster, or else an observation: a row stands for as
/// many of those as it has repeats.
class Resamples {
public:
    /// Rows without weight are in no unit. It keeps a view of the clusters.
    Resamples(const Rows& rows, const Glm& model)
        : clusters_(rows.facts.clusterings.empty() ? nullptr : rows.facts.clusterings[0]),
          rows_(rows.count()),
          draws_(model.covariance == Covariance::bootstrap ? model.resamples : 0),
          seed_(model.seed) {
        for (Index i = 0; i < rows_; ++i) {
            labels_ = std::max(labels_, label(i) + 1);
            if (rows.weight(i) > 0) units_.push_back(label(i));
        }
        if (clusters_) sort(units_);
        units_.erase(std::unique(units_.begin(), units_.end()), units_.end());
        repeats_ = tabulate(std::ssize(units_),
                            [&](Index k) { return clusters_ ? 1 : rows.repeats(units_[k]); });
        total_ = sum_of(repeats_.data(), repeats_.size());
        require(total_ >= 2,
                "resampling needs two clusters or rows at least (among those with weight that are "
                "neither singletons nor separated)");
    }

    bool are_drawn() const { return draws_ > 0; }
    Index count() const { return are_drawn() ? draws_ : std::ssize(units_); }
    /// How many units there are, and how many equal resamples one stands for.
    double units() const { return total_; }
    double repeats(Index k) const { return are_drawn() ? 1 : repeats_[k]; }

    /// visit(a cluster or a row, how many times as often as before resample k has it), unless that
    /// is 1. The same k gives the same draws on any thread.
    void each_change(Index k, Callback<Index, double> visit) const {
        if (!are_drawn()) return visit(units_[k], 1 - 1 / repeats_[k]);
        const Vector counts = draw(k);
        for (Index u = 0; u < counts.size(); ++u)
            if (counts[u] != repeats_[u]) visit(units_[u], counts[u] / repeats_[u]);
    }

    /// The same for each row.
    Vector times(Index k) const {
        Vector by_label = Vector::Ones(labels_);
        each_change(k, [&](Index own, double times) { by_label[own] = times; });
        return tabulate(rows_, [&](Index i) { return by_label[label(i)]; });
    }

private:
    using Engine = std::mt19937_64;

    Index label(Index i) const { return clusters_ ? clusters_[i] : i; }

    static double uniform(Engine& engine) { return double(engine() >> 11U) * 0x1p-53; }

    /// The count of n uniform numbers below p. Their median has a beta distribution, and settles
    /// half of them (Knuth, 3.4.1 F). That of the standard library writes to the global signgam.
    static double binomial(double n, double p, Engine& engine) {
        constexpr double few = 30;
        double count = 0;
        while (n > few) {
            const double rank = std::ceil(n / 2);
            const double below = std::gamma_distribution(rank)(engine);
            const double median = below / (below + std::gamma_distribution(n + 1 - rank)(engine));
            count += median < p ? rank : 0;
            n = median < p ? n - rank : rank - 1;
            p = median < p ? (p - median) / (1 - median) : p / median;
        }
        for (Index k = 0; k < Index(n); ++k) count += double(uniform(engine) < p);
        return count;
    }

    Vector draw(Index k) const {
        Engine engine(mix_bits(mix_bits(seed_ + 1) + std::uint64_t(k)));
        Vector counts = Vector::Zero(repeats_.size());
        if (total_ == double(counts.size())) {
            for (Index u = 0; u < counts.size(); ++u) counts[Index(uniform(engine) * total_)] += 1;
            return counts;
        }
        double draws = total_;
        double rest = total_;
        for (Index u = 0; u < counts.size(); rest -= repeats_[u++])
            draws -= counts[u] = binomial(draws, repeats_[u] / rest, engine);
        return counts;
    }

    const std::int32_t* clusters_;
    Index rows_, draws_;
    std::uint64_t seed_;
    Index labels_ = 0;
    Indices units_;  // Their labels, or their rows.
    Vector repeats_;
    double total_ = 0;
};

}  // namespace aamd::detail
