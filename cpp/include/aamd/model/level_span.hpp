#pragma once

#include <deque>
#include <random>

#include "aamd/model/levels.hpp"

// The span of some factors' columns. It is found exactly, in the integers modulo a prime.
namespace aamd::detail {

inline constexpr std::int64_t mark_modulus = (std::int64_t(1) << 31) - 1;

struct LevelSpan {
    Index rank = 0;
    /// For each factor, a mark for each level: a random move of the effects that changes no row. So
    /// a new row is in the span if its marks add up to a multiple of the modulus, and else only by
    /// a chance of one in that many. Empty if every combination of the levels is in the span.
    std::vector<std::vector<std::int32_t>> marks{};
};

/// Gaussian elimination on the equations "a row's effects add up to 0". A row with one level that
/// is not yet reached defines that level, and a row with none may remove a free one. Taking the
/// rows in that order keeps the free levels few, and the marks show at once that most rows say
/// nothing new.
class LevelElimination {
public:
    /// `unreached` has the number of factors for each row, or 0 for one without weight.
    LevelElimination(std::vector<Codes> factors, std::vector<std::int16_t> unreached,
                     Workers& workers)
        : factors_(std::move(factors)),
          members_(factors_.size()),
          unreached_(std::move(unreached)),
          budget_(least_budget + row_budget * std::ssize(unreached_)) {
        Index count = 0;
        for (Codes& factor : factors_) count = (factor.start = count) + factor.levels;
        levels_.resize(count);
        workers.run(
            std::ssize(factors_), 5 * double(unreached_.size() * factors_.size()), [&](Index f) {
                members_[f] = Buckets(std::ssize(unreached_), factors_[f].levels, [&](Index i) {
                    return unreached_[i] > 0 ? factors_[f].codes[i] : -1;
                });
            });
    }

    /// None if the elimination fills in too much.
    std::optional<LevelSpan> run() {
        for (Index row = 0; row < std::ssize(unreached_) && budget_ > 0; ++row) {
            if (unreached_[row] > 0) waiting_.push_back(std::int32_t(row));
            while (budget_ > 0 && !(ready_.empty() && waiting_.empty())) take_next();
        }
        LevelSpan span{rank_};
        if (free_ == std::ssize(factors_) - 1 && budget_ > 0) return span;
        for (const Codes& factor : factors_) {
            auto& marks = span.marks.emplace_back(factor.levels);
            for (Index k = 0; k < factor.levels && budget_ > 0; ++k)
                marks[k] = std::int32_t(mark_of(factor.start + k));
        }
        return budget_ > 0 ? std::optional(std::move(span)) : std::nullopt;
    }

private:
    /// How many terms may be added up: in all, and more for each row.
    static constexpr Index least_budget = 3'000'000;
    static constexpr Index row_budget = 5;

    struct Term {
        std::int32_t level, factor;
    };
    enum class State : std::uint8_t { unreached, free, defined };
    /// A defined level is the sum of its terms. Its mark holds until a free level is removed.
    struct Level {
        std::int32_t mark = 0;
        std::int32_t removals = 0;  // When the mark was made; of a free level, its age.
        std::int32_t first = 0, last = 0;
        State state = State::unreached;
        bool is_resolved = false;  // Its terms were all free when the mark was made.
    };
    static std::int64_t inverse(std::int64_t value) {
        std::int64_t result = 1;  // By Fermat's little theorem.
        for (std::int64_t power = mark_modulus - 2; power > 0;
             power /= 2, value = value * value % mark_modulus)
            if (power % 2 == 1) result = result * value % mark_modulus;
        return result;
    }

    Index level_of(Index f, Index row) const { return factors_[f].start + factors_[f].codes[row]; }

    /// Defines a level by a ready row. If there is none, frees a level of a row that is nearly
    /// ready.
    void take_next() {
        const bool is_ready = !ready_.empty();
        const Index row = is_ready ? ready_.front() : waiting_.back();
        if (is_ready) ready_.pop_front();
        if (!is_ready && unreached_[row] < 2) waiting_.pop_back();
        if (unreached_[row] < (is_ready ? 1 : 2)) return;
        Index own = std::ssize(factors_) - 1;
        while (levels_[level_of(own, row)].state != State::unreached) --own;
        Level& level = levels_[level_of(own, row)];
        if (is_ready) {
            std::int64_t sum = 0;
            for (Index f = 0; f < std::ssize(factors_); ++f)
                sum += f == own ? 0 : mark_modulus - mark_of(level_of(f, row));
            level = {std::int32_t(sum % mark_modulus), removals_, std::int32_t(terms_.size()), 0,
                     State::defined};
            for (Index f = 0; f < std::ssize(factors_); ++f)
                if (f != own) terms_.push_back({std::int32_t(level_of(f, row)), mark_modulus - 1});
            level.last = std::int32_t(terms_.size());
            ++rank_;
        } else {
            level = {.mark = std::int32_t(random_() % mark_modulus),
                     .removals = ++age_,
                     .state = State::free};
            ++free_;
        }
        reach(own, factors_[own].codes[row]);
    }

