#pragma once

#include "aamd/optimize/step/driver.hpp"
#include "aamd/proof/tolerance.hpp"
#include "aamd/solve/lanes/lane_loss.hpp"

namespace aamd::detail {

/// Several points of a path on one working set, as one problem: the sum of theirs. It takes
/// one-step stages in its Hessian, whose prox is solved by conjugate gradients.
///
/// Its slots are the intercepts, the coordinates in no group, and then group after group. A point
/// has the lanes of each slot side by side.
class LaneSet final : public Objective, public Driver, DualMap {
public:
    using Floats = lanes::Floats;

    /// The lanes have `whole`'s regularizer times their `strengths`. `chosen` are in increasing
    /// order, with whole groups and no intercept.
    LaneSet(const Problem& whole, LaneSource& source, const Indices& chosen,
            const lanes::Each& strengths, const Tolerance& tolerance, const Clock& clock)
        : whole_(&whole),
          strengths_(strengths),
          tolerance_(&tolerance),
          clock_(clock),
          intercepts_(whole.shape().intercepts()),
          coordinates_(arrange(chosen)),
          l1_(tabulate(size(),
                       [&](Index s) { return whole.regularizer().term(coordinates_[s]).l1; })),
          ridge_(gather(whole.regularizer().ridge(), coordinates_)),
          scales_(choose_scales()),
          penalty_(spread_penalty()),
          loss_(source.select(coordinates_, scales_)),
          slots_(size()) {}

    Index size() const { return std::ssize(coordinates_); }
    const Indices& coordinates() const { return coordinates_; }
    const ModelPenalty& penalty() const { return penalty_; }
    LaneLoss& loss() { return *loss_; }
    /// Of the last evaluation.
    const LaneLoss::EachSums& sums() const { return sums_; }

    /// Rough nanoseconds of an iteration of conjugate gradients, and of all so far.
    double iteration_cost() const {
        return loss_->product_cost() + costs::lane_iteration * double(size());
    }
    double work() const { return work_; }
    /// The steps end once their iterations have cost this much.
    void set_budget(double budget) { budget_ = budget; }

    double operator()(const Vector& x, Vector& gradient) override {
        sums_ = loss_->evaluate(x, gradient);
        evaluated_ = x;
        work_ += loss_->evaluation_cost();
        const Vector& norms = whole_->columns().norms;
        ridge_values_ = sizes_ = {};
        for (Index s = 0; s < size(); ++s) {
            for (Index l = 0, p = s * lanes::count; l < lanes::count; ++l, ++p) {
                const double slope = strengths_[l] * ridge_[s] * x[p];
                gradient[p] += slope;
                ridge_values_[l] += slope * x[p] / 2;
                sizes_[l] += norms[coordinates_[s]] * std::abs(x[p]);
            }
        }
        double value = noise_ = 0;
        for (Index l = 0; l < lanes::count; ++l) {
            value += sums_[l].value + ridge_values_[l];
            noise_ += 2 * epsilon * std::sqrt(sums_[l].slope_square) * sizes_[l];
        }
        return value;
    }
    double value_noise() const override { return noise_; }

    /// Measures the step's point, and says whether each lane's gap is likely to meet the tolerance.
    /// advance() needs this first.
    bool seems_done(const Step& step) {
        const Iterate& point = step.point();
        revisit(point.x);
        set_slots(point, step.total_gradient());
        solver_.emplace(*loss_, terms_, slots_);
        set_goals();
        return !lanes::any(solver_->open(goals_));
    }

    /// The next step leaves at least this share of the squared violation.
    void set_least_share(double share) { least_share_ = share; }

    bool advance(Step& step) override {
        ProjectedCg::Violation aims = goals_;
        aims.largest *= aim_margin;
        aims.conjugate *= aim_margin * aim_margin;
        for (Index l = 0; l < lanes::count; ++l) {
            // Newton's model is good for a share of the violation in proportion to that itself.
            const double first = solver_->violation().square[l];
            const double model =
                whole_->shape().quadratic
                    ? 0
                    : std::fmin(model_error * first * square(units_[l]) / decreases_[l],
                                loosest_share);
            aims.square[l] = float(first * std::max({model, single_share, least_share_}));
        }
        const auto most = Index(std::min((budget_ - work_) / iteration_cost(), most_iterations));
        if (most <= 0) return false;
        work_ += double(solver_->solve(aims, most, whole_->workers(), clock_)) * iteration_cost();
        return step.advance_alone(*this, 1);
    }
    Index patience() const override { return 2; }

