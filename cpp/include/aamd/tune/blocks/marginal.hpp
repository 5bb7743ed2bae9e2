#pragma once

#include "aamd/solve/block_newton.hpp"
#include "aamd/tune/blocks/dispersion.hpp"
#include "aamd/tune/blocks/variances.hpp"
#include "aamd/tune/search.hpp"
#include "aamd/tune/theta.hpp"

namespace aamd::detail {

/// Laplace's approximation to the marginal likelihood, which is exact for the Gaussian family:
///
///   V = (loss + |u|^2 / 2) / s + log det(H) / 2 + terms of the dispersion s,
///
/// where u is the fit, and H its Hessian on the coordinates that are integrated over. The
/// parameters are the Variances'; then any theta; and then, as in glmer, any coefficients that are
/// neither integrated over nor found by least squares, since they change H.
///
/// With M = L^-1 dL, dV = <G, M> for G = sum over levels of I - H^-1 - u u^T / s + v u^T + u v^T.
/// The last terms follow the rows' curvatures c: v = H^-1 X^T (leverage * dc/dt / 2).
class Marginal final : public Criterion {
public:
    struct Model {
        LossSpec spec;
        TargetSums sums;
        bool integrates_all;
        bool estimates_theta;
    };

    Marginal(const BlockPattern& pattern, BlockLikelihood& likelihood, BlockNewton& newton,
             Variances& variances, const Rows& rows, Model model, Workers& workers)
        : design_(&pattern.design),
          likelihood_(&likelihood),
          newton_(&newton),
          variances_(&variances),
          workers_(&workers),
          model_(std::move(model)),
          family_(&traits(model_.spec)),
          end_(model_.integrates_all ? design_->size : design_->random),
          dispersion_(rows, *family_, model_.sums,
                      std::count(variances.factor().ridge.data(),
                                 variances.factor().ridge.data() + end_, 0)),
          theta_(model_.sums),
          expected_(pattern, workers) {
        variances.set(variances.start(), false);
        if (holds_coefficients() && newton.predict(variances.factor())) {
            whitening_ = transposed(inverse_triangle(newton.factor().trailing(end_)));
            add_scaled(std::sqrt(dispersion_.at(newton.fun() - least_loss()).value) - 1,
                       Dense(whitening_).data(), whitening_.data(), whitening_.size());
        }
    }

    /// Whether the search has them.
    bool holds_coefficients() const { return !model_.integrates_all && !family_->quadratic; }
    /// Their changes are this times its last parameters.
    const Dense& whitening() const { return whitening_; }
    const LossSpec& spec() const { return model_.spec; }
    const Theta& theta() const { return theta_; }
    const Dispersion::Estimate& dispersion() const { return estimate_; }
    /// The part of the log-likelihood that the loss leaves out, for a family without a dispersion.
    double constant() const { return constant_; }

    Index logarithms() const override { return variances_->count() + model_.estimates_theta; }

    Vector start() const {
        Vector parameters = Vector::Zero(logarithms() + whitening_.cols());
        std::copy_n(variances_->start().data(), variances_->count(), parameters.data());
        // Without the blocks, theta has had to explain their variance too.
        if (model_.estimates_theta)
            parameters[logarithms() - 1] =
                std::max(theta_.parameter(2 * model_.spec.parameter), 0.1);
        return parameters;
    }

    void admit(Vector& parameters) const override {
        for (Index a = 0; a < logarithms(); ++a) {
            const double least = a == variances_->count()     ? Theta::least
                                 : variances_->is_diagonal(a) ? Variances::least
                                                              : 0;
            parameters[a] = std::copysign(
                std::clamp(std::abs(parameters[a]), least, Variances::most), parameters[a]);
        }
    }

    /// From now on it is the criterion of the working model, which costs no pass.
    void set_rough(bool is_rough) { is_rough_ = is_rough; }

