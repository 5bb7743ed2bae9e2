#pragma once

#include "aamd/fit/blocks.hpp"
#include "aamd/inference/announce.hpp"
#include "aamd/inference/block_report.hpp"
#include "aamd/tune/blocks/estimation.hpp"

namespace aamd::detail {

/// One fit with penalized blocks. It starts from the `plain` fit without them, which has checked
/// the rows, and found the columns that are aliased or separate some.
class BlockFit {
public:
    BlockFit(LocalTable& table, const Glm& model, const PenalizedBlocks& blocks, GlmResult plain,
             const Options& options, Monitor& monitor, Workers& workers)
        : model_(&model),
          blocks_(&blocks),
          options_(&options),
          monitor_(&monitor),
          workers_(&workers),
          family_(&traits(model)),
          plain_(std::move(plain)),
          design_(*table.rows().matrix, model.fit_intercept, blocks),
          kept_(weights_without_separated(table.rows())),
          table_(table.reweighted(kept_)),
          spec_(spec_of(model, plain_.theta)),
          sums_(table_.summarize(spec_, workers)),
          pattern_(design_),
          likelihood_(design_, table_.rows(), spec_, from_user(plain_.x), workers),
          newton_(pattern_, likelihood_, workers),
          variances_(pattern_, newton_.hessian(), blocks.smooths),
          integrates_all_(blocks.integral ? *blocks.integral == Integral::everything
                                          : family_->quadratic || !blocks.smooths.empty()),
          is_additive_(blocks.is_additive || !blocks.smooths.empty() ||
                       (integrates_all_ && !family_->quadratic)) {
        check_levels();
        hold_dependent_columns();
    }

    BlockResult run() {
        Marginal marginal(pattern_, likelihood_, newton_, variances_, table_.rows(),
                          {spec_, sums_, integrates_all_, estimates_theta(*model_)}, *workers_);
        VarianceSearch search(
            pattern_, newton_, variances_, marginal, [&](double value, const Vector& gradient) {
                return monitor_->note(BlockReport::to_user(design_, coefficients()), 2 * value,
                                      max_abs(gradient));
            });
        search.check_identified();
        Search::Outcome found{.status = monitor_->limit().value_or(Status::converged),
                              .parameters = marginal.start()};
        if (found.status == Status::converged && found.parameters.size() > 0)
            found = search.run(family_->quadratic, !is_additive_);
        const double value = marginal.evaluate(found.parameters, Criterion::Need::value, 0).value;
        require(value < infinity,
                "the fit does not settle at any variances: the random effects or smooths fit the "
                "rows exactly, or separate them");
        if (found.status == Status::converged && !(value <= found.value + most_rise))
            found.status = Status::stalled;
        spec_ = marginal.spec();
        if (estimates_theta(*model_)) sums_ = table_.summarize(spec_, *workers_);
        const Dense constraints = constrain();
        BlockResult result = conclude(found.status);
        result.criterion = 2 * value;
        result.is_reml = integrates_all_;
        infer(marginal, found, gather(constraints, all_indices(design_.size), newton_.active()),
              result);
        return result;
    }

private:
    /// Of the criterion, from the last step and from setting variances to 0.
    static constexpr double most_rise = 1e-3;

    static LossSpec spec_of(const Glm& model, double theta) {
        LossSpec spec = loss_of(model);
        spec.intercept = false;
        if (estimates_theta(model)) spec.parameter = theta;
        return spec;
    }

    Vector from_user(const Vector& x) const {
        Vector b = Vector::Zero(design_.size);
        std::copy_n(x.data(), x.size(), &b[design_.fixed.begin]);
        if (model_->fit_intercept)
            b[design_.size - 1] += dot(x.data(), design_.means.data(), design_.means.size());
        return b;
    }
    Vector coefficients() const {
        return likelihood_.origin() + variances_.factor().times(newton_.u());
    }

    /// Empty if no row is separated.
    Vector weights_without_separated(const Rows& rows) const {
        const BlindSpot& spot = plain_.separation;
        if (spot.x.size() == 0) return {};
        const Vector moves = design_.times(from_user(spot.x));
        return tabulate(design_.rows, [&](Index i) {
            return moves[i] < spot.low - 1 || moves[i] > spot.high + 1 ? 0 : rows.weight(i);
        });
    }

