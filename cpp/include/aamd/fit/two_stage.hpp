#pragma once

#include "aamd/inference/covariance.hpp"
#include "aamd/inference/report.hpp"
#include "aamd/tune/fit.hpp"

namespace aamd::detail {

/// Two-stage least squares. One fit to all the columns takes any absorbed effects out of them, and
/// leaves their cross-products H. With the factor L of the exogenous columns and the instruments,
/// W, a column's first stage is L^-1 H_Wj, and the second is least squares among those.
class TwoStageFit {
public:
    TwoStageFit(Table& table, const Glm& model, const Options& options, Workers& workers)
        : table_(&table),
          options_(&options),
          model_(without_instruments(table, model)),
          workspace_(open_model(table, model_, options, workers)),
          regularizer_(workspace_.regularizer(model_, 0)),
          problem_(workspace_.problem(regularizer_)),
          monitor_(options, workers, workspace_.clock) {
        check_inference(model_, regularizer_, workspace_.shape(), table.clusterings());
        require(workspace_.shape().size() <= workspace_.shape().largest_hessian(),
                "with instruments a model has at most 3,000 columns. Absorb the large factors");
    }

    GlmResult run() {
        Solution solution = fit(workspace_, workspace_.regularizer({}, 0), {}, *options_, monitor_);
        // Instruments may explain a column exactly, which only the second stage has to live with.
        const bool is_solved = solution.has_settled();
        solution.dependence = find_dependence(workspace_, problem_, solution.point, {});
        solution.aliasing = Aliasing::dropped;
        factor_stages(solution);

        // The gradient is H (x - the solution) plus the solution's.
        const Vector response = image(stages_, solution.point.x.data()) - whitened(solution.point);
        Vector x = Vector::Zero(solution.point.x.size());
        scatter(image(information_.second.estimator, response.data()), information_.estimated(), x);
        problem_.at(x);
        solution.point = problem_.release();
        const Vector left =
            image(transposed(information_.second.Q), whitened(solution.point).data());
        solution.evidence = {.is_flat = is_solved && left.dot(left) / 2 <=
                                                         solution.tolerance.fine(solution.point)};
        solution.verdict = judge(solution.point, regularizer_, solution.tolerance,
                                 solution.evidence, solution.ending);
        solution.verdict.remarks.resize(1, remarks::two_stage);
        if (solution.succeeds()) solution.verdict.remarks = {remarks::two_stage};
        return report(solution);
    }

private:
    /// A share of a column's square that is only the rounding of H.
    static constexpr double least_share = 1e-12;

    static Glm without_instruments(const Table& table, Glm model) {
        require(traits(model).quadratic && table.responses() == 1,
                "instruments are for the Gaussian family with one response");
        require(model.alpha == 0 &&
                    model.lower.size() + model.upper.size() + model.penalty_factor.size() == 0 &&
                    model.penalty_matrix.size() == 0,
                "instruments do not combine with alpha, bounds or penalty_factor");
        require(dynamic_cast<const LocalTable*>(&table) != nullptr,
                "instruments need their rows in memory");
        require(!model.endogenous.empty() && !model.instruments.empty(),
                "endogenous features and instruments need each other");
        Indices both = model.endogenous;
        std::ranges::copy(model.instruments, std::back_inserter(both));
        sort(both);
        require(both.front() >= 0 && both.back() < table.extent().second &&
                    std::ranges::adjacent_find(both) == both.end(),
                "endogenous and instruments must name different features of X");
        model.penalty_factor = Vector::Ones(table.extent().second);
        for (const Index j : model.instruments) model.penalty_factor[j] = infinity;
        return model;
    }

    Workers& workers() const { return workspace_.workers; }

    Refits refits() const {
        return {table_, options_,
                [this](Table& table, Glm model, const Options& options, const Vector& /*x0*/) {
                    model.penalty_factor = {};
                    return TwoStageFit(table, model, options, workers()).run();
                }};
    }

    Vector whitened(const Point& point) const {
        Vector slopes = gather(point.gradient, information_.kept);
        information_.factor.solve_lower(slopes);
        return slopes;
    }

