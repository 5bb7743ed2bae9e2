#pragma once

#include "aamd/design/blocks/block_cholesky.hpp"
#include "aamd/design/blocks/block_gram.hpp"
#include "aamd/model/block_likelihood.hpp"
#include "aamd/solve/stopping_rule.hpp"

namespace aamd::detail {

/// Solves a model with penalized blocks at fixed variances, by one-step stages in its Hessian.
///
/// It keeps the *working model*: the loss to second order about the last point. That gives the
/// start for new variances without a pass over the rows, and for least squares the answer.
class BlockNewton final : DualMap {
public:
    BlockNewton(const BlockPattern& pattern, BlockLikelihood& likelihood, Workers& workers)
        : pattern_(&pattern),
          design_(&pattern.design),
          likelihood_(&likelihood),
          gram_(pattern, workers),
          factor_(pattern, workers),
          ridge_(Vector::Zero(design_->size)),
          columns_(likelihood.columns(1)),
          problem_(likelihood, ridge_, columns_, 0, workers),
          end_(design_->size),
          u_(Vector::Zero(design_->size)) {
        expand_about(problem_.at(u_));
    }
    BlockNewton(const BlockNewton&) = delete;
    BlockNewton& operator=(const BlockNewton&) = delete;

    const Vector& u() const { return u_; }
    /// At u: the loss with its ridge, and the gradient of that; or those of the working model.
    double fun() const { return fun_; }
    const Vector& gradient() const { return gradient_; }
    /// The move that one more step would take back.
    const Vector& excess() const { return excess_; }
    const BlockEntries& hessian() const { return hessian_; }
    const BlockGram& gram() const { return gram_; }
    BlockCholesky& factor() { return factor_; }
    const Point& point() { return problem_.at(u_); }
    const Point& rows() { return point().as<BlockLikelihood::About>().rows; }
    Index evaluations() const { return effort_.evaluations; }

    /// Minimizes the working model. Any `held` coordinates are the last ones.
    bool predict(const RelativeFactor& L, const Vector& held = {}) {
        end_ = design_->size - held.size();
        if (!factor_.factor(hessian_, L)) return false;
        const Vector slopes = L.transposed_times(slopes_);
        u_ = factor_.solve(slopes * -1.0, end_, held);
        gradient_.setZero(u_.size());
        excess_ = gradient_;
        if (held.size() > 0) {
            const Vector whole =
                slopes + L.transposed_times(pattern_->times(hessian_, L.times(u_)));
            std::copy_n(&whole[end_], held.size(), &gradient_[end_]);
        }
        fun_ = constant_ + (slopes + gradient_).dot(u_) / 2;
        return std::isfinite(fun_);
    }

    /// Goes on from there on the rows, until twice the gain of a step is at most `decrement`.
    bool descend(double decrement) {
        constexpr int most_steps = 100;
        open();
        const double predicted = fun_;
        Step step(problem_, nullptr, u_, effort_);
        if (!(step.fun() < predicted + std::abs(predicted) + 1)) {
            Vector plain = u_;
            std::fill_n(plain.data(), end_, 0);
            const double fun = step.fun();
            step.start_at(plain);
            if (step.fun() > fun) step.start_at(u_);
        }
        const RelativeFactor L = factor_.relative_factor();
        double last = infinity;
        for (int count = 0; count < most_steps && step.finite(); ++count) {
            u_ = step.point().x;
            fun_ = step.fun();
            gradient_ = step.point().gradient;
            if (!likelihood_->shape().quadratic) {
                expand_about(problem_.at(u_));
                if (!factor_.factor(hessian_, L)) return false;
            }
            conjugate_gradient(gradient_, excess_);
            const double left = gradient_.dot(excess_);
            const bool is_rounding = left <= blurred * std::abs(fun_);
            if (left <= decrement || (is_rounding && left > last / 4)) return true;
            last = left;
            if (!step.advance_alone(*this, 1)) return is_rounding;
        }
        return false;
    }

    /// From now on each column c keeps c^T u >= 0. It is met at once, by the working model's move.
    void constrain(Dense constraints) {
        constraints_ = std::move(constraints);
        conjugate_gradient(gradient_, excess_);
        fun_ = infinity;
        u_ -= excess_;
    }
    /// Those that held the last move back.
    const Indices& active() const { return active_; }

