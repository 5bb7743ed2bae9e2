#pragma once

#include "aamd/design/matrices/duplicates.hpp"
#include "aamd/model/problem.hpp"
#include "aamd/solve/maps/cost_model.hpp"

namespace aamd::detail {

/// The coordinates for a round, in increasing order and without the intercepts.
struct Selection {
    Indices coordinates;  ///< The support, and those nearest to entering it.
    Indices needed;       ///< Those of them that the round cannot do without.
    Index support = 0;
    Index violators = 0;
    double violation = 0;
    bool last = false;  ///< So few violators are left that this round may end the run.
    bool takes_all = false;
};

/// Picks working sets from the gradient.
class Selector {
public:
    /// Equal columns' slopes differ by this share.
    static constexpr double slope_rounding = 1e-11;

    /// `ahead` also takes in what the next points of a path will want.
    Selection choose(const Problem& problem, const Vector& x, const Vector& gradient,
                     const DenseAccount& account, bool ahead) {
        const Shape& shape = problem.shape();
        const Index first = first_size(shape);
        Selection choice;
        // One Gram matrix of a few columns ends the run; growing it would read the rows each time.
        choice.takes_all = shape.quadratic && !shape.precomputed && first == shape.size();
        Indices near = problem.regularizer().penalty()->near_entry(
            x, gradient, choice.takes_all ? 0 : near_entry);
        const ModelPenalty& terms = problem.regularizer().terms();
        if (!choice.takes_all)
            drop_duplicates(problem, near, ahead, [&](Index j, Index leader) {
                return x[j] == 0 &&
                       std::abs(gradient[j]) * terms.term(leader).l1 <=
                           std::abs(gradient[leader]) * terms.term(j).l1 * (1 + slope_rounding);
            });
        const Regularizer part(problem.regularizer(), near);
        const ModelPenalty& penalty = part.terms();
        const Vector values = gather(x, near);
        const Vector slopes = gather(gradient, near);
        const Vector roots = tabulate(values.size(), [&](Index k) {
            return std::sqrt(problem.columns().inverse_curvatures[near[k]]);
        });
        Vector residuals = slopes;
        part.complete(values, residuals);
        choice.violation =
            sum_over(values.size(), [&](Index k) { return square(residuals[k] * roots[k]); });

        Vector ratios(values.size());  // Of each slope to its L1 strength.
        Vector scores(values.size());
        penalty.each_part(
            [&](Index k) {
                const ScalarPenalty term = penalty.term(k);
                const bool is_open = slopes[k] < 0 ? term.upper > 0 : term.lower < 0;
                ratios[k] = is_open && slopes[k] != 0 ? std::abs(slopes[k]) / term.l1 : 0;
                if (values[k] != 0 || term.smooth_at(0)) ratios[k] = in_support;
                scores[k] = (std::abs(slopes[k]) - term.l1) * roots[k];
            },
            [&](const auto& norm) {
                const double ratio = norm.value(values) > 0 ? in_support : norm.dual_norm(slopes);
                double unit = 0;
                for (const Index k : norm.members()) unit += penalty.term(k).l1 * roots[k];
                for (const Index k : norm.members()) {
                    ratios[k] = ratio;
                    scores[k] = (ratio - 1) * unit / double(norm.members().size());
                }
            });
        Indices slots;
        Indices candidates;
        Index& violators = choice.violators;
        for (Index k = 0; k < std::ssize(near) && near[k] < shape.coefficients(); ++k) {
            if (ratios[k] == in_support || choice.takes_all) {
                slots.push_back(k);
            } else if (ratios[k] > 0) {
                candidates.push_back(k);
                violators += Index(ratios[k] > 1);
            }
        }
        const Index size = choice.support = std::ssize(slots);
        const bool is_cheap =
            shape.sparse && shape.cost.sweep < infinity && account.trusts_sweeps();
        const Index room =
            is_cheap ? std::max({swept_growth * size, swept_first, first}) : std::max(size, first);
        const Index spare = (ahead ? 2 : 1) * (size / support_per_spare + least_spare);
        for (const Index k :
             largest(std::move(candidates), std::min(room, 2 * violators + spare), scores))
            slots.push_back(k);
        sort(slots);
        penalty.complete_groups(slots);
        for (const Index k : slots) {
            choice.coordinates.push_back(near[k]);
            if (ratios[k] == in_support || ratios[k] > at_entry) choice.needed.push_back(near[k]);
        }
        choice.last = double(violators) <=
                      (ahead ? last_share_ahead : last_share) * double(size) + last_spare;
        return choice;
    }

