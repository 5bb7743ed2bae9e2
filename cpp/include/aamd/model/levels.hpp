#pragma once

#include "aamd/core/keys.hpp"
#include "aamd/model/rows.hpp"

namespace aamd::detail {

/// The weights without the rows of each level whose effect would be infinite, since all its losses
/// vanish in one direction. Empty if there is none. Dropping rows can make another factor's level
/// such a one, so this repeats until none is left.
inline Vector drop_separated_levels(const Rows& rows, const std::vector<Codes>& factors,
                                    const Loss& loss, Workers& workers) {
    // A bit for each direction in which a row's loss does not vanish. A row without weight has
    // none.

    std::vector<std::uint8_t> resists(rows.count());
    workers.split(rows.count(), 2 * double(rows.count()), [&](Range mine) {
        for (Index first = mine.begin; first < mine.end; first += Loss::block) {
            Loss::Scratch directions(std::min(Loss::block, mine.end - first));
            loss.recession({rows.targets + first, directions.size()},
                           {directions.data(), directions.size()});
            for (Index k = 0; k < directions.size(); ++k)
                resists[first + k] = rows.weight(first + k) > 0
                                         ? int(directions[k] >= 0) + 2 * int(directions[k] <= 0)
                                         : 0;
        }
    });
    struct Level {
        std::array<std::int32_t, 2> resisting{};  // Rows, in each direction.
        bool is_separated() const { return (resisting[0] == 0) != (resisting[1] == 0); }
    };
    const Index count = rows.count();
    std::vector<Level> levels(factors.back().start + factors.back().levels);
    const auto tally = [&](Level& level, Index i, int sign) {
        level.resisting[0] += sign * (resists[i] % 2);
        level.resisting[1] += sign * (resists[i] / 2);
    };
    workers.run(std::ssize(factors), 2 * double(count * std::ssize(factors)), [&](Index f) {
        for (Index i = 0; i < count; ++i)
            tally(levels[factors[f].start + factors[f].codes[i]], i, 1);
    });
    std::vector<std::pair<Index, Index>> pending;  // A factor, and one of its levels.
    for (Index f = 0; f < std::ssize(factors); ++f)
        for (Index k = 0; k < factors[f].levels; ++k)
            if (levels[factors[f].start + k].is_separated()) pending.emplace_back(f, k);
    if (pending.empty()) return {};

    std::vector<Buckets> members(factors.size());
    workers.run(std::ssize(factors), 4 * double(count * std::ssize(factors)), [&](Index f) {
        members[f] =
            Buckets(count, factors[f].levels, [&](Index i) { return factors[f].codes[i]; });
    });
    while (!pending.empty()) {
        const auto [f, k] = pending.back();
        pending.pop_back();
        for (const Index i : members[f][k]) {
            for (Index g = 0; g < std::ssize(factors); ++g) {
                Level& level = levels[factors[g].start + factors[g].codes[i]];
                const bool was_separated = level.is_separated();
                tally(level, i, -1);
                if (!was_separated && level.is_separated())
                    pending.emplace_back(g, factors[g].codes[i]);
            }
            resists[i] = 0;
        }
    }
    return tabulate(count, workers, [&](Index i) { return resists[i] != 0 ? rows.weight(i) : 0; });
}

/// The weights without the singletons: each row that is the only observation of a level, until no
/// such row is left. Empty if there is none.
inline Vector drop_singletons(const Rows& rows, const std::vector<Codes>& factors,
                              Workers& workers) {
    // Where one row is left, the exclusive or of a level's rows names it.
    struct Level {
        std::uint32_t observations = 0;
        std::uint32_t rows = 0;
    };
    std::vector<Level> levels(factors.back().start + factors.back().levels);
    workers.run(std::ssize(factors), 2 * double(rows.count() * std::ssize(factors)), [&](Index f) {
        Level* own = &levels[factors[f].start];
        for (Index i = 0, end = rows.count(); i < end; ++i) {
            if (rows.weight(i) == 0) continue;
            own[factors[f].codes[i]].observations += rows.repeats(i) > 1 ? 2 : 1;
            own[factors[f].codes[i]].rows ^= std::uint32_t(i);
        }
    });
    Indices pending;
    for (Index j = 0; j < std::ssize(levels); ++j)
        if (levels[j].observations == 1) pending.push_back(j);
    Vector weights =
        tabulate(pending.empty() ? 0 : rows.count(), [&](Index i) { return rows.weight(i); });
    while (!pending.empty()) {
        const Level lone = levels[pending.back()];
        pending.pop_back();
        if (lone.observations == 0) continue;
        weights[lone.rows] = 0;
        for (const Codes& factor : factors) {
            const Index j = factor.start + factor.codes[lone.rows];
            levels[j].rows ^= lone.rows;
            if (--levels[j].observations == 1) pending.push_back(j);
        }
    }
    return weights;
}

/// Union-find on a factor's levels. A set is named by its least level.
struct LevelSets {
    explicit LevelSets(Index levels) : parents(levels) {
        std::iota(parents.begin(), parents.end(), 0);
    }

