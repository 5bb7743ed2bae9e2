#pragma once

#include "aamd/model/result.hpp"

namespace aamd {

struct GroupingResult {
    Eigen::MatrixXd covariance{};
    Index rank = 0;             ///< Of that. A variance of 0 or a correlation of 1 lowers it.
    Eigen::MatrixXd effects{};  ///< Columns by levels.
    /// For each level a column, with the covariance of its effects if all but the random effects
    /// were known.
    Eigen::MatrixXd conditional{};
    /// If it is the only grouping: how far each effect moves with each of the `joint` coordinates.
    Eigen::MatrixXd responses{};
    double edf = detail::not_a_number;  ///< Where the other coefficients are integrated over.
};

struct SmoothResult {
    Vector coef{};
    Vector strengths{};
    Vector ridge{};  ///< Their sum on each coefficient; 0 for one that is held at 0.
    double edf = 0;
    /// For its test: the trace of 2 F - F^2 where `edf` is that of F, and its block of X^T W X.
    double reference_dof = 0;
    Eigen::MatrixXd information{};
};

/// x, and all else of a GlmResult, is of the columns of X. `fun` is the sum of the losses plus the
/// penalties.
struct BlockResult : GlmResult {
    std::vector<GroupingResult> groupings{};
    std::vector<SmoothResult> smooths{};
    /// Minus twice the marginal log-likelihood: lme4's deviance or REML criterion, and twice mgcv's
    /// score.
    double criterion = detail::not_a_number;
    bool is_reml = false;
    Eigen::MatrixXd joint{};  ///< The covariance of the smooths' coefficients and then x.
    /// For Satterthwaite's degrees of freedom: the Hessian of half the criterion, the covariance's
    /// derivative in each of its parameters, and the degrees of freedom of the dispersion.
    Eigen::MatrixXd hessian{};
    std::vector<Eigen::MatrixXd> covariance_slopes{};
    double dispersion_dof = detail::infinity;
};

}  // namespace aamd