    void reach(Index f, Index code) {
        for (const std::int32_t row : members_[f][code]) {
            const int left = --unreached_[row];
            if (left == 2) waiting_.push_back(row);
            if (left == 1) ready_.push_back(row);
            // One free level for each further factor is the least that any rows leave.
            if (left == 0 && free_ >= std::ssize(factors_) && budget_ > 0) impose(row);
        }
    }

    /// If a row's effects need not add up to 0, it defines the youngest free level in them.
    void impose(Index row) {
        std::int64_t sum = 0;
        for (Index f = 0; f < std::ssize(factors_); ++f) sum += mark_of(level_of(f, row));
        if (sum % mark_modulus == 0) return;
        std::vector<Term> equation;
        for (Index f = 0; f < std::ssize(factors_); ++f) {
            resolve(level_of(f, row));
            equation.push_back({std::int32_t(level_of(f, row)), 1});
        }
        if (budget_ <= 0) return;
        equation = in_free_levels(equation);
        const auto pivot = std::ranges::max_element(
            equation, {}, [&](Term term) { return levels_[term.level].removals; });
        const Term removed = *pivot;
        equation.erase(pivot);
        const std::int64_t scale = mark_modulus - inverse(removed.factor);
        for (Term& term : equation) term.factor = std::int32_t(term.factor * scale % mark_modulus);
        ++removals_;
        define(removed.level, equation);
        ++rank_;
        --free_;
    }

    bool is_current(const Level& level) const {
        return level.state != State::defined || level.removals == removals_;
    }
    bool is_resolved(const Level& level) const {
        return level.state != State::defined || (level.is_resolved && is_current(level));
    }

    std::int64_t mark_of(Index j) {
        if (!is_current(levels_[j])) resolve(j);
        return levels_[j].mark;
    }

    /// Rewrites a level in free ones, after all that it depends on.
    void resolve(Index target) {
        for (stack_.assign(1, target); !stack_.empty() && budget_ > 0;) {
            const Index j = stack_.back();
            const std::size_t depth = stack_.size();
            const std::span own(terms_.data() + levels_[j].first, terms_.data() + levels_[j].last);
            const bool is_done = is_resolved(levels_[j]);
            for (const Term term : is_done ? own.first(0) : own)
                if (!is_resolved(levels_[term.level])) stack_.push_back(term.level);
            if (stack_.size() > depth) continue;
            if (!is_done) define(j, in_free_levels(own));
            stack_.pop_back();
        }
    }

    /// A sum of resolved levels.
    std::vector<Term> in_free_levels(std::span<const Term> sum) {
        std::vector<Term> all;
        for (const Term outer : sum) {
            const Level& level = levels_[outer.level];
            if (level.state == State::free) all.push_back(outer);
            for (Index k = level.first; k < level.last; ++k)
                all.push_back({terms_[k].level, std::int32_t(std::int64_t(terms_[k].factor) *
                                                             outer.factor % mark_modulus)});
        }
        budget_ -= std::ssize(all) + 1;
        std::ranges::sort(all, {}, &Term::level);
        for (std::size_t k = 1; k < all.size(); ++k)
            if (all[k].level == all[k - 1].level)
                all[k].factor = std::int32_t(
                    (std::int64_t(all[k].factor) + std::exchange(all[k - 1].factor, 0)) %
                    mark_modulus);
        std::erase_if(all, [](Term term) { return term.factor == 0; });
        return all;
    }

    void define(Index j, const std::vector<Term>& sum) {
        std::int64_t mark = 0;
        for (const Term term : sum)
            mark = (mark + std::int64_t(term.factor) * levels_[term.level].mark) % mark_modulus;
        levels_[j] = {std::int32_t(mark),
                      removals_,
                      std::int32_t(terms_.size()),
                      std::int32_t(terms_.size() + sum.size()),
                      State::defined,
                      true};
        terms_.insert(terms_.end(), sum.begin(), sum.end());
        if (terms_.size() > std::size_t(mark_modulus / 2)) budget_ = 0;
    }

