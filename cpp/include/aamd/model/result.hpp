#pragma once

#include "aamd/model/cox/cox_expansion.hpp"
#include "aamd/model/glm.hpp"
#include "aamd/model/remarks.hpp"
#include "aamd/optimize/minimize/result.hpp"

namespace aamd {

/// Why a coefficient has no error. The first three leave it no estimate either.
enum class Doubt : std::uint8_t {
    none,
    left_out,
    aliased,       ///< Other columns explain its column, so it is 0.
    separating,    ///< It grows without limit, or only separated rows bear on it.
    undetermined,  ///< It is one of many that fit equally well.
    saturated,     ///< It rests on a row of leverage 1, whose noise a sandwich cannot see.
    cancelled,     ///< Its scores add up to 0 by construction.
    confounded,    ///< See Glm::comparable. It has no estimate either.
    fragile,       ///< Resamples do not determine it, or do not move it.
    exact          ///< One of several responses is fitted exactly, so its errors are rounding.
};

/// A random move of x and the effects among those that some rows cannot see. They determine a new
/// row's predictor only if its move lies within 1 of [low, high]. Empty if there is none.
struct BlindSpot {
    Vector x{};
    std::vector<Vector> effects{};
    double low = 0;
    double high = 0;
};

/// NaN means not defined. All but the likelihood and `residual_dof` need a covariance.
struct Inference {
    Eigen::MatrixXd covariance{};  ///< In the order of x. NaN for a Doubt, and between responses.
    Vector std_errors{};
    double dispersion = detail::not_a_number;
    double residual_dof = detail::not_a_number;
    double log_likelihood = detail::not_a_number;
    double aic = detail::not_a_number;
    /// Only where x^T covariance x would cancel: the covariance as whitening whitened whitening^T.
    Eigen::MatrixXd whitening{};
    Eigen::MatrixXd whitened{};
    double bic = detail::not_a_number;
    double test_dof = detail::infinity;  ///< Of Student's t. Infinite for the normal distribution.
    std::vector<Index> clusters{};       ///< How many each way has.
    bool is_repaired = false;            ///< Clusters in several ways gave a negative variance.
    /// The covariance without NaN, for the combinations that are determined. Empty if zeros in the
    /// place of NaN give that.
    Eigen::MatrixXd unmasked{};
};

/// An F test, or with an infinite `dof` a chi-square one. NaN where there is none.
struct InstrumentTest {
    double statistic = detail::not_a_number;
    double df = 0;
    double dof = detail::infinity;
};

/// Of two-stage least squares. All but `robust` take the errors as independent and alike.
struct InstrumentTests {
    // For each endogenous feature: that the instruments explain none of it;
    std::vector<InstrumentTest> first_stage{};
    std::vector<InstrumentTest> robust{};  ///< the same under the fit's sandwich, if it has one;
    /// and, with several, none beyond what they explain of the others (Sanderson and Windmeijer).
    std::vector<InstrumentTest> conditional{};
    InstrumentTest sargan{}, wu_hausman{};
};

/// x holds the weights and then the intercepts or thresholds, with each feature's classes side by
/// side.
struct GlmResult : Result {
    Eigen::MatrixXd coef;  ///< Features by classes or responses; else one column.
    Vector intercept;
    /// The features that separate rows, and so have no finite coefficients, the strongest first.
    std::vector<Index> separating{};
    /// Twice the weighted sum of each row's loss above its least, and the same for the null model.
    double deviance = detail::not_a_number;
    double null_deviance = detail::not_a_number;
    double theta = detail::not_a_number;  ///< Of the negative binomial family.
    Inference inference{};
    Baseline baseline{};
    /// The rows with weight and their repeats, but for those that are dropped or singletons.
    double observations = detail::not_a_number;
    /// For each absorbed factor, its levels' effects. A level whose effect would be infinite has
    /// NaN, as one without rows has. Several responses lie side by side.
    std::vector<Vector> effects{};
    Index dropped = 0;  ///< The rows of such levels, and others that are separated.
    /// Without a penalty or an active bound: how many coefficients and effects are independent, on
    /// all rows. Beyond 3,000 coefficients that may take a covariance.
    double rank = detail::not_a_number;
    double concordance = detail::not_a_number;  ///< Harrell's, of a single Cox fit.
    double huber_delta = detail::not_a_number;
    double all_observations = detail::not_a_number;  ///< With the dropped rows and the singletons.
    double events = detail::not_a_number;            ///< Of a Cox or a binary model.
    Index singletons = 0;
    double effects_deviance = detail::not_a_number;  ///< Of Gaussian effects with no other column.
    /// For each entry of x, unless none has one. With several classes, `separating` is said of the
    /// difference from the first.
    std::vector<Doubt> doubts{};
    BlindSpot aliases{};                             ///< Of all the rows of the fit,
    BlindSpot separation{};                          ///< and of those that are not separated.
    std::vector<std::vector<std::int32_t>> marks{};  ///< Of the levels, as in a LevelSpan.
    std::vector<detail::Remark> remarks{};           ///< The parts of the message.
    Vector thresholds{};                             ///< Of an ordinal model, whose intercept is 0.
    double power = detail::not_a_number;             ///< Of the Tweedie family.
    InstrumentTests instruments{};
};

struct GroupFit : GlmResult {
    std::vector<std::int32_t> rows{};
    /// For each absorbed factor, the codes of this group's levels. Its effects are of those alone.
    std::vector<std::vector<std::int64_t>> levels{};
};

struct PathPoint : GlmResult {
    double alpha = 0;
};

namespace detail {

inline void set_coefficients(GlmResult& result, Vector x, Index width, bool intercept) {
    result.x = std::move(x);
    const Index features = result.x.size() / width - Index(intercept);
    result.coef = transposed({result.x.data(), width, features, width});
    result.intercept =
        tabulate(width, [&](Index k) { return intercept ? result.x[features * width + k] : 0; });
}

inline void say(GlmResult& result, const Remark& remark) {
    result.message += (result.message.empty() ? "" : " ") + remark.words();
    result.remarks.push_back(remark);
}

inline void add_doubt(GlmResult& result, Index coordinate, Doubt doubt) {
    result.doubts.resize(result.x.size());
    if (result.doubts[coordinate] == Doubt::none) result.doubts[coordinate] = doubt;
}

}  // namespace detail
}  // namespace aamd