    /// Under plain L1, one of a set of equal columns can do the work of all. Another is dropped
    /// only while it `is_led`: zero, with a slope no steeper than that one's. So a false match
    /// costs a round at most.
    template <class IsLed>
    void drop_duplicates(const Problem& problem, Indices& near, bool on_path, const IsLed& is_led) {
        const Shape& shape = problem.shape();
        const ModelPenalty& penalty = *problem.regularizer().penalty();
        const Matrix* matrix = problem.likelihood().matrix();
        const bool is_worth_a_pass =
            shape.sparse || !leaders_.empty() || (on_path && shape.cost.pass <= cheap_dense_pass);
        if (!matrix || !is_worth_a_pass || shape.features < shape.rows || penalty.has_groups() ||
            penalty.has_bounds())
            return;
        const Vector& ridge = problem.regularizer().ridge();
        if (near.empty() || ridge[near.front()] > 0) return;
        if (leaders_.empty()) {
            Vector rank(shape.features);
            for (Index j = 0; j < shape.features; ++j)
                rank[j] =
                    problem.columns().norms[j * shape.width] / penalty.term(j * shape.width).l1;
            leaders_ = find_duplicates(*matrix, rank, problem.workers()).leaders;
        }
        std::erase_if(near, [&](Index j) {
            if (j >= shape.coefficients() || ridge[j] > 0) return false;
            const Index leader = shape.width == 1
                                     ? leaders_[j]
                                     : leaders_[j / shape.width] * shape.width + j % shape.width;
            return leader != j && penalty.term(leader).l1 > 0 && is_led(j, leader);
        });
    }

private:
    /// A coordinate is a candidate once its slope is this share of its L1 strength, and is needed
    /// beyond `at_entry`.
    static constexpr double near_entry = 0.8;
    static constexpr double at_entry = 0.995;
    static constexpr double in_support = -1;
    /// The first working set has between these many coordinates, unless it takes them all, which it
    /// does if that costs under `all_for` times as much as a round on the smallest.
    static constexpr Index smallest_first = 16;
    static constexpr Index largest_first = 128;
    static constexpr double all_for = 6;
    /// A working set doubles. Sweeps over sparse columns spend little on zeros, so
    /// theirs start larger and add this many times the support.
    static constexpr Index swept_first = 512;
    static constexpr Index swept_growth = 4;
    /// It takes twice the violators and some spares, which are doubled on a path.
    static constexpr Index support_per_spare = 8;
    static constexpr Index least_spare = 4;
    /// A round may be the last if the violators are this share of the support, and a few more.
    static constexpr double last_share = 0.1;
    static constexpr double last_share_ahead = 0.5;
    static constexpr double last_spare = 8;
    /// Dense columns are seldom equal, so only a path looks for that, in up to so many nanoseconds.
    static constexpr double cheap_dense_pass = 1e6;

    /// As many coordinates as add about one round's fixed cost; all of them if that is not much
    /// more.
    static Index first_size(const Shape& shape) {
        const double budget =
            dense_map_cost(shape, smallest_first) + shape.cost.pass + costs::negligible;
        if (shape.size() < shape.rows && dense_map_cost(shape, shape.size()) < all_for * budget)
            return shape.size();
        Index size = smallest_first;
        while (size < largest_first && size < shape.rows &&
               dense_map_cost(shape, 2 * size) < budget)
            size *= 2;
        return size;
    }

    Indices leaders_;
};

/// Each coordinate's slope over its L1 strength, or its group's dual norm: the largest over the
/// lanes, whose penalties are this one times their `strengths`. Above 1, a zero must move.
template <Index Lanes>
Vector entry_ratios(const ModelPenalty& penalty, const Vector& gradient, const double* strengths) {
    std::array<double, Lanes> inverses{};
    for (Index l = 0; l < Lanes; ++l) inverses[l] = 1 / strengths[l];
    const auto largest = [&](const double* sizes) {
        double most = 0;
        for (Index l = 0; l < Lanes; ++l) most = std::max(most, std::abs(sizes[l]) * inverses[l]);
        return most;
    };
    Vector ratios(penalty.size());
    penalty.each_part(
        [&](Index j) { ratios[j] = largest(&gradient[j * Lanes]) / penalty.term(j).l1; },
        [&](const auto& norm) {
            std::array<double, Lanes> sizes{};
            for (const Index j : norm.members())
                for (Index l = 0; l < Lanes; ++l)
                    sizes[l] += square(gradient[j * Lanes + l] / penalty.term(j).l1);
            for (double& size : sizes) size = std::sqrt(size);
            const double ratio = largest(sizes.data());
            for (const Index j : norm.members()) ratios[j] = ratio;
        });
    return ratios;
}

/// The support, and the other weights whose ratios exceed `least`, or the worst of those.
inline Indices choose_by_ratios(const Problem& problem, Selector& selector, const Indices& support,
                                Vector ratios, double least) {
    // Beside its support, a set takes up to this many times as many, or this number.
    constexpr Index growth = 2;
    constexpr Index least_room = 200;
    for (const Index j : support) ratios[j] = infinity;
    Indices chosen;
    for (Index j = 0; j < problem.shape().coefficients(); ++j)
        if (ratios[j] > least && problem.columns().inverse_curvatures[j] > 0) chosen.push_back(j);
    selector.drop_duplicates(problem, chosen, true, [&](Index j, Index leader) {
        return ratios[j] < infinity && ratios[j] <= ratios[leader] * (1 + Selector::slope_rounding);
    });
    const Index kept = std::ranges::count(ratios, infinity);  // With the unpenalized ones.
    chosen = largest(std::move(chosen), kept + std::max(growth * kept, least_room), ratios);
    problem.regularizer().terms().complete_groups(chosen);
    return chosen;
}

}  // namespace aamd::detail