    bool has_both_outcomes(const Grouping& given) const {
        const Rows& rows = table_.rows();
        std::vector<std::uint8_t> seen(given.levels);
        for (Index i = 0; i < design_.rows; ++i) {
            std::uint8_t& outcomes = seen[given.codes[i]];
            if (rows.weight(i) > 0)
                outcomes |= std::uint8_t((rows.targets[i] > 0) + 2 * (rows.targets[i] < 1));
            if (outcomes == 3) return true;
        }
        return false;
    }

    void check_levels() const {
        for (const BlockDesign::Group& group : design_.groups) {
            const Grouping& given = *group.given;
            Index widest = given.terms.empty() ? group.width : 0;
            for (const Index term : given.terms)
                widest = std::max<Index>(widest, std::ranges::count(given.terms, term));
            const Index g = &group - design_.groups.data();
            const double levels = sum_over(group.levels, [&](Index level) {
                return double(!all_over(group.width, [&](Index c) {
                    return pattern_.own_block(newton_.hessian(), g, level)(c, c) == 0;
                }));
            });
            if (levels < 2)
                reject_grouping("{column} has only one level, so its effects have no variance",
                                group.number);
            if (family_->is_binary() && !has_both_outcomes(given))
                reject_grouping(
                    "no level of {column} has both outcomes, so the data cannot identify its "
                    "variance",
                    group.number);
            if (family_->dispersion && levels * double(widest) >= sums_.observations)
                reject_grouping(
                    "{column} has as many random effects as there are rows, or more, so their "
                    "variance cannot be told from the residuals'",
                    group.number);
        }
    }

    /// Those that the plain fit has left out, that only separated rows tell apart, or that a
    /// smooth's unpenalized part repeats. They keep the coefficients of that fit.
    void hold_dependent_columns() {
        constexpr double least_share = 1e-11;
        const auto doubt = [&](Index j) {
            return j < design_.fixed.begin || plain_.doubts.empty()
                       ? Doubt::none
                       : plain_.doubts[j - design_.fixed.begin];
        };
        Indices free;
        for (Index j = design_.size - 1; j >= design_.random; --j)
            if (doubt(j) == Doubt::aliased || doubt(j) == Doubt::left_out)
                variances_.hold(j);
            else if (variances_.factor().ridge[j] == 0)
                free.push_back(j - design_.tail);
        const Dense gram = gather(newton_.hessian().tail, free, free);
        rank_ = std::ssize(free);
        for (const Index place : dependent_columns(gram, diagonal_of(gram) * least_share)) {
            const Index j = design_.tail + free[place];
            if (j >= design_.fixed.begin && doubt(j) == Doubt::none)
                reject_feature(
                    "feature {column} agrees with other columns to five digits, which is too near "
                    "beside random effects or smooths. Centre it, or use poly",
                    std::min(j - design_.fixed.begin, design_.means.size() - 1));
            variances_.hold(j);
            --rank_;
        }
        require(!family_->dispersion || sums_.observations > double(rank_),
                "there are no more rows than unpenalized coefficients");
    }

    /// The constraints of all smooths, in the coordinates u. The variances are those without them.
    Dense constrain() {
        Index count = 0;
        for (const Smooth& smooth : blocks_->smooths) count += smooth.constraints.cols();
        Dense constraints = Dense::Zero(design_.size, count);
        count = 0;
        for (std::size_t k = 0; k < blocks_->smooths.size(); ++k) {
            const Dense& own = blocks_->smooths[k].constraints;
            const Index first = design_.smooths[k].begin;
            for (Index c = 0; c < own.cols(); ++c, ++count)
                for (Index j = 0; j < own.rows(); ++j)
                    constraints(first + j, count) =
                        own(j, c) * variances_.factor().scales[first + j - design_.random];
        }
        if (count > 0) newton_.constrain(constraints);
        return constraints;
    }

