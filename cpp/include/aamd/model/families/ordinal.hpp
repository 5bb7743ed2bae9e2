#pragma once

#include "aamd/model/families/loss.hpp"

namespace aamd::detail {

/// -log(F(u) - F(l)) for a block of rows, from the binary loss whose link has the distribution F.
/// The lower end l or the upper end u may be infinite.
///
/// With the odds' logarithm g of F, that is -log F(u) - log(1 - F(l)) - log(1 - e^(g(l) - g(u))),
/// which cancels in neither tail. Since F has a log-concave density, its Hessian is a sum of
/// squares of the moves of l, of u and of u - l.
class IntervalLoss {
public:
    using Scratch = Loss::Scratch;
    /// Slopes; or weights of those three squares.
    struct Parts {
        Scratch lower{}, upper{}, width{};
    };

    IntervalLoss(const Loss& binary, const Scratch& lower, const Scratch& upper)
        : binary_(&binary), lower_(lower), upper_(upper), odds_(lower.size()) {
        const Index count = lower.size();
        const double far = binary.tail().distance(vanishing_margin);
        for (Index i = 0; i < count; ++i) {
            has_both_[i] = lower[i] > -infinity && upper[i] < infinity;
            if (lower[i] == -infinity) lower_[i] = -far;
            if (upper[i] == infinity) upper_[i] = far;
        }
        const auto [above_l, below_l] = std::pair(outcome(0, lower_), outcome(1, lower_));
        const auto [above_u, below_u] = std::pair(outcome(0, upper_), outcome(1, upper_));
        values.resize(count);
        slopes = rates_ = {Scratch(count), Scratch(count)};
        for (Index i = 0; i < count; ++i) {
            values[i] = below_u.values[i] + above_l.values[i];
            slopes.lower[i] = above_l.slopes[i];
            slopes.upper[i] = below_u.slopes[i];
            odds_[i] = rates_.lower[i] = rates_.upper[i] = 0;
            const double apart =
                (above_u.values[i] - above_l.values[i]) + (below_l.values[i] - below_u.values[i]);
            if (!has_both_[i] || apart > -least_exponent) continue;
            odds_[i] = apart > 0 ? 1 / std::expm1(apart) : infinity;
            rates_.lower[i] = above_l.slopes[i] - below_l.slopes[i];
            rates_.upper[i] = above_u.slopes[i] - below_u.slopes[i];
            values[i] += std::log1p(odds_[i]);
            slopes.lower[i] += odds_[i] * rates_.lower[i];
            slopes.upper[i] -= odds_[i] * rates_.upper[i];
        }
    }

    Parts curvatures(double damping) const {
        Parts own{bend(0, lower_, damping), bend(1, upper_, damping), odds_};
        const Scratch above_l = damping > 0 ? bend(0, lower_, 0) : own.lower;
        const Scratch below_u = damping > 0 ? bend(1, upper_, 0) : own.upper;
        const Scratch below_l = bend(1, lower_, 0);
        const Scratch above_u = bend(0, upper_, 0);
        for (Index i = 0; i < odds_.size(); ++i) {
            if (odds_[i] == 0) continue;
            const double pull = odds_[i] * (1 + odds_[i]);
            const double skew = pull * (rates_.upper[i] - rates_.lower[i]);
            own.lower[i] = std::max(
                own.lower[i] + odds_[i] * (above_l[i] - below_l[i]) - skew * rates_.lower[i], 0.0);
            own.upper[i] = std::max(
                own.upper[i] - odds_[i] * (above_u[i] - below_u[i]) + skew * rates_.upper[i], 0.0);
            own.width[i] = pull * rates_.lower[i] * rates_.upper[i];
        }
        return own;
    }

    /// Changes the slopes to first order for moves of the ends, and returns bounds on the
    /// Fenchel-Young gaps. The moves become those of Loss::rescale_moves().
    ///
    /// The Hessian is a network of three conductances. Where none falls to half, the move that
    /// truly gives those slopes changes each of its three parts by at most twice the sum of these,
    /// and the gap is at most move^T H move. So a row's move is cut to where that holds.
    Scratch predict_slopes(Parts& moves) {
        constexpr double safe_reach = 0.05;
        const Parts bends = curvatures(0);
        const Scratch lower_rates = steepness(lower_);
        const Scratch upper_rates = steepness(upper_);
        Scratch gaps(odds_.size());
        for (Index i = 0; i < odds_.size(); ++i) {
            double l = bends.lower[i] + bends.width[i] > 0 ? moves.lower[i] : 0;
            double u = bends.upper[i] + bends.width[i] > 0 ? moves.upper[i] : 0;
            moves.lower[i] = l * lower_rates[i];
            moves.upper[i] = u * upper_rates[i];
            const double reach =
                odds_[i] > 0 ? (std::abs(l) + std::abs(u) + std::abs(u - l)) *
                                   (lower_rates[i] + upper_rates[i] + 1 / (upper_[i] - lower_[i])) /
                                   safe_reach
                             : std::max(std::abs(moves.lower[i]), std::abs(moves.upper[i])) * 2;
            l /= std::max(reach, 1.0);
            u /= std::max(reach, 1.0);
            slopes.lower[i] += bends.lower[i] * l - bends.width[i] * (u - l);
            slopes.upper[i] += bends.upper[i] * u + bends.width[i] * (u - l);
            gaps[i] =
                bends.lower[i] * l * l + bends.upper[i] * u * u + bends.width[i] * square(u - l);
        }
        return gaps;
    }

    Scratch values;
    Parts slopes;

private:
    static constexpr double vanishing_margin = 1e4;

    struct Outcome {
        Scratch values, slopes;
    };

    static Loss::In in(const Scratch& of) { return {of.data(), of.size()}; }
    static Loss::Out out(Scratch& of) { return {of.data(), of.size()}; }

    Outcome outcome(double y, const Scratch& t) const {
        Outcome own{Scratch(t.size()), Scratch(t.size())};
        binary_->evaluate(in(Scratch::Constant(t.size(), y)), in(t), own.values, out(own.slopes));
        return own;
    }
    Scratch bend(double y, const Scratch& t, double damping) const {
        Scratch own(t.size());
        binary_->curvature(in(Scratch::Constant(t.size(), y)), in(t), damping, out(own));
        return own;
    }
    Scratch steepness(const Scratch& t) const {
        Scratch own = Scratch::Ones(t.size());
        binary_->rescale_moves(in(Scratch::Ones(t.size())), in(t), out(own));
        return own;
    }

    const Loss* binary_;
    Scratch lower_, upper_;
    std::array<bool, Loss::block> has_both_{};
    Scratch odds_;  // 1 / (e^(g(u) - g(l)) - 1).
    Parts rates_;   // g'.
};

}  // namespace aamd::detail