    /// Proves u, after any last steps that this takes.
    Evidence prove(const Tolerance& tolerance) {
        constexpr int most_steps = 4;
        open(tolerance.curvature);
        if (end_ < u_.size()) {
            Vector lower = Vector::Constant(u_.size(), -infinity);
            Vector upper = Vector::Constant(u_.size(), infinity);
            for (Index j = end_; j < u_.size(); ++j) lower[j] = upper[j] = u_[j];
            ridge_ =
                Regularizer(ridge_.ridge(), ModelPenalty(Vector::Zero(u_.size()), lower, upper));
        }
        const Dense constraints = std::exchange(constraints_, {});
        problem_ =
            Problem(*likelihood_, ridge_, columns_, tolerance.least_loss, problem_.workers());
        for (int count = 0;; ++count) {
            likelihood_->set_reaction(reaction_);
            StoppingRule rule(problem_, tolerance);
            ++effort_.evaluations;
            const Point& at = problem_.at(u_);
            fun_ = at.fun;
            if (rule.accepts(at,
                             {.gain = 0, .hessian = [&]() -> const DualMap& { return *this; }}) ||
                count == most_steps) {
                separates_ = likelihood_->shape().family->separable &&
                             rule.proof().reach < infinity && rule.proof().may_have_separated();
                return rule.take_evidence(at);
            }
            gradient_ = at.gradient + ridge_.ridge().cwiseProduct(u_);
            if (reaction_.size() > 0) gradient_ += reaction_;
            constraints_ = constraints;
            conjugate_gradient(gradient_, excess_);
            constraints_ = {};
            u_ -= excess_;
        }
    }
    /// Whether that proof has met rows whose loss vanishes only at infinity.
    bool separates() const { return separates_; }
    const Regularizer& regularizer() const { return ridge_; }

    /// For each row, its weight times own(loss, targets, predictors, out).
    template <class Own>
    Vector by_rows(const Own& own) {
        const FittedRows fitted = rows_at(rows());
        Vector values = fitted.by_blocks(
            [&](Loss::In y, Loss::In t, Loss::Out out) { own(*fitted.loss, y, t, out); });
        for (Index i = 0; i < values.size() && fitted.rows->weights; ++i)
            values[i] = fitted.rows->weights[i] > 0 ? values[i] * fitted.rows->weights[i] : 0;
        return values;
    }

private:
    /// A decrement of this share of the objective may be its rounding.
    static constexpr double blurred = 1e-12;

    void open(double curvature = 1) {
        problem_.release();
        likelihood_->set_factor(factor_.relative_factor());
        ridge_ = Regularizer(factor_.relative_factor().ridge);
        columns_ = likelihood_->columns(curvature);
    }

    void expand_about(const Point& at) {
        const auto& about = at.as<BlockLikelihood::About>();
        hessian_ = gram_.form(by_rows([](const Loss& loss, Loss::In y, Loss::In t, Loss::Out out) {
            loss.curvature(y, t, 0, out);
        }));
        const Vector bend = all_zero(about.b) ? about.b : pattern_->times(hessian_, about.b);
        slopes_ = about.slopes - bend;
        constant_ = at.sums.value - about.slopes.dot(about.b) + bend.dot(about.b) / 2;
    }

    /// The Newton move back from u. The multipliers of any constraints solve its dual, in which
    /// they are only bounded by 0.
    bool conjugate_gradient(const Vector& gradient, Vector& move) const override {
        move = factor_.solve(gradient, end_);
        const Index count = constraints_.cols();
        if (count == 0) return true;
        Dense responses(u_.size(), count);
        for (Index k = 0; k < count; ++k)
            std::copy_n(factor_.solve(copy_of(&constraints_(0, k), u_.size()), end_).data(),
                        u_.size(), &responses(0, k));
        const Dense across = transposed(constraints_);
        const Dense coupling = product(across, responses);
        const Vector slack = image(across, Vector(u_ - move).data());
        const std::vector<ScalarPenalty> signs(count, {.lower = 0});
        Vector multipliers = Vector::Zero(count);
        for (Index round = 0; round < 10 * count; ++round) {
            const Vector left = slack + image(coupling, multipliers.data());
            const Vector violations = tabulate(count, [&](Index k) {
                return multipliers[k] > 0 ? 0 : -left[k] / std::sqrt(coupling(k, k));
            });
            const Index worst = largest(all_indices(count), 1, violations)[0];
            active_ = all_indices(count);
            std::erase_if(active_, [&](Index k) { return multipliers[k] == 0; });
            if (!(left[worst] < -64 * epsilon * max_abs(slack) && violations[worst] > 0)) break;
            active_.push_back(worst);
            Cholesky factor;
            factor.factor(gather(coupling, active_, active_), epsilon, problem_.workers());
            walk_face(signs, left, 1, active_, factor, multipliers, problem_.workers());
        }
        reaction_ = image(constraints_, multipliers.data());
        move -= image(responses, multipliers.data());
        return true;
    }

    const BlockPattern* pattern_;
    const BlockDesign* design_;
    BlockLikelihood* likelihood_;
    BlockGram gram_;
    BlockCholesky factor_;
    Regularizer ridge_;
    Columns columns_;
    Problem problem_;
    Effort effort_;
    Index end_;  // Of the coordinates that move.
    Vector u_, gradient_, excess_;
    double fun_ = 0;
    bool separates_ = false;
    // The working model is constant + slopes^T b + b^T hessian b / 2.
    BlockEntries hessian_;
    Vector slopes_;
    double constant_ = 0;
    Dense constraints_;
    mutable Vector reaction_;
    mutable Indices active_;
};

}  // namespace aamd::detail