    std::int32_t root(std::int32_t level) {
        while (parents[level] != level) level = parents[level] = parents[parents[level]];
        return level;
    }
    /// Whether they were apart.
    bool join(std::int32_t a, std::int32_t b) {
        if (parents[a] == parents[b]) return false;
        a = root(a);
        b = root(b);
        parents[std::max(a, b)] = std::min(a, b);
        return a != b;
    }

    std::vector<std::int32_t> parents;
};

/// The connected sets of two factors' levels, where a row with weight links its two.
/// In each set, raising one factor's effects and lowering the other's changes no row.
struct ConnectedSets {
    /// The search ends early if the second's `present` levels, those with weight, are all in one
    /// set.
    ConnectedSets(const Codes& first, const Codes& second, const Rows& rows, Index present)
        : of_first(first.levels, -1), of_second(second.levels) {
        LevelSets sets(second.levels);  // Each of the first's levels keeps one that it has met.
        // Rows in the order of time would link the last levels last, so runs of them come from all
        // over.
        constexpr Index run = 512;
        const Index runs = std::bit_ceil(std::size_t(rows.count() / run + 1));
        const Index leap = Index(0.618 * double(runs)) | 1;
        for (Index k = 0; k < runs && present > 0; ++k)
            for (Index i = k * leap % runs * run, end = std::min(i + run, rows.count()); i < end;
                 ++i) {
                if (rows.weights && rows.weights[i] == 0) continue;
                std::int32_t& met = of_first[first.codes[i]];
                const std::int32_t own = second.codes[i];
                met = met < 0 ? own : met;
                if (!sets.join(met, own) || --present > 1) continue;
                std::ranges::fill(of_first, own);
                present = 0;
                break;
            }
        for (std::int32_t level = 0; level < second.levels; ++level)
            of_second[level] = sets.root(level);
        std::vector<char> has_rows(second.levels);
        for (std::int32_t& set : of_first)
            if (set >= 0) count += Index(std::exchange(has_rows[set = of_second[set]], 1) == 0);
    }

    /// Each level's set, which is named by a level of the second factor. One without rows may have
    /// any, or -1.
    std::vector<std::int32_t> of_first, of_second;
    Index count = 0;
};

/// Whether each level's rows with weight lie in one cluster.
inline bool is_nested(const Codes& factor, const std::int32_t* clusters, const Rows& rows) {
    std::vector<std::int32_t> homes(factor.levels, -1);
    for (Index i = 0, end = rows.count(); i < end; ++i) {
        if (rows.weight(i) == 0) continue;
        const std::int32_t home = std::exchange(homes[factor.codes[i]], clusters[i]);
        if (home >= 0 && home != clusters[i]) return false;
    }
    return true;
}

}  // namespace aamd::detail
