#pragma once

#include "aamd/optimize/minimize/valley.hpp"

namespace aamd::detail {

/// The residual that is asked of a function of ordinary size.
inline constexpr double usual_tol = 1e-6;

/// The stopping rule for any scale of f: each entry of the residual is no more than a tiny relative
/// change of x makes, or than the gradient's noise. Both are measured beside x, so a far start does
/// not loosen the rule, a warm one meets it, and a steep coordinate does not excuse a flat one.
class Stationarity {
public:
    /// `origin` is the caller's start, even if the steps have begun anew.
    Stationarity(Objective& objective, const Penalty* penalty, const Surroundings& walls_at,
                 const Step& start, Snapshot origin, Effort& effort)
        : objective_(&objective),
          penalty_(penalty),
          effort_(&effort),
          probe_(objective, penalty, walls_at, start.point().x.size(), effort),
          flattest_(start),
          start_(std::move(origin)),
          units_(Vector::Zero(start.point().x.size())),
          sizes_(units_),
          allowed_(units_),
          responses_(units_) {}

    /// The point that is judged: that with the least residual so far.
    const Snapshot& flattest() const { return flattest_; }

    /// To be asked at the start and after each step. The steps only say when to measure.
    bool reached(const Step& step) {
        const double residual = step.residual();
        const bool flatter = residual <= flattest_.residual;
        if (flatter) flattest_.record(step);
        if (flattest_.residual == 0) return true;
        if (!std::isfinite(flattest_.residual)) return false;
        const Iterate& point = step.point();
        for (Index j = 0; j < size(); ++j) {
            units_[j] = std::max(units_[j], std::min(std::abs(point.x[j]), 1.0));
            sizes_[j] = std::abs(flattest_.point.x[j]) + units_[j];
        }
        if (!std::exchange(started_, true)) {
            if (usual()) widen_sizes();
            return is_slight(accuracy);
        }
        const Iterate& from = step.previous();
        const double moved = largest_difference(point.x, from.x) / max_abs(sizes_);
        const double change = largest_difference(point.gradient, from.gradient);
        response_ = std::max(response_ / 2, moved > 0 ? change / moved : 0);
        const double share = usual() ? accuracy : rounding;
        const double expected = lead * response_ + max_abs(point.gradient);
        if (flatter && residual <= std::min(share * expected, looked_at_ / 4)) {
            looked_at_ = residual;
            if (is_slight(share)) return true;
        }
        if (residual < halved_at_ / 2) {
            halved_at_ = residual;
            steps_since_halving_ = 0;
        }
        tiny_steps_ = moved <= accuracy ? tiny_steps_ + 1 : 0;
        if (moved > short_move || ++steps_since_halving_ < patience_) return false;
        steps_since_halving_ = 0;
        patience_ += patience_ / 2;
        return tiny_steps_ >= most_tiny_steps ? is_noise(stalled_accuracy, stalled_margin)
                                              : is_noise(share, noise_margin);
    }

    /// To be asked when no step makes progress any more.
    bool reached_at_stall() {
        if (!std::isfinite(flattest_.residual)) return false;
        // A function that only levels off has no scale but that of its start.
        const double first_residual = max_abs(start_.total_gradient);
        if (usual() && flattest_.residual <= epsilon * first_residual) return true;
        if (!usual() && is_noise(stalled_accuracy, stalled_margin)) return true;
        widen_sizes();
        return is_noise(usual() ? stalled_accuracy : 0, stalled_margin);
    }

    /// To be asked at the end. The rule is blind to a valley between the axes, which may be there
    /// if the steps gave up, or if the terms of f cancel.
    std::optional<Vector> lower_point() const {
        const double fall = std::abs(start_.fun - flattest_.fun);
        const double size_of_f = std::abs(flattest_.fun);
        if (all_zero(responses_) ||
            (!has_given_up_ && responses_.dot(sizes_) <= cancelling * (size_of_f + fall)))
            return std::nullopt;
        const double last_bit = objective_->single_precision() ? single_epsilon : epsilon;
        const double largest = max_abs(responses_);
        const Vector spreads = tabulate(
            size(), [&](Index j) { return responses_[j] > 0 ? largest / responses_[j] : 0; });
        return ValleySearch(*objective_, penalty_, flattest_, spreads * (1 / max_abs(spreads)),
                            std::sqrt(last_bit) * size_of_f + last_bit * fall, *effort_)
            .find();
    }

private:
    /// The relative change of x that may account for the residual. It leaves x five digits at a
    /// condition number of 1e6.
    static constexpr double accuracy = 1e-11;
    /// The same while the residual exceeds the usual tolerance, and once steps no longer help.
    static constexpr double rounding = 1e-14;
    static constexpr double stalled_accuracy = 1e-8;
    /// Relative lengths of a look: at the slope, from far enough that a kink does not pass for one;
    /// at the noise, from far enough that a float changes; and at the function's larger shape.
    static constexpr double slope_reach = 1e-8;
    static constexpr double noise_reach = 1e-6;
    static constexpr double wide_reach = 1e-2;
    /// One look may find an entry's change or noise small by chance. More looks are taken only if
    /// the residual is within `chance` of passing.
    static constexpr int patterns = 6;
    static constexpr double chance = 10;
    /// Steps do not come closer than a few times the noise, and in a quiet entry they may stall
    /// further off, misled by the noise of the others.
    static constexpr double noise_margin = 10;
    static constexpr double stalled_margin = 100;
    /// An entry that only levels off, as for a category with one label, never meets a test of its
    /// own. It may have this share of what the steepest is allowed: at most that one's rounding.
    static constexpr double negligible = rounding / stalled_accuracy;
    /// Late steps follow flat directions, so a look finds a response about this much larger.
    static constexpr double lead = 100;
    /// Noise is suspected when steps this short do not halve the residual.
    static constexpr double short_move = 1e-5;
    /// So many steps in a row that are shorter than the accuracy count as a stall.
    static constexpr Index most_tiny_steps = 30;
    /// The terms of f cancel if a relative move of 1 would bend it this many times its size.
    static constexpr double cancelling = 1e3;
    /// After x has grown by `long_way`, the slope must have fallen to the share `levelled`.
    static constexpr double long_way = 100;
    static constexpr double levelled = 1e-3;