    BlockResult conclude(Status ending) {
        const Dataset dataset{.spec = spec_, .summary = sums_};
        Tolerance tolerance =
            Tolerance::of_fit(options_->tol.value_or(Tolerance::default_tol),
                              sums_.least_loss + plain_.null_deviance / 2, dataset, 0);
        tolerance.finishes = true;
        if (family_->dispersion) tolerance.rows = sums_.observations;
        Evidence evidence = newton_.prove(tolerance);
        require(!newton_.separates(),
                "a smooth's unpenalized part, such as its straight line, separates the rows, so it "
                "has no finite estimate");
        evidence.is_finished = evidence.is_finished && ending == Status::converged;
        const Point& point = newton_.point();
        Verdict verdict = judge(point, newton_.regularizer(), tolerance, evidence, ending);
        if (ending == Status::stalled) verdict.remarks = {remarks::variances_unsettled};
        if (verdict.status == Status::converged && variances_.count() > 0)
            verdict.remarks.push_back(remarks::variances_checked);
        monitor_->effort().evaluations = plain_.nfev + newton_.evaluations();
        BlockResult result{announce(*monitor_, verdict)};
        for (const Remark& remark : plain_.remarks)
            if (remark.code == std::string_view("aliased") ||
                remark.code == std::string_view("separation"))
                say(result, remark);
        if (estimates_theta(*model_) && spec_.parameter >= largest_theta(sums_))
            say(result, remarks::theta_at_limit);
        set_coefficients(result, BlockReport::to_user(design_, coefficients()), 1,
                         model_->fit_intercept);
        result.fun = point.fun + sums_.weight * make_loss(spec_)->constant();
        result.residual = max_abs(newton_.gradient());
        result.deviance = 2 * (point.sums.value - sums_.least_loss);
        result.null_deviance = estimates_theta(*model_) ? not_a_number : plain_.null_deviance;
        if (spec_.family == Family::negative_binomial) result.theta = spec_.parameter;
        result.observations = plain_.observations;
        result.all_observations = plain_.all_observations;
        result.dropped = plain_.dropped;
        result.events = plain_.events;
        result.separating = plain_.separating;
        result.doubts = plain_.doubts;
        result.aliases = plain_.aliases;
        result.separation = plain_.separation;
        return result;
    }

    void infer(const Marginal& marginal, const Search::Outcome& found, const Dense& active,
               BlockResult& result) {
        const BlockEntries expected =
            family_->canonical ? BlockEntries()
                               : newton_.gram().form(newton_.by_rows(
                                     [](const Loss& loss, Loss::In y, Loss::In t, Loss::Out out) {
                                         loss.information(y, t, out);
                                     }));
        if (!family_->canonical) newton_.factor().factor(expected, variances_.factor());
        const double dispersion = marginal.dispersion().value;
        BlockReport report(pattern_, variances_, newton_.factor(), model_->fit_intercept,
                           dispersion);
        const Vector b = coefficients();
        result.groupings = report.groupings(b, is_additive_);
        result.smooths =
            report.smooths(b, family_->canonical ? newton_.hessian() : expected, active);
        const bool has_hessian = !found.companion_slopes.empty() && result.success();
        result.joint =
            report.to_user(marginal.holds_coefficients() && has_hessian
                               ? report.last_covariance(found.hessian, marginal.whitening())
                               : marginal.fixed_covariance());
        Inference& inference = result.inference;
        if (family_->dispersion) inference.dispersion = dispersion;
        double parameters = double(family_->dispersion || estimates_theta(*model_));
        if (is_additive_) {
            parameters += measure_additive(marginal, result);
        } else {
            parameters += double(rank_ + variances_.count());
            inference.log_likelihood = -result.criterion / 2;
        }
        inference.aic = 2 * (parameters - inference.log_likelihood);
        inference.bic =
            parameters * std::log(result.all_observations) - 2 * inference.log_likelihood;
        if (family_->quadratic && !is_additive_ && has_hessian) {
            result.hessian = found.hessian;
            for (const Dense& slope : found.companion_slopes)
                result.covariance_slopes.push_back(report.to_user(slope));
            result.dispersion_dof = marginal.dispersion().freedom;
        }
        const Range own{design_.fixed.begin - design_.random, result.joint.rows()};
        inference.covariance = part_of(result.joint, own, own);
        if (!result.doubts.empty()) inference.unmasked = inference.covariance;
        for (Index j = 0; j < own.size(); ++j)
            for (Index i = 0;
                 i < own.size() &&
                 (!result.success() || (!result.doubts.empty() && result.doubts[j] != Doubt::none));
                 ++i)
                inference.covariance(i, j) = inference.covariance(j, i) = not_a_number;
        inference.std_errors = diagonal_of(inference.covariance).cwiseSqrt();
    }