    void factor_stages(const Solution& solution) {
        const Index size = problem_.shape().size();
        const Indices aliased = aliased_features(solution, 1);
        Indices used = all_indices(size);
        std::erase_if(used, [&](Index j) { return problem_.columns().norms[j] == 0; });
        Expansion& about = *solution.point.about;
        hessian_.setZero(size, size);
        if (!used.empty())
            scatter(about.hessian({.coordinates = used, .weighting = Weighting::observed}), used,
                    used, hessian_);
        Indices exogenous;
        Indices& regressors = information_.second.regressors;
        for (const Index j : used)
            if (!std::ranges::binary_search(aliased, j))
                (std::ranges::count(model_.endogenous, j) > 0 ? endogenous_ : exogenous)
                    .push_back(j);
        if (endogenous_.empty())
            reject_feature(
                "feature {column} needs instruments, but the other columns or the absorbed effects "
                "explain all of it",
                model_.endogenous[0]);
        information_ = Information::of(ExactFactor(
            problem_, about, {.coordinates = exogenous, .weighting = Weighting::observed},
            Vector::Zero(size), true, workspace_.roundings()));
        const Indices& kept = information_.kept;
        if (information_.has_weak) {
            Dense directions = Dense::Zero(size, std::ssize(kept));
            scatter(information_.whitening(workers()), kept, all_indices(directions.cols()),
                    directions);
            stages_.setZero(directions.cols(), size);
            scatter(transposed(about.hessian(
                        {.coordinates = used,
                         .directions = gather(directions, used, all_indices(directions.cols()))})),
                    all_indices(directions.cols()), used, stages_);
        } else {
            stages_ = gather(hessian_, kept, all_indices(size));
            if (!kept.empty()) information_.factor.solve_lower(stages_, workers());
        }

        regressors = ordered_by(exogenous, [&](Index j) { return j < problem_.shape().features; });
        std::erase_if(regressors,
                      [&](Index j) { return is_left_out(model_, problem_.shape(), j); });
        exogenous_ = std::ssize(regressors);
        std::ranges::copy(endogenous_, std::back_inserter(regressors));
        Dense& Q = information_.second.Q = gather(stages_, all_indices(stages_.rows()), regressors);
        Dense lower = Dense::Zero(Q.cols(), Q.cols());  // R^T.
        for (Index k = 0; k < Q.cols(); ++k) {
            lower(k, k) = orthonormalize(Q, k, &lower);
            if (k < exogenous_) continue;
            const Index j = regressors[k];
            const double own =
                hessian_(j, j) - sum_over(exogenous_, [&](Index l) { return square(lower(k, l)); });
            if (k >= Q.rows() || !(square(lower(k, k)) > least_share * std::abs(own)))
                reject_feature(
                    "the model is not identified: the instruments explain nothing of feature "
                    "{column} beyond the other columns. Each endogenous column needs an instrument "
                    "of its own",
                    j);
        }
        const Range own{exogenous_, Q.cols()};
        explained_ = outer_product(part_of(lower, own, own), part_of(lower, own, own));
        information_.second.estimator = outer_product(transposed(inverse_triangle(lower)), Q);
    }

    /// Gram and Schmidt's, twice over, for column k against those before. Returns what was left of
    /// its norm, and adds its coefficients to that row of `lower`.
    static double orthonormalize(Dense& Q, Index k, Dense* lower) {
        double* column = Q.data() + k * Q.rows();
        for (Index l = 0; l < 2 * k; ++l) {
            const double* other = Q.data() + l % k * Q.rows();
            const double along = dot(other, column, Q.rows());
            add_scaled(-along, other, column, Q.rows());
            if (lower) (*lower)(k, l % k) += along;
        }
        const double norm = std::sqrt(dot(column, column, Q.rows()));
        for (Index i = 0; i < Q.rows(); ++i) column[i] /= norm;
        return norm;
    }

    GlmResult report(const Solution& solution) {
        GlmResult result = describe(workspace_, regularizer_, solution, monitor_);
        result.residual =
            max_abs(image(information_.second.estimator, whitened(solution.point).data()));
        for (const Index j : model_.instruments) add_doubt(result, j, Doubt::left_out);
        const Identification identification(workspace_, regularizer_, solution, result);
        const double effects = workspace_.effects() ? double(workspace_.effects()->span().rank) : 0;
        result.rank = effects + double(information_.estimated().size());
        result.inference.residual_dof =
            result.observations + double(result.singletons) - result.rank;
        CovarianceEstimator errors(workspace_, regularizer_, table_->clusterings(), solution,
                                   result);
        errors.use(information_);
        if (model_.covariance != Covariance::none) errors.estimate(identification, refits());
        if (!solution.succeeds()) return result;
        result.instruments = classical_tests(solution.point, result);
        if (model_.covariance > Covariance::model) test_robustly(solution.point, errors, result);
        return result;
    }

