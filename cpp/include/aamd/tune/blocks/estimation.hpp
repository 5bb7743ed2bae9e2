#pragma once

#include <random>

#include "aamd/tune/blocks/marginal.hpp"

namespace aamd::detail {

/// The searches that find the variances.
class VarianceSearch {
public:
    VarianceSearch(const BlockPattern& pattern, BlockNewton& newton, Variances& variances,
                   Marginal& marginal, Search::Report report)
        : pattern_(&pattern),
          design_(&pattern.design),
          newton_(&newton),
          variances_(&variances),
          marginal_(&marginal),
          report_(std::move(report)) {}

    /// Refuses variances that change the rows' covariance only as others do, or only as the free
    /// coefficients change their means. Their information is then singular whatever y is, so it is
    /// taken at random ys.
    void check_identified() const {
        constexpr double least_share = 1e-9;
        constexpr Index enough_draws = 50;  // Times the levels.
        const Index groups = std::ssize(design_->groups);
        variances_->set(marginal_->start(), true);
        if (groups == 0 || !newton_->predict(variances_->factor())) return;
        const Range all{0, variances_->blocks[groups - 1].parameters.end};
        Dense information = Dense::Zero(variances_->count(), variances_->count());
        Vector sizes = Vector::Zero(all.end);
        std::minstd_rand bits(1);
        const Index fewest =
            std::ranges::min(design_->groups, {}, &BlockDesign::Group::levels).levels;
        for (Index draw = 0; draw <= all.end && draw * fewest < enough_draws; ++draw) {
            const Vector noise = tabulate(design_->size, [&](Index j) {
                return j < design_->random ? double(bits()) / std::minstd_rand::max() - 0.5 : 0;
            });
            std::vector<Vector> directions, sweeps;
            const Dense own = marginal_->average_information(
                noise - newton_->factor().solve(noise, design_->size), design_->size, directions,
                sweeps);
            add_scaled(1, own.data(), information.data(), own.size());
            for (Index a = 0; a < all.end; ++a)
                sizes[a] += double(variances_->blocks[variances_->parameters[a].block].levels);
        }
        const Indices lost =
            dependent_columns(part_of(information, all, all),
                              sizes * square(least_share * 1e3) +
                                  diagonal_of(information).head(all.end) * least_share);
        if (lost.empty()) return;
        reject_grouping(
            "the data cannot identify the variances of {column}: the fixed terms or other random "
            "effects already span those effects, or a slope's variable hardly varies within its "
            "levels. Leave one out",
            design_->groups[variances_->parameters[lost[0]].block].number);
    }

    /// It is `exact` as a Search is.
    Search::Outcome run(bool is_quadratic, bool exact) {
        Vector start = marginal_->start();
        const bool approaches = !is_quadratic && !design_->smooths.empty();
        if (approaches) approach(start);
        Search::Outcome best = Search(*marginal_, report_).run(start, exact);
        if (approaches && best.status == Status::stalled)
            best = Search(*marginal_, report_).run(marginal_->start(), exact);
        for (int round = 0; round < most_restarts && best.status == Status::converged; ++round) {
            const double before = best.value;
            for (const Vector& other : other_basins(best.parameters)) {
                Search::Outcome found = Search(*marginal_, report_).run(other, exact);
                if (*limit_message(found.status) != 0) best.status = found.status;
                if (found.value < best.value - distinct) best = std::move(found);
                if (best.status != Status::converged) break;
            }
            if (best.value == before) break;
        }
        if (best.status == Status::converged) snap_to_zero(best);
        return best;
    }

private:
    static constexpr int most_restarts = 3;
    static constexpr double distinct = 1e-4;  // Values that differ by less are one minimum's.
    /// Variances are scanned if factoring takes fewer nanoseconds than this.
    static constexpr double cheap_scan = 1e5;

    /// Smooths have few coefficients for their rows, so the working model's criterion costs next to
    /// nothing. Its minimum is near the true one.
    void approach(Vector& parameters) {
        constexpr int most_rounds = 8;
        constexpr double near = 0.3;
        constexpr double trusted_move = 0.01;  // The mean square of the rows', in their errors.
        marginal_->set_rough(true);
        for (int round = 0; round < most_rounds; ++round) {
            const Search::Outcome found = Search(*marginal_).run(parameters, false);
            if (found.status != Status::converged) break;
            const double moved = max_abs(found.parameters - parameters);
            marginal_->admit(parameters = found.parameters);
            if (round > 0 && moved < near) break;
            variances_->set(parameters, false);
            if (!newton_->predict(variances_->factor()) ||
                !newton_->descend(trusted_move * double(design_->rows)))
                break;
            // A search can hardly leave 0, and the next model may want it to.
            for (Index a = 0; a < variances_->count(); ++a)
                if (variances_->is_diagonal(a))
                    parameters[a] = std::max(std::abs(parameters[a]), near / 2);
        }
        marginal_->set_rough(false);
    }