    /// As mgcv does: the likelihood is that of the fitted means, and the dispersion Pearson's.
    /// Returns the effective degrees of freedom.
    double measure_additive(const Marginal& marginal, BlockResult& result) {
        const Vector& ridge = variances_.factor().ridge;
        double edf =
            double(std::count(&ridge[design_.fixed.begin], ridge.data() + ridge.size(), 0));
        for (const SmoothResult& own : result.smooths) edf += own.edf;
        for (const GroupingResult& own : result.groupings) edf += own.edf;
        Inference& inference = result.inference;
        inference.residual_dof = sums_.observations - edf;
        const bool has_constant = family_->quadratic && sums_.precise_rows > 0;
        inference.log_likelihood = make_loss(spec_)->log_likelihood(
            {sums_.weight, sums_.observations, newton_.point().sums.value, sums_.least_loss,
             has_constant ? measure(newton_.rows(), {Statistic::likelihood})(0)
                          : marginal.constant()});
        if (!family_->dispersion) return edf;
        inference.test_dof = inference.residual_dof;
        const double pearson = family_->quadratic
                                   ? result.deviance
                                   : measure(newton_.rows(), {Statistic::dispersion})(0);
        inference.dispersion = pearson / inference.residual_dof;
        const double ratio = inference.dispersion / marginal.dispersion().value;
        for (Index k = 0; k < result.joint.size(); ++k) result.joint(k) *= ratio;
        return edf;
    }

    const Glm* model_;
    const PenalizedBlocks* blocks_;
    const Options* options_;
    Monitor* monitor_;
    Workers* workers_;
    const Traits* family_;
    GlmResult plain_;
    BlockDesign design_;
    Vector kept_;
    LocalTable table_;
    LossSpec spec_;
    TargetSums sums_;
    BlockPattern pattern_;
    BlockLikelihood likelihood_;
    BlockNewton newton_;
    Variances variances_;
    bool integrates_all_;
    bool is_additive_;  // It is reported as mgcv's models are, and else as lme4's.
    Index rank_ = 0;    // Of the free coordinates.
};

AAMD_INLINE BlockResult fit_blocks(Table& table, const Glm& model, const PenalizedBlocks& blocks,
                                   const Options& options, Workers& workers) {
    validate(options);
    const Traits& family = traits(model);
    auto* local = dynamic_cast<LocalTable*>(&table);
    require(local != nullptr, "random effects and smooths need their rows in memory");
    require(!family.edged && model.instruments.empty(),
            "random effects and smooths do not combine with instruments, or with a link that has "
            "an edge");
    require(family.likelihood && family.leverages && model.family != Family::tweedie &&
                table.responses() == 1,
            "random effects and smooths need a likelihood with one predictor for each row: the "
            "Gaussian, binomial, probit, Poisson, negative binomial or gamma family");
    require(
        model.alpha == 0 &&
            model.lower.size() + model.upper.size() + model.penalty_factor.size() == 0 &&
            model.groups.empty(),
        "random effects and smooths do not combine with alpha, bounds, groups or penalty_factor");
    require(!table.absorbs(),
            "random effects and smooths do not combine with absorbed effects. Give those as terms, "
            "or as random effects");
    require(
        table.clusterings().empty() && model.covariance <= Covariance::model,
        "random effects and smooths have only the model's errors, not robust or clustered ones");
    require(fits_its_map(options), "random effects and smooths take neither a method nor a mirror");
    require(blocks.smooths.empty() || blocks.integral != Integral::random_effects,
            "smooths are fitted by REML only");
    Monitor monitor(options, workers);
    Glm without = model;
    without.covariance = Covariance::none;
    GlmResult plain =
        fit_glm(table, without, nullptr,
                {.n_threads = options.n_threads, .interrupt = options.interrupt}, workers);
    if (!plain.success()) return {std::move(plain)};
    constexpr double exact_share = 1e-24;
    require(!family.dispersion || plain.deviance > exact_share * plain.null_deviance,
            "the parametric terms fit the rows exactly, which leaves no variance to estimate");
    return BlockFit(*local, model, blocks, std::move(plain), options, monitor, workers).run();
}

}  // namespace aamd::detail