    static double largest_difference(const Vector& a, const Vector& b) {
        return max_over(a.size(), [&](Index j) { return std::abs(a[j] - b[j]); });
    }

    Index size() const { return sizes_.size(); }
    bool usual() const { return flattest_.residual <= usual_tol; }

    /// Before the first step and at a stall, x may be zero up to noise, which shows no unit. A unit
    /// of 1 is a guess, so it may excuse no more than the usual tolerance, or noise.
    void widen_sizes() {
        for (Index j = 0; j < size(); ++j) sizes_[j] = std::abs(flattest_.point.x[j]) + 1;
    }

    /// Down an endless valley x grows until any residual is slight beside it. The slope along the
    /// way from the start gives that away.
    bool runs_off() const {
        const auto way = [&](Index j) { return flattest_.point.x[j] - start_.point.x[j]; };
        return norm_over(size(), way) > long_way * (1 + safe_norm(start_.point.x)) &&
               sum_over(size(),
                        [&](Index j) { return std::abs(flattest_.total_gradient[j] * way(j)); }) >
                   levelled *
                       std::abs(start_.total_gradient.dot(flattest_.point.x - start_.point.x));
    }

    bool explained() const {
        return flattest_.residual <= max_abs(allowed_) &&
               all_over(
                   size(),
                   [&](Index j) { return std::abs(flattest_.total_gradient[j]) <= allowed_[j]; }) &&
               !runs_off();
    }
    bool hopeless() const { return flattest_.residual > chance * max_abs(allowed_); }

    void allow_share(double share) {
        for (Index j = 0; j < size(); ++j)
            allowed_[j] = share * std::abs(flattest_.point.gradient[j]);
    }

    bool look(double reach, int pattern) {
        if (!probe_.look(flattest_, sizes_, reach, pattern)) return false;
        for (Index j = 0; j < size(); ++j)
            responses_[j] = std::max(pattern > 0 ? responses_[j] : 0, probe_.change(j) / reach);
        return true;
    }

    /// Whether a relative change of `share` in x, or in the gradient, explains the residual.
    bool is_slight(double share) {
        has_given_up_ = false;
        allow_share(share);
        for (int pattern = 0; pattern < patterns && !explained(); ++pattern) {
            if (!look(slope_reach, pattern)) continue;
            for (Index j = 0; j < size(); ++j)
                allowed_[j] = std::max(allowed_[j], share / slope_reach * probe_.change(j));
            if (hopeless()) return false;
        }
        return explained();
    }

    /// The same, with `margin` times the noise of the gradient added.
    bool is_noise(double share, double margin) {
        has_given_up_ = true;
        // A look may not change a float at all, but its last bit is noise too.
        const double last_bit = objective_->single_precision() ? single_epsilon : 0;
        allow_share(share + last_bit);
        // The steps are blind to entries so near a wall, and may leave them wrong in every digit.
        Vector judged = flattest_.total_gradient;
        for (const Index j : probe_.lost_at_walls(flattest_, sizes_, accuracy))
            allowed_[j] = std::abs(std::exchange(judged[j], 0));
        double roughness = max_abs(judged);
        for (int pattern = 0; pattern < patterns; ++pattern) {
            if (!look(noise_reach, pattern) || !probe_.look_halfway()) continue;
            const double floor = negligible * share / noise_reach * probe_.largest_change();
            for (Index j = 0; j < size(); ++j) {
                allowed_[j] =
                    std::max({allowed_[j], floor,
                              share / noise_reach * probe_.change(j) + margin * probe_.noise(j)});
                roughness = std::max(roughness, probe_.noise(j));
            }
            if (explained()) return is_smooth_beyond(roughness);
            if (pattern > 0 && hopeless()) return false;
        }
        return false;
    }

    /// The jump at a kink passes for noise, but then a wide look finds little more.
    bool is_smooth_beyond(double roughness) {
        for (int pattern = 0; pattern < patterns; ++pattern) {
            if (probe_.look(flattest_, sizes_, wide_reach, pattern) &&
                roughness <= wide_reach * probe_.largest_change())
                return true;
        }
        return false;
    }

    Objective* objective_;
    const Penalty* penalty_;
    Effort* effort_;
    Probe probe_;
    Snapshot flattest_, start_;
    Vector units_;  // The largest |x_j| so far, up to 1: the size of a coordinate that ends at 0.
    Vector sizes_, allowed_;
    Vector responses_;  // Of the gradient's entries, in the last looks, for a relative move of 1.
    double response_ = 0;  // The gradient's recent change, for a relative move of 1.
    double looked_at_ = infinity;
    double halved_at_ = infinity;
    Index steps_since_halving_ = 0;
    Index tiny_steps_ = 0;
    Index patience_ = 6;
    bool started_ = false;
    bool has_given_up_ = false;
};

}  // namespace aamd::detail