    Sample evaluate(const Vector& parameters, Need need, double gain) override {
        const bool uses_rows = !is_rough_ && !family_->quadratic;
        variances_->set(parameters, need != Need::value);
        if (model_.estimates_theta && uses_rows) retune(theta_.value(parameters[logarithms() - 1]));
        const double exact = exact_decrement * double(design_->size);
        const double decrement =
            std::max(exact, std::min(share_of_gain * gain, roughest_decrement));
        if (!newton_->predict(variances_->factor(),
                              image(whitening_, parameters.data() + logarithms())) ||
            (uses_rows && !newton_->descend(decrement * estimate_.value)))
            return {};
        if (!family_->dispersion && !std::exchange(knows_constant_, uses_rows || knows_constant_) &&
            uses_rows)
            constant_ = measure(newton_->rows(), {Statistic::likelihood})(0);
        BlockCholesky& determinant = uses_rows && takes_expected() ? expected_ : newton_->factor();
        if (&determinant == &expected_ &&
            !expected_.factor(newton_->gram().form(weights(0)), variances_->factor()))
            return {};
        const double P =
            newton_->fun() - newton_->gradient().dot(newton_->excess()) / 2 - least_loss();
        const Dispersion::Estimate estimate = dispersion_.at(P);
        Sample sample{.value = estimate.criterion - constant_ + determinant.log_det(end_) / 2,
                      .is_accurate = !uses_rows || decrement == exact};
        if (!std::isfinite(sample.value)) return {};
        estimate_ = estimate;
        if (need == Need::value) return sample;

        determinant.invert(end_, inverse_);
        sample.gradient.setZero(parameters.size());
        sample.leap = parameters;
        const Vector u = newton_->u() - newton_->excess();
        const Vector v = uses_rows ? follow_curvatures(parameters, sample) : Vector();
        std::vector<Dense> slopes;
        for (const Variances::Block& block : variances_->blocks) {
            slopes.push_back(
                slope_of(block, u, v, need == Need::curvature ? &sample.leap : nullptr));
            for (Index a = block.parameters.begin; a < block.parameters.end; ++a)
                sample.gradient[a] = inner_product(slopes.back(), variances_->parameters[a].change);
        }
        if (need == Need::curvature) add_curvature(parameters, u, slopes, uses_rows, sample);
        if (family_->quadratic && design_->smooths.empty()) sample.companion = fixed_covariance();
        return sample;
    }

    /// The dispersion times the block of H^-1 after the random effects, in the coordinates u.
    Dense fixed_covariance() const {
        const Dense root =
            transposed(inverse_triangle(newton_->factor().trailing(design_->random)));
        Dense covariance = outer_product(root, root);
        for (Index k = 0; k < covariance.size(); ++k) covariance(k) *= estimate_.value;
        return covariance;
    }

    /// The information of the variances, were the rows' slopes such that the fit is u:
    /// e_a^T (I - H^-1) e_b. `sweeps` get C^-1 e_a, and `directions` e_a.
    Dense average_information(const Vector& u, Index end, std::vector<Vector>& directions,
                              std::vector<Vector>& sweeps) const {
        const Index count = variances_->count();
        Dense information(count, count);
        directions.resize(count);
        sweeps.resize(count);
        workers_->run(count, 10 * double(count * u.size()), [&](Index a) {
            sweeps[a] = newton_->factor().forward(directions[a] = variances_->direction(a, u));
        });
        for (Index a = 0; a < count; ++a) {
            for (Index b = 0; b <= a; ++b)
                information(a, b) = information(b, a) =
                    directions[a].dot(directions[b]) - dot(sweeps[a].data(), sweeps[b].data(), end);
        }
        return information;
    }