    /// Evaluates the step's point after an exact Newton step on the intercepts. That takes their
    /// gradient to rounding, so that the proof needs no pass of its own.
    Vector settled(const Step& step) {
        Vector x = step.point().x;
        const Vector& gradient = step.point().gradient;
        revisit(x);
        if (intercepts_ == 0) return x;
        for (Index l = 0; l < lanes::count; ++l) {
            Vector move =
                tabulate(intercepts_, [&](Index k) { return gradient[k * lanes::count + l]; });
            Cholesky factor;
            factor.factor(loss_->intercept_hessian(l),
                          whole_->shape().family->ties_classes() ? class_jitter : 0,
                          whole_->workers());
            factor.solve(move);
            for (Index k = 0; k < intercepts_; ++k) x[k * lanes::count + l] -= move[k];
        }
        revisit(x);
        return x;
    }

private:
    /// Where a column's rows have lost their curvature, a Newton step has no bound. Damping in
    /// proportion to its subgradient keeps it from moving a predictor by more than this.
    static constexpr float longest_move = 5;
    static constexpr double most_iterations = 1e4;
    /// Shares of the squared violation that a step leaves: at least what single precision allows,
    /// and at most the second.
    static constexpr double single_share = 1e-8;
    static constexpr double loosest_share = 1e-3;
    static constexpr double model_error = 0.1;
    /// Shares of the target for the parts of the gap: the penalty's, the rows', and a ridge's.
    static constexpr double penalty_share = 0.4;
    static constexpr double rows_share = 0.2;
    static constexpr double ridge_share = 0.7;
    /// Conjugate gradients aim this far below the goal, since their gradient drifts.
    static constexpr float aim_margin = 0.7F;
    /// A lane's unit stays above this share of its point, whose squares then fit a float.
    static constexpr double least_unit = 1e-15;
    /// Shifting all classes alike changes nothing, so their intercepts' Hessian is singular.
    static constexpr double class_jitter = 1e-10;

    /// Makes x the point that was evaluated last, which a rejected trial may have replaced.
    void revisit(const Vector& x) {
        Vector gradient;
        if (!is_same(x, evaluated_)) (*this)(x, gradient);
    }

    Indices arrange(const Indices& chosen) {
        const ModelPenalty& penalty = whole_->regularizer().terms();
        Indices slots = coordinates_of({}, whole_->shape());
        for (const Index j : chosen)
            if (penalty.group_of(j) < 0) slots.push_back(j);
        terms_.group_starts = {std::ssize(slots)};
        for (const Index j : chosen) {
            const Index g = penalty.group_of(j);
            if (g < 0 || penalty.groups()[g].front() != j) continue;
            slots.insert(slots.end(), penalty.groups()[g].begin(), penalty.groups()[g].end());
            terms_.group_starts.push_back(std::ssize(slots));
        }
        return slots;
    }

    Index singles() const { return terms_.group_starts.front(); }
    Index groups() const { return std::ssize(terms_.group_starts) - 1; }
    Range members(Index g) const { return {terms_.group_starts[g], terms_.group_starts[g + 1]}; }

    /// They make the curvatures about 1, and a group's norm Euclidean.
    Vector choose_scales() const {
        Vector scales = gather(whole_->columns().inverse_curvatures, coordinates_);
        for (double& scale : scales) scale = std::sqrt(scale);
        for (Index g = 0; g < groups(); ++g) {
            double least = infinity;
            for (Index s = members(g).begin; s < members(g).end; ++s)
                if (scales[s] > 0) least = std::min(least, l1_[s] * scales[s]);
            for (Index s = members(g).begin; s < members(g).end; ++s) scales[s] = least / l1_[s];
        }
        return scales;
    }

    ModelPenalty spread_penalty() const {
        Groups lane_groups;
        for (Index g = 0; g < groups(); ++g) {
            for (Index l = 0; l < lanes::count; ++l, lane_groups.close())
                for (Index s = members(g).begin; s < members(g).end; ++s)
                    lane_groups.members.push_back(s * lanes::count + l);
        }
        return ModelPenalty(
            tabulate(size() * lanes::count,
                     [&](Index p) { return l1_[p / lanes::count] * strengths_[p % lanes::count]; }),
            {}, {}, std::move(lane_groups));
    }

