#pragma once

#include "aamd/core/small_matrices.hpp"
#include "aamd/optimize/minimize/monitor.hpp"

namespace aamd::detail {

/// Minus a log-likelihood, as a function of what a convex fit holds fixed.
///
/// Its first parameters are like logarithms, so a step may change them by about 1. It is nearly
/// quadratic in any others, which are in units of their standard errors.
class Criterion {
public:
    enum class Need : std::uint8_t { value, gradient, curvature };

    struct Sample {
        double value = infinity;  ///< Infinite where it cannot be evaluated.
        Vector gradient{};
        Dense curvature{};  ///< An approximation.
        Vector leap{};      ///< If it is not empty, a guess of the minimizer that serves from afar.
        bool is_accurate = true;  ///< Enough for differences. That is so if the gain was 0.
        Dense companion{};        ///< Anything whose derivatives are wanted at the end.
    };

    virtual ~Criterion() = default;

    /// `gain` is about what the search has still to gain.
    virtual Sample evaluate(const Vector& parameters, Need need, double gain) = 0;
    virtual Index logarithms() const = 0;
    /// Moves parameters to where they can be evaluated.
    virtual void admit(Vector& /*parameters*/) const {}
};

/// Newton's method in a trust region. It takes the criterion's own curvature while that serves, and
/// then differences of the gradient.
class Search {
public:
    /// What a Newton step may still gain at the end.
    static constexpr double tolerance = 1e-6;

    struct Outcome {
        Status status = Status::stalled;
        Vector parameters{};
        double value = infinity;
        Vector last_step{};  ///< Newton's, which the parameters have taken.
        Dense hessian{};
        std::vector<Dense> companion_slopes{};  ///< With a Hessian from differences.
    };

    /// After each step, `report` gets the value and the gradient, and may name an ending.
    using Report = std::function<std::optional<Status>(double, const Vector&)>;

    explicit Search(Criterion& criterion, Report report = {})
        : criterion_(&criterion), report_(std::move(report)), logarithms_(criterion.logarithms()) {}

    /// If it is `exact`, it ends on a Hessian from differences.
    Outcome run(Vector start, bool exact) {
        criterion_->admit(start);
        at_ = criterion_->evaluate(start, Criterion::Need::curvature, infinity);
        outcome_ = {.parameters = std::move(start), .value = at_.value};
        if (!(at_.value < infinity)) return outcome_;
        for (int count = 0; count < most_leaps && at_.leap.size() > 0 && !ending_; ++count)
            if (length_of(at_.leap - outcome_.parameters) < shortest_leap ||
                !take(at_.leap, infinity, 0))
                break;
        double radius = first_radius;
        double last_gain = infinity;
        for (int count = 0; count < most_steps && !ending_; ++count) {
            if (is_measured() && is_far(outcome_.parameters - measured_at_)) measure();
            if (!is_measured()) outcome_.hessian = at_.curvature;
            const auto [step, gain, is_newton] = propose(radius);
            const bool is_near = is_newton && !is_far(step);
            if (is_measured() ? gain <= (is_near ? std::sqrt(tolerance) : tolerance)
                              : gain <= tolerance && !exact)
                return finish(is_newton ? step : step * 0.0);
            const bool is_slow = count >= fair_trial && gain > slow_share * last_gain;
            if (!is_measured() && (is_slow || gain <= tolerance ||
                                   (exact && is_near && gain <= std::sqrt(tolerance)))) {
                measure();
                continue;
            }
            last_gain = gain;
            double share = 1;
            while (share * gain > tolerance / 100 &&
                   !take(outcome_.parameters + step * share, gain, sufficient * share * gain))
                share = share > least_share ? share / 4 : 0;
            radius = std::clamp(share < 1 ? share * length_of(step) : 2 * radius, least_radius,
                                first_radius);
            if (share * gain > tolerance / 100) continue;
            if (!is_measured() || !is_same(measured_at_, outcome_.parameters)) measure();
            // The values are too rough to show so little; or the gain is that of a negative
            // curvature which they do not bear out, as where all of a tensor's variances are 0.
            else if (std::min(gain, -step.dot(at_.gradient)) <= std::sqrt(tolerance))
                return finish(is_newton ? step : step * 0.0);
            else
                break;
        }
        outcome_.status = ending_.value_or(Status::stalled);
        return outcome_;
    }

private:
    static constexpr int most_leaps = 8;
    static constexpr int most_steps = 200;
    static constexpr double shortest_leap = 0.3;
    static constexpr double first_radius = 2;
    static constexpr double least_radius = 0.05;
    static constexpr double sufficient = 1e-4;  // Armijo's share of the gain.
    static constexpr double least_share = 1e-3;
    /// After so many steps, the gain must fall to this share in each.
    static constexpr int fair_trial = 6;
    static constexpr double slow_share = 0.2;
    static constexpr double difference = 1e-4;
    /// A Hessian holds to about this share within this distance, or ten times it in the others.
    static constexpr double reach = 2e-3;