    /// Each row's weight in the determinant, at its predictor plus `shift`.
    Vector weights(double shift, const Loss* other = nullptr) const {
        return newton_->by_rows([&](const Loss& own, Loss::In y, Loss::In t, Loss::Out out) {
            Loss::Scratch moved(t.size());
            for (Index i = 0; i < t.size(); ++i) moved[i] = t[i] + shift;
            const Loss& loss = other ? *other : own;
            takes_expected() ? loss.information(y, {moved.data(), t.size()}, out)
                             : loss.curvature(y, {moved.data(), t.size()}, 0, out);
        });
    }

private:
    /// A fit is solved to this share of what the search has still to gain, within these limits. The
    /// first is for each coordinate.
    static constexpr double share_of_gain = 1e-4;
    static constexpr double exact_decrement = 1e-16;
    static constexpr double roughest_decrement = 1e-2;
    static constexpr double difference = 1e-4;  // Of a predictor, or of log(theta).

    /// As glmer does. mgcv takes the observed curvature.
    bool takes_expected() const { return holds_coefficients() && !family_->canonical; }
    double least_loss() const { return family_->dispersion ? model_.sums.least_loss : 0; }

    void retune(double theta) {
        knows_constant_ = knows_constant_ && theta == model_.spec.parameter;
        model_.spec.parameter = theta;
        likelihood_->retune(model_.spec);
    }

    Dense slope_of(const Variances::Block& block, const Vector& u, const Vector& v,
                   Vector* leap) const {
        const Index first = block.start - design_->tail;
        Dense Q = block.smooth ? part_of(inverse_.tail, {first, first + block.width},
                                         {first, first + block.width})
                               : inverse_.sums[&block - variances_->blocks.data()];
        Dense U = variances_->moment(block, u, u);
        Dense G =
            v.size() > 0 ? variances_->moment(block, v, u) : Dense::Zero(block.width, block.width);
        add_scaled(1, transposed(G).data(), G.data(), G.size());
        for (Index k = 0; k < G.size(); ++k) {
            Q(k) = (k % (block.width + 1) == 0 ? double(block.levels) : 0) - Q(k);
            G(k) += Q(k) - (U(k) /= estimate_.value);
        }
        if (leap) variances_->leap(block, std::move(U), std::move(Q), *leap);
        return G;
    }

    /// Returns v, and sets the slopes in theta and the held coefficients.
    Vector follow_curvatures(const Vector& parameters, Sample& sample) const {
        const RelativeFactor& L = variances_->factor();
        const BlockCholesky& factor = newton_->factor();
        const Vector leverages = newton_->gram().quadratic_forms(inverse_.covariances);
        const Vector pulls = leverages.cwiseProduct(weights(difference) - weights(-difference)) *
                             (1 / (4 * difference));
        // The held coefficients' slopes are what the others leave of these.
        const auto left_of = [&](const Vector& sweep) {
            return image(factor.trailing(end_), sweep.data() + end_);
        };
        Vector sweep = factor.forward(L.transposed_times(design_->transposed_times(pulls)));
        if (holds_coefficients()) {
            const Vector slopes =
                left_of(sweep) + left_of(factor.forward(newton_->gradient())) / estimate_.value;
            add_transposed_image(whitening_, slopes.data(), &sample.gradient[logarithms()]);
        }
        std::fill(sweep.data() + end_, sweep.data() + sweep.size(), 0);
        const Vector v = factor.backward(std::move(sweep));
        sample.value -= v.dot(newton_->gradient());
        if (!model_.estimates_theta) return v;
        const Vector moves = design_->times(L.times(v));
        const auto beside = [&](double shift) {
            LossSpec spec = model_.spec;
            spec.parameter *= std::exp(shift);
            const std::unique_ptr<Loss> loss = make_loss(spec);
            return leverages.dot(weights(0, loss.get())) / 2 -
                   moves.dot(
                       newton_->by_rows([&](const Loss&, Loss::In y, Loss::In t, Loss::Out out) {
                           Loss::Scratch values(y.size());
                           loss->evaluate(y, t, values, out);
                       }));
        };
        std::tie(sample.gradient[logarithms() - 1], theta_curvature_) =
            theta_.derivatives(newton_->rows(), parameters[logarithms() - 1],
                               (beside(difference) - beside(-difference)) / (2 * difference));
        return v;
    }

