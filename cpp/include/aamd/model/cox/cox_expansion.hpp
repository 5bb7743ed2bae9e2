#pragma once

#include "aamd/model/rows.hpp"

namespace aamd {

/// A Cox model's cumulative hazard where the predictor is 0, after each time with an event. It is a
/// logarithm, since 0 may lie very far from the data.
struct Baseline {
    std::vector<Index> strata{};
    Vector times{};
    Vector log_cumulative_hazard{};
    /// With a covariance V, for a row x: the logarithm of its cumulative hazard at time k has the
    /// variance variances[k] + (x - centres.col(k))^T V (x - centres.col(k)) (Tsiatis, 1981).
    Vector variances{};
    Eigen::MatrixXd centres{};
    double mean_predictor = 0;  ///< That of the mean row, to which risks are relative.
};

namespace detail {

/// For the test that a Cox model's coefficients do not change with a clock g(t) (Grambsch and
/// Therneau, 1994). Column p of the scores, and information p, weigh each event time by g^p.
struct HazardTrend {
    Dense scores{};
    std::array<Dense, 3> informations{};
};

class RiskSets;

/// Views of a Cox model's data.
struct RiskRows {
    const Rows* rows;
    const Matrix* matrix;  ///< As recentred.
    const RiskSets* sets;
    const Shape* shape;
    double scale;
    Workers* workers;
};

/// What only a Cox model gives at a point.
class CoxExpansion : public SourceExpansion {
public:
    virtual RiskRows rows() const = 0;
    virtual Baseline baseline(bool with_variances) = 0;
    virtual double concordance() = 0;
    /// A column for each event, by stratum and time: its row less the mean of those at risk, and
    /// then its time.
    virtual Dense schoenfeld_residuals() = 0;
    virtual HazardTrend hazard_trend(const Indices& coordinates) = 0;

protected:
    using SourceExpansion::SourceExpansion;
};

}  // namespace detail
}  // namespace aamd