    std::vector<Codes> factors_;
    std::vector<Buckets> members_;         // The rows with weight, level by level.
    std::vector<std::int16_t> unreached_;  // Of each row's levels.
    std::vector<Level> levels_;
    std::vector<Term> terms_;
    std::deque<std::int32_t> ready_;
    std::vector<std::int32_t> waiting_;
    Indices stack_;
    std::mt19937_64 random_;  // With its default seed, since fits must repeat.
    Index budget_;
    Index rank_ = 0;
    Index free_ = 0;
    std::int32_t removals_ = 0;
    std::int32_t age_ = 0;
};

/// How many levels have rows with weight.
inline Index present_levels(const Codes& factor, const Rows& rows) {
    std::vector<char> is_present(factor.levels);
    for (Index i = 0, end = rows.count(); i < end; ++i)
        if (rows.weight(i) > 0) is_present[factor.codes[i]] = 1;
    return std::ranges::count(is_present, 1);
}

/// The place of a later factor whose effects are all equal in any move that changes no row, or 0 if
/// none is found. Two rows that agree in all factors but one tie their levels of that one, and tied
/// levels then agree (Weeks and Williams, 1964). Each row is set against the last of its first
/// level.
inline Index tied_factor(const std::vector<Codes>& factors, const Rows& rows, Indices classes) {
    constexpr int most_passes = 2;
    const Index count = std::ssize(factors);
    if (classes.back() == 1) return count - 1;
    std::vector<LevelSets> sets;
    for (Index f = 1; f < count; ++f) sets.emplace_back(factors[f].levels);
    std::vector<std::int32_t> last(factors[0].levels * (count - 1), -1);
    for (int pass = 0; pass < most_passes; ++pass)
        for (Index i = 0, end = rows.count(); i < end; ++i) {
            if (rows.weight(i) == 0) continue;
            std::int32_t* seen = &last[factors[0].codes[i] * (count - 1)];
            Index differing = 0;
            Index own = 0;
            std::int32_t other = 0;
            for (Index f = 1; f < count; ++f) {
                const std::int32_t set = sets[f - 1].root(factors[f].codes[i]);
                const std::int32_t before = std::exchange(seen[f - 1], set);
                if (before < 0 || sets[f - 1].root(before) == set) continue;
                ++differing;
                own = f;
                other = before;
            }
            if (differing != 1) continue;
            sets[own - 1].join(other, seen[own - 1]);
            if (--classes[own] == 1) return own;
        }
    return 0;
}

/// With a constant. Where the elimination gives up, only the two largest factors are checked
/// against each other, which may give too high a rank.
inline LevelSpan span_of_levels(const std::vector<Codes>& factors, const Rows& rows,
                                Workers& workers) {
    Indices order = ordered_by(all_indices(std::ssize(factors)),
                               [&](Index f) { return -double(factors[f].levels); });
    std::vector<Codes> sorted;
    for (const Index f : order) sorted.push_back(factors[f]);
    Indices present(factors.size());
    workers.run(std::ssize(factors), double(rows.count() * std::ssize(factors)),
                [&](Index k) { present[k] = present_levels(sorted[k], rows); });
    // The rank if only a constant can pass from one factor to another.
    LevelSpan span{std::accumulate(present.begin(), present.end(), 1 - std::ssize(factors))};
    for (Index k = 0; order.size() > 2 && (k = tied_factor(sorted, rows, present)) > 0;) {
        order.erase(order.begin() + k);
        sorted.erase(sorted.begin() + k);
        present.erase(present.begin() + k);
    }
    if (order.size() < 2) return span;

    std::optional<LevelSpan> rest;
    if (order.size() > 2) {
        std::vector<std::int16_t> unreached(rows.count());
        for (Index i = 0; i < std::ssize(unreached); ++i)
            unreached[i] = std::int16_t(rows.weight(i) > 0 ? order.size() : 0);
        rest = LevelElimination(sorted, std::move(unreached), workers).run();
    }
    if (!rest) {
        ConnectedSets sets(sorted[0], sorted[1], rows, present[1]);
        present.resize(2);
        rest = {present[0] + present[1] - sets.count};
        for (std::int32_t& set : sets.of_second) set = -set;
        if (sets.count != 1) rest->marks = {std::move(sets.of_first), std::move(sets.of_second)};
    }
    span.rank +=
        rest->rank - std::accumulate(present.begin(), present.end(), 1 - std::ssize(present));
    if (rest->marks.empty()) return span;
    for (const Codes& factor : factors) span.marks.emplace_back(factor.levels);
    for (std::size_t k = 0; k < rest->marks.size(); ++k)
        span.marks[order[k]] = std::move(rest->marks[k]);
    return span;
}

/// Whether the factors' indicators are independent. A row in no column has a level apart.
inline bool are_independent(std::vector<Codes> factors, const Rows& rows, Workers& workers) {
    std::erase_if(factors, [](const Codes& factor) { return factor.values != nullptr; });
    if (factors.size() < 2) return true;
    std::vector<std::vector<std::int32_t>> codes(factors.size());
    Index columns = 0;
    bool lacks_constant = true;
    for (std::size_t f = 0; f < factors.size(); ++f) {
        bool has_rest = false;
        codes[f].resize(rows.count());
        for (Index i = 0; i < std::ssize(codes[f]); ++i) {
            codes[f][i] = factors[f].codes[i] + 1;
            has_rest = has_rest || (codes[f][i] == 0 && rows.weight(i) > 0);
        }
        lacks_constant = lacks_constant && has_rest;
        columns += factors[f].levels++;
        factors[f].codes = codes[f].data();
    }
    return span_of_levels(factors, rows, workers).rank == columns + Index(lacks_constant);
}

}  // namespace aamd::detail