    InstrumentTests classical_tests(const Point& point, const GlmResult& result) const {
        const Index count = std::ssize(endogenous_);
        const auto df = double(stages_.rows() - exogenous_);
        const double dof = result.inference.residual_dof - (df - double(count));
        const Dense stages = transposed(gather(stages_, all_indices(stages_.rows()), endogenous_));
        // The cross-products of the first stages' residuals.
        Dense unexplained = gather(hessian_, endogenous_, endogenous_);
        const Vector rounding = diagonal_of(unexplained) * least_share;
        add_product(unexplained, stages, stages, -1);
        const auto ratio = [&](const Vector& u, double own) -> InstrumentTest {
            const double left = u.dot(image(unexplained, u.data()));
            const double signal = u.dot(image(explained_, u.data())) / own * dof;
            return {dof <= 0                              ? not_a_number
                    : left > weighted_square(u, rounding) ? signal / left
                                                          : infinity,
                    own, dof};
        };
        InstrumentTests tests;
        const Dense root = transposed(inverse_factor(explained_));
        for (const Index j : model_.endogenous) {
            const Index k = std::ranges::find(endogenous_, j) - endogenous_.begin();
            const Vector unit = tabulate(count, [&](Index l) { return double(l == k); });
            tests.first_stage.push_back(k < count ? ratio(unit, df) : InstrumentTest());
            if (count > 1)
                tests.conditional.push_back(
                    k < count ? ratio(image(outer_product(root, root), unit.data()),
                                      df - double(count - 1))
                              : InstrumentTest());
        }

        const double squares = 2 * point.sums.value;
        if (const Vector left = whitened(point); df > double(count))
            tests.sargan = {result.observations * left.dot(left) / squares, df - double(count)};
        // Least squares gains s^T T^-1 s of those squares, where s and T are the endogenous
        // columns' slopes and cross-products beside the others. With the first stages' residuals V
        // as further columns it gains s^T (V^T V)^-1 s.
        const auto gain = [&](const Dense& gram, const Indices& places) {
            const Vector own = image(inverse_factor(gather(gram, places, places)),
                                     gather(gather(point.gradient, endogenous_), places).data());
            return own.dot(own);
        };
        Indices noisy = all_indices(count);
        std::erase_if(noisy, [exact = dependent_columns(unexplained, rounding)](Index k) {
            return std::ranges::count(exact, k) > 0;
        });
        const double spare = result.inference.residual_dof - double(noisy.size());
        if (noisy.empty() || spare <= 0) return tests;
        Dense both = unexplained;
        add_scaled(1, explained_.data(), both.data(), both.size());
        const double controlled = gain(unexplained, noisy);
        tests.wu_hausman = {std::max(controlled - gain(both, all_indices(count)), 0.0) /
                                double(noisy.size()) / ((squares - controlled) / spare),
                            double(noisy.size()), spare};
        return tests;
    }

    /// Wald's test of each first stage.
    void test_robustly(const Point& point, const CovarianceEstimator& errors, GlmResult& result) {
        const Index size = stages_.rows();
        // What the instruments add to the exogenous columns.
        Dense basis(size, size);
        std::copy_n(information_.second.Q.data(), size * exogenous_, basis.data());
        Index done = exogenous_;
        for (const Index j : information_.kept) {
            if (!is_left_out(model_, problem_.shape(), j) || done == size) continue;
            std::copy_n(&stages_(0, j), size, &basis(0, done));
            orthonormalize(basis, done++, nullptr);
        }
        basis = part_of(basis, {0, size}, {exogenous_, done});
        // One pass gives the columns of that basis, and then the first stages' residuals.
        const Index df = basis.cols();
        const Index width = df + std::ssize(model_.endogenous);
        Dense moves(size, width);
        std::copy_n(basis.data(), basis.size(), moves.data());
        std::copy_n(gather(stages_, all_indices(size), model_.endogenous).data(),
                    size * (width - df), &moves(0, df));
        information_.factor.solve_upper(moves, workers());
        Dense by_feature = Dense::Zero(width, point.x.size());
        scatter(transposed(moves), all_indices(width), information_.kept, by_feature);
        for (Index k = df; k < width; ++k) by_feature(k, model_.endogenous[k - df]) = -1;
        const FittedRows fitted = rows_at(point);
        Dense images(width, fitted.rows->count());
        Pass(*fitted.matrix, width, fitted.spec.intercept, workers())
            .multiply(copy_of(by_feature.data(), by_feature.size()), images.data());

        Information whitened{all_indices(df)};
        whitened.factor.assign(Dense::Identity(df, df));
        Rows rows = *fitted.rows;
        rows.matrix = view_dense(images.data(), images.cols(), df, width, false);
        rows.offsets = nullptr;
        for (Index k = 0; k < width - df; ++k) {
            InstrumentTest& test =
                result.instruments.robust.emplace_back(result.instruments.first_stage[k]);
            if (!std::isfinite(test.statistic)) continue;
            const Vector residuals =
                tabulate(images.cols(), [&](Index i) { return images(df + k, i); });
            rows.targets = residuals.data();
            const auto stage = make_likelihood(rows, {.scale = fitted.spec.scale}, workers());
            const Dense meat = errors.meat_of(
                {*stage, regularizer_, problem_.columns(), 0, workers()}, whitened, double(size));
            const Vector along = image(transposed(basis), &stages_(0, model_.endogenous[k]));
            const Vector scores = image(inverse_factor(meat), along.data());
            const bool is_singular = !dependent_columns(meat, diagonal_of(meat) * 1e-10).empty();
            test.statistic = is_singular ? not_a_number : scores.dot(scores) / test.df;
            if (!result.inference.clusters.empty()) test.dof = result.inference.test_dof;
        }
    }

    Table* table_;
    const Options* options_;
    Glm model_;  // Which leaves the instruments out.
    Workspace workspace_;
    Regularizer regularizer_;
    Problem problem_;
    Monitor monitor_;

    Information information_;
    Dense hessian_, stages_;  // H and L^-1 H_W, with a column for each coordinate.
    Indices endogenous_;      // That are not aliased.
    Index exogenous_ = 0;     // How many regressors are.
    Dense explained_;         // The cross-products of what the instruments add to the first stages.
};

}  // namespace aamd::detail