    struct Proposal {
        Vector step;
        double gain;
        bool is_newton;
    };

    bool is_measured() const { return measured_at_.size() > 0; }
    double length_of(const Vector& step) const {
        return max_over(logarithms_, [&](Index k) { return std::abs(step[k]); });
    }
    bool is_far(const Vector& step) const {
        return length_of(step) > reach || max_abs(step) > 10 * reach;
    }

    Outcome finish(const Vector& step) {
        outcome_.parameters += outcome_.last_step = step;
        outcome_.status = Status::converged;
        return outcome_;
    }

    bool take(Vector parameters, double gain, double least_gain) {
        criterion_->admit(parameters);
        Criterion::Sample trial = criterion_->evaluate(
            parameters, is_measured() ? Criterion::Need::gradient : Criterion::Need::curvature,
            is_measured() ? 0 : gain);
        if (!(trial.value < at_.value - least_gain)) return false;
        at_ = std::move(trial);
        outcome_.parameters = std::move(parameters);
        outcome_.value = at_.value;
        if (report_) ending_ = report_(at_.value, at_.gradient);
        return true;
    }

    void measure() {
        const Vector& here = measured_at_ = outcome_.parameters;
        if (!at_.is_accurate) {
            Criterion::Sample again = criterion_->evaluate(here, Criterion::Need::gradient, 0);
            if (again.value < infinity) at_ = std::move(again);
        }
        Dense& hessian = outcome_.hessian.setZero(here.size(), here.size());
        outcome_.companion_slopes.clear();
        for (Index k = 0; k < here.size(); ++k) {
            const double length = std::copysign(difference, here[k]);
            Vector beside = here;
            beside[k] += length;
            Criterion::Sample there = criterion_->evaluate(beside, Criterion::Need::gradient, 0);
            if (!(there.value < infinity)) return void(ending_ = Status::stalled);
            for (Index l = 0; l < here.size(); ++l) {
                const double half = (there.gradient[l] - at_.gradient[l]) / length / 2;
                hessian(l, k) += half;
                hessian(k, l) += half;
            }
            for (Index j = 0; j < there.companion.size(); ++j)
                there.companion(j) = (there.companion(j) - at_.companion(j)) / length;
            outcome_.companion_slopes.push_back(std::move(there.companion));
        }
    }

    /// The Hessian is shifted along the logarithms, by the least that keeps their step within the
    /// radius. The others follow as the Hessian says.
    Proposal propose(double radius) const {
        constexpr int bisections = 40;
        const Dense& H = outcome_.hessian;
        const Range own{0, logarithms_};
        const Range rest{logarithms_, H.rows()};
        const Dense whitening = inverse_factor(part_of(H, rest, rest));
        const Dense coupling = outer_product(part_of(H, own, rest), whitening);
        const Vector whitened = image(whitening, at_.gradient.data() + rest.begin);
        const Vector slope =
            copy_of(at_.gradient.data(), logarithms_) - image(coupling, whitened.data());
        Dense reduced = part_of(H, own, own);
        add_scaled(-1, outer_product(coupling, coupling).data(), reduced.data(), reduced.size());
        const auto step_at = [&](double shift) {
            Dense shifted = reduced;
            for (Index k = 0; k < logarithms_; ++k) shifted(k, k) += shift;
            invert_factor(shifted);
            return Vector(image(transposed(shifted), image(shifted, slope.data()).data()) * -1.0);
        };
        const auto fits = [&](const Vector& step) {
            return all_finite(step) && length_of(step) <= radius;
        };
        Vector step = step_at(0);
        const bool is_newton = fits(step);
        double low = 0;
        double high =
            safe_norm(slope) / radius + 2 * std::sqrt(inner_product(reduced, reduced)) + tiny;
        for (int count = 0;
             count < bisections && !(fits(step) && (is_newton || length_of(step) > radius * 0.8));
             ++count) {
            const double middle = low > 0 ? (low + high) / 2 : high / 8;
            step = step_at(middle);
            (fits(step) ? high : low) = middle;
        }
        if (!fits(step)) step = step_at(high);

        Vector target = outcome_.parameters;
        add_scaled(1, step.data(), target.data(), logarithms_);
        criterion_->admit(target);
        step = target - outcome_.parameters;
        const Vector pull = whitened + image(transposed(coupling), step.data());
        add_scaled(-1, image(transposed(whitening), pull.data()).data(), step.data() + rest.begin,
                   rest.size());
        const double gain = -step.dot(at_.gradient + image(H, step.data()) / 2);
        return {step, std::isnan(gain) ? infinity : gain, is_newton};
    }

    Criterion* criterion_;
    Report report_;
    Index logarithms_;
    Criterion::Sample at_;
    Outcome outcome_;
    Vector measured_at_;
    std::optional<Status> ending_;
};

}  // namespace aamd::detail