    /// Each lane gets a unit in which its violation is about 1.
    void set_slots(const Iterate& point, const Vector& subgradient) {
        lanes::Each violations{};
        lanes::Each sizes{};
        penalties_ = {};
        for (Index s = 0; s < size(); ++s) {
            const double inverse = 1 / scales_[s];
            const double l1 = s < singles() ? l1_[s] : 0;
            for (Index l = 0, p = s * lanes::count; l < lanes::count; ++l, ++p) {
                violations[l] += square(subgradient[p] * scales_[s]);
                sizes[l] += square(point.x[p] * inverse);
                penalties_[l] += l1 * strengths_[l] * std::abs(point.x[p]);
            }
        }
        for (Index g = 0; g < groups() * lanes::count; ++g)
            penalties_[g % lanes::count] += penalty_.group(g).value(point.x);
        lanes::Each per_unit{};
        for (Index l = 0; l < lanes::count; ++l) {
            const double unit =
                std::max(std::sqrt(violations[l]), least_unit * std::sqrt(sizes[l]));
            per_unit[l] = unit > 0 ? 1 / unit : 1;
            units_[l] = 1 / per_unit[l];
        }
        // The strongest L1 term is 1, times its lane's strength.
        const double strongest = std::max(max_abs(l1_.cwiseProduct(scales_)), tiny);
        terms_.l1.resize(size());
        terms_.ridge.resize(size());
        terms_.l1_strength =
            lanes::floats([&](Index l) { return strongest * strengths_[l] * per_unit[l]; });
        terms_.ridge_strength = lanes::floats([&](Index l) { return strengths_[l]; });
        for (Index s = 0; s < size(); ++s) {
            terms_.l1[s] = float(l1_[s] * scales_[s] / strongest);
            terms_.ridge[s] = float(ridge_[s] * square(scales_[s]));
            const double* x = &point.x[s * lanes::count];
            const double* gradient = &point.gradient[s * lanes::count];
            const double* least = &subgradient[s * lanes::count];
            const double inverse = 1 / scales_[s];
            const double l1 = s < singles() ? l1_[s] : 0;
            lanes::Each own_x{};
            lanes::Each slope{};
            for (Index l = 0; l < lanes::count; ++l) {
                const double side = x[l] != 0 ? x[l] : -gradient[l];
                own_x[l] = std::copysign(x[l], side) * inverse * per_unit[l];
                slope[l] =
                    (x[l] != 0 ? least[l] : gradient[l] + std::copysign(l1 * strengths_[l], side)) *
                    scales_[s] * per_unit[l];
            }
            slots_[s] = {
                .x = lanes::floats([&](Index l) { return own_x[l]; }),
                .slope = lanes::floats([&](Index l) { return slope[l]; }),
                .ridge = lanes::floats([&](Index l) { return std::abs(least[l]) * scales_[s]; }) *
                         (loss_->reach(s) / longest_move)};
            if (s >= intercepts_ && intercepts_ > 0)
                slots_[s].slope -= loss_->mean(s) * slots_[loss_->intercept_of(s)].slope;
        }
    }

    /// Where no slope exceeds its L1 strength by more than a share e, nor falls short by more on
    /// the support, the dual point is shrunk by e. That costs the penalty up to 2 e times its
    /// value, and the rows what Gap::of_dual() says. With a ridge, no shrinking is needed.
    void set_goals() {
        const bool has_ridge = whole_->regularizer().has_ridge();
        for (Index l = 0; l < lanes::count; ++l) {
            const Sums& sums = sums_[l];
            const double fun = sums.value + ridge_values_[l] + penalties_[l];
            const double target = tolerance_->largest_gap(fun, sums, sizes_[l]);
            decreases_[l] = std::max(tolerance_->null_fun - fun, tiny);
            // Unpenalized features make the proof move away from the loss's own slopes.
            const double pearson = whole_->has_free_features() ? infinity : sums.pearson;
            const double for_rows =
                std::fmax(rows_share * target / (sums.value - whole_->least_loss()),
                          std::sqrt(rows_share * target / pearson));
            const double share = std::fmin(penalty_share * target / penalties_[l], for_rows);
            goals_.square[l] = 0;
            goals_.largest[l] = float(std::max(share, allowances::unit) * terms_.l1_strength[l]);
            goals_.conjugate[l] =
                has_ridge ? float(2 * ridge_share * target * strengths_[l] / square(units_[l]))
                          : -1;
        }
    }

    bool has_prox(const Penalty& /*penalty*/) const override { return true; }

    /// A shorter step stays on the line of the first.
    void prox(const Penalty& /*penalty*/, const Vector& z, const Vector& /*gradient*/, double s,
              Vector& x, Vector& /*q*/, Vector& /*steps*/, Vector& /*v*/) const override {
        std::vector<Floats> shifts(intercepts_);
        for (Index slot = size() - 1; slot >= 0; --slot) {
            const ProjectedCg::Slot& own = slots_[slot];
            Floats move = own.move;
            if (slot < intercepts_)
                move -= shifts[slot];
            else if (intercepts_ > 0)
                shifts[loss_->intercept_of(slot)] += loss_->mean(slot) * move;
            const Floats reached = slot < intercepts_ ? Floats{} + 1 : own.x + move;
            const double scale = scales_[slot];
            for (Index l = 0, p = slot * lanes::count; l < lanes::count; ++l, ++p)
                x[p] = z[p] + (reached[l] == 0 ? -z[p] : move[l] * scale * units_[l]) / s;
        }
    }

    const Problem* whole_;
    lanes::Each strengths_;
    const Tolerance* tolerance_;
    Clock clock_;
    Index intercepts_;
    ProjectedCg::Terms terms_;
    Indices coordinates_;
    Vector l1_, ridge_, scales_;  // For each slot.
    ModelPenalty penalty_;
    std::unique_ptr<LaneLoss> loss_;
    double budget_ = infinity;
    double work_ = 0;
    double least_share_ = 0;
    // Of the last evaluation:
    Vector evaluated_;
    LaneLoss::EachSums sums_;
    lanes::Each ridge_values_{}, sizes_{};
    double noise_ = 0;
    // Of the step's point:
    lanes::Each penalties_{}, decreases_{}, units_{};
    std::vector<ProjectedCg::Slot> slots_;
    std::optional<ProjectedCg> solver_;
    ProjectedCg::Violation goals_;
};

}  // namespace aamd::detail