    /// Scans each parameter on the working model. Returns the low points beyond a rise, and the far
    /// ends of plateaus, whose ripples the grid and that model may miss.
    std::vector<Vector> other_basins(Vector centre) const {
        constexpr std::array grid{Variances::least, 0.5, 1.0, 1.6, 2.3, 3.0, 3.8, 4.7, 5.7, 7.0};
        constexpr double most_excess = 1;  // The other parameters may still make up so much.
        constexpr double ripple = 0.15;
        constexpr double far = 0.9;
        const bool is_cheap =
            sum_over(design_->stages, [&](Index s) { return pattern_->cost(s); }) +
                std::pow(double(design_->tail_size()), 3) / 10 <
            cheap_scan;
        std::vector<Vector> starts;
        if (!is_cheap && design_->smooths.empty()) return starts;
        marginal_->admit(centre);
        marginal_->set_rough(true);
        const auto value_at = [&](const Vector& parameters) {
            return marginal_->evaluate(parameters, Criterion::Need::value, 0).value;
        };
        const double least = value_at(centre);
        for (Index a = 0; a < variances_->count(); ++a) {
            if (!variances_->is_diagonal(a) ||
                !(is_cheap || variances_->blocks[variances_->parameters[a].block].smooth))
                continue;
            for (const bool upward : {false, true}) {
                Vector trial = centre;
                Vector lowest;
                double last = least;
                double record = least + most_excess;
                for (std::size_t k = 0; k < grid.size() && last < least + 10 * most_excess; ++k) {
                    const double r = grid[upward ? k : grid.size() - 1 - k];
                    if ((r > std::abs(centre[a])) != upward) continue;
                    trial[a] = std::copysign(r, centre[a]);
                    const double value = value_at(trial);
                    if (value < std::min(last - distinct, record))
                        std::tie(record, lowest) = std::pair(value, trial);
                    const bool is_level =
                        std::abs(r - std::abs(centre[a])) > far && value < least + ripple;
                    if (is_level && record == least + most_excess) lowest = trial;
                    last = value;
                }
                if (lowest.size() > 0) starts.push_back(std::move(lowest));
            }
        }
        marginal_->set_rough(false);
        return starts;
    }

    /// The criterion is even in a diagonal entry, so near a minimum at 0 Newton's last step takes
    /// at least a third of it. An entry below one that is 0 goes the same way, if it does.
    void snap_to_zero(Search::Outcome& outcome) const {
        constexpr double small = 0.05;
        Vector& r = outcome.parameters;
        const auto vanishes = [&](Index a, double least) {
            return std::abs(r[a]) <= 10 * least ||
                   (std::abs(r[a]) < small &&
                    std::abs(r[a]) < 0.7 * std::abs(r[a] - outcome.last_step[a]));
        };
        bool has_vanished = false;
        for (Index a = 0; a < variances_->count(); ++a) {
            if (variances_->is_diagonal(a)) has_vanished = vanishes(a, Variances::least);
            if (has_vanished && vanishes(a, Variances::least)) r[a] = 0;
            if (std::abs(r[a]) >= Variances::most) outcome.status = Status::stalled;
        }
        for (Index a = variances_->count(); a < marginal_->logarithms(); ++a)
            if (vanishes(a, Theta::least / 5)) r[a] = Theta::least;
        for (Index a = 0; a < variances_->count() && !outcome.companion_slopes.empty(); ++a)
            if (is_column_zero(r, a)) uncouple(a, outcome);
    }

    bool is_column_zero(const Vector& r, Index a) const {
        const std::vector<Variances::Parameter>& all = variances_->parameters;
        return all_over(variances_->count(), [&](Index b) {
            return all[b].block != all[a].block || all[b].column != all[a].column || r[b] == 0;
        });
    }

    /// All is even in a column of T, so its mixed derivatives vanish at 0. They were measured
    /// beside it, where a very flat criterion makes them count.
    static void uncouple(Index a, Search::Outcome& outcome) {
        for (Index b = 0; b < outcome.hessian.rows(); ++b)
            if (b != a) outcome.hessian(a, b) = outcome.hessian(b, a) = 0;
        Dense& slope = outcome.companion_slopes[a];
        std::fill_n(slope.data(), slope.size(), 0);
    }

    const BlockPattern* pattern_;
    const BlockDesign* design_;
    BlockNewton* newton_;
    Variances* variances_;
    Marginal* marginal_;
    Search::Report report_;
};

}  // namespace aamd::detail
