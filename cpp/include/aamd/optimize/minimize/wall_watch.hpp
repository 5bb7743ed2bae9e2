#pragma once

#include "aamd/optimize/minimize/probe.hpp"
#include "aamd/optimize/penalties/separable.hpp"

namespace aamd::detail {

/// Finds the bounds at which the gradient grows without limit, and then interrupts the steps.
///
/// Where trials that land on bounds keep failing, it looks at two points on the way there, each
/// far nearer than the last. A smooth gradient has then stopped changing; a logarithm has not.
class WallWatch final : public Objective {
public:
    /// `bounds` is empty if there are none to watch.
    WallWatch(Objective& objective, const std::vector<ScalarPenalty>& bounds, Effort& effort)
        : objective_(&objective), bounds_(&bounds), effort_(&effort) {}

    double value_noise() const override { return objective_->value_noise(); }
    bool single_precision() const override { return objective_->single_precision(); }

    /// The walls that the last interruption was for, with the earlier ones.
    const Walls& walls() const { return walls_; }

    /// The steps whose trials it sees, or null.
    void follow(const Step* step) { step_ = step; }

    double operator()(const Vector& x, Vector& gradient) override {
        const double value = (*objective_)(x, gradient);
        if (!step_ || bounds_->empty()) return value;
        const bool is_finite = std::isfinite(value) && all_finite(gradient);
        if (is_finite && value <= step_->point().value) return value;
        // Infinity is also what a function returns where several zeros together are too many.
        inspect(step_->point(), x, is_finite ? 1 : value == infinity ? 2 : first_patience);
        return value;
    }

    /// Takes note of a trial that has failed, with this weight of evidence.
    void inspect(const Iterate& from, const Vector& trial, Index weight = first_patience) {
        Indices landed;
        bool has_rested = false;
        for (Index j = 0; j < trial.size(); ++j) {
            const auto is_on_bound = [&, g = (*bounds_)[j]](double x) {
                return g.lower < g.upper && (x == g.lower || x == g.upper);
            };
            has_rested = has_rested || is_on_bound(from.x[j]);
            if (is_on_bound(trial[j]) && !is_on_bound(from.x[j])) landed.push_back(j);
        }
        if (landed.empty() || (failures_ += weight) < patience_) return;
        // A power is also what several zeros make together, so it needs more evidence.
        const bool takes_powers = looks_ >= (has_rested ? 2 : 1);
        patience_ *= first_patience;
        ++looks_;
        const std::optional<Vector> near = gradient_at(from.x, trial, nearness);
        const std::optional<Vector> nearer =
            near ? gradient_at(from.x, trial, square(nearness)) : std::nullopt;
        if (!nearer) return;
        Indices steep = landed;
        std::erase_if(steep, [&](Index j) {
            const double first = std::abs((*near)[j] - from.gradient[j]);
            const double second = ((*nearer)[j] - (*near)[j]) * (trial[j] > from.x[j] ? 1 : -1);
            return !(second > least_growth * first &&
                     (takes_powers || second < most_growth * first));
        });
        if (steep.empty()) return;
        walls_.resize(trial.size());
        for (const Index j : steep) raise(j, trial[j] > from.x[j]);
        // If nothing speaks against it, so are all the bounds on their side.
        if (double(steep.size()) >= unanimous * double(landed.size()) &&
            (!has_rested || weight == 1))
            for (const bool upper : {false, true})
                if (std::ranges::any_of(steep,
                                        [&](Index j) { return (trial[j] > from.x[j]) == upper; }))
                    for (Index j = 0; j < trial.size(); ++j) raise(j, upper);
        effort_->is_interrupted = true;
        failures_ = looks_ = 0;
        patience_ = first_patience;
    }

private:
    static constexpr Index first_patience = 5;
    static constexpr double nearness = 1e-8;
    /// The second change of the gradient over the first: about `nearness` where it is smooth, up
    /// to 1 for a logarithm, and far more for a power.
    static constexpr double least_growth = 1e-5;
    static constexpr double most_growth = 100;
    static constexpr double unanimous = 0.95;

    void raise(Index j, bool upper) {
        const ScalarPenalty& g = (*bounds_)[j];
        if (g.lower < g.upper) upper ? walls_[j].upper = g.upper : walls_[j].lower = g.lower;
    }

    /// At this share of the way back from the trial, but never on it.
    std::optional<Vector> gradient_at(const Vector& from, const Vector& trial, double share) {
        Iterate point(from.size());
        point.x = tabulate(from.size(), [&](Index j) {
            const double own = trial[j] + share * (from[j] - trial[j]);
            return own == trial[j] ? std::nextafter(own, from[j]) : own;
        });
        return evaluate_at(*objective_, point, *effort_) ? std::optional(point.gradient)
                                                         : std::nullopt;
    }

    Objective* objective_;
    const std::vector<ScalarPenalty>* bounds_;
    Effort* effort_;
    const Step* step_ = nullptr;
    Walls walls_;
    Index failures_ = 0;
    Index patience_ = first_patience;
    Index looks_ = 0;
};

}  // namespace aamd::detail