    /// That of the working model, with the dispersion minimized out. It is twice the average
    /// information less the expected one, for which the average one stands in unless both
    /// parameters are smooths'.
    void add_curvature(const Vector& parameters, const Vector& u, const std::vector<Dense>& slopes,
                       bool uses_rows, Sample& sample) const {
        const double s = estimate_.value;
        const Index count = variances_->count();
        std::vector<Vector> directions, sweeps;
        const Dense average =
            average_information(u, holds_coefficients() ? end_ : design_->size, directions, sweeps);
        const Vector scaling = tabulate(count, [&](Index a) { return u.dot(directions[a]) / s; });
        Dense& H = sample.curvature.setIdentity(parameters.size(), parameters.size());
        for (Index a = 0; a < count; ++a) {
            for (Index b = 0; b <= a; ++b) {
                const Variances::Parameter& first = variances_->parameters[a];
                const Variances::Parameter& second = variances_->parameters[b];
                const double coupled = scaling[a] * scaling[b] / (2 * estimate_.freedom);
                double entry = average(a, b) / (2 * s) - coupled;
                if (variances_->blocks[first.block].smooth &&
                    variances_->blocks[second.block].smooth)
                    entry += average(a, b) / (2 * s) - expected_information(first, second);
                if (first.block == second.block)
                    entry += variances_->bend(a, b, slopes[first.block]);
                H(a, b) = H(b, a) = entry;
            }
        }
        if (model_.estimates_theta && uses_rows) H(count, count) = theta_curvature_;
        if (!holds_coefficients()) return;
        const Dense root = product(transposed(whitening_), newton_->factor().trailing(end_));
        const Dense own = outer_product(root, root);
        for (Index j = 0; j < own.cols(); ++j)
            for (Index i = 0; i < own.rows(); ++i)
                H(logarithms() + i, logarithms() + j) = own(i, j) / s;
        for (Index a = 0; a < count; ++a) {
            const Vector across = image(root, sweeps[a].data() + end_);
            for (Index i = 0; i < across.size(); ++i)
                H(logarithms() + i, a) = H(a, logarithms() + i) = -across[i] / s;
        }
        const Dense inverse = inverse_factor(own);
        const Vector step =
            image(transposed(inverse), image(inverse, &sample.gradient[logarithms()]).data());
        add_scaled(-s, step.data(), &sample.leap[logarithms()], step.size());
    }

    /// tr(Q N_a Q N_b) / 2, for Q = I - H^-1 and the diagonal N = 2 M.
    double expected_information(const Variances::Parameter& a,
                                const Variances::Parameter& b) const {
        const Index rows = variances_->blocks[a.block].start - design_->tail;
        const Index columns = variances_->blocks[b.block].start - design_->tail;
        return 2 * sum_over(b.change.rows(), [&](Index j) {
                   return b.change(j, j) * sum_over(a.change.rows(), [&](Index i) {
                              return a.change(i, i) * square(double(rows + i == columns + j) -
                                                             inverse_.tail(rows + i, columns + j));
                          });
               });
    }

    const BlockDesign* design_;
    BlockLikelihood* likelihood_;
    BlockNewton* newton_;
    Variances* variances_;
    Workers* workers_;
    Model model_;
    const Traits* family_;
    Index end_;  // Of the coordinates that are integrated over.
    Dispersion dispersion_;
    Theta theta_;
    BlockCholesky expected_;
    BlockCholesky::Inverse inverse_;
    Dense whitening_;
    Dispersion::Estimate estimate_;
    double constant_ = 0;
    mutable double theta_curvature_ = 1;
    bool knows_constant_ = false;
    bool is_rough_ = false;
};

}  // namespace aamd::detail
