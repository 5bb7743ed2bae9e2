#pragma once

#include "aamd/core/types.hpp"

namespace aamd {

enum class Status : std::uint8_t {
    converged,
    max_iter,
    max_time,
    stalled,
    non_finite,
    unbounded,
    stopped,
    max_nfev,
    infeasible,
    refused  ///< Of one group among many, whose rows a single fit would have thrown at.
};

inline const char* to_string(Status status) {
    constexpr std::array names{"converged", "max_iter", "max_time", "stalled",    "non_finite",
                               "unbounded", "stopped",  "max_nfev", "infeasible", "refused"};
    return names.at(std::size_t(status));
}

namespace detail {

/// Empty unless the user's limit or callback has ended the run.
inline const char* limit_message(Status status) {
    if (status == Status::max_iter)
        return "Reached max_iter before converging. Raise max_iter or loosen tol.";
    if (status == Status::max_time)
        return "Reached max_time before converging. Raise max_time or loosen tol.";
    if (status == Status::max_nfev)
        return "Reached max_nfev before converging. Raise max_nfev or loosen tol.";
    return status == Status::stopped ? "Stopped by the callback." : "";
}

}  // namespace detail

/// One accepted step: the point it reached and the parameters it used.
struct Iteration {
    Index nit = 0;
    double fun = 0;
    double residual = 0;
    double L = 0;
    double alpha = 0;
    double mu = 0;
    double budget = 0;
    Index backtracks = 0;  ///< Rejected trials of this step.
    Index nfev = 0;        ///< Evaluations since the start.
    double time = 0;       ///< Seconds since the start.
};

struct Result {
    Vector x;
    double fun = 0;
    Status status = Status::stalled;
    std::string message;
    Index nit = 0;
    Index nfev = 0;
    Index n_backtracks = 0;
    double residual = 0;        ///< The largest entry of |grad f + q|.
    std::optional<double> gap;  ///< A proven bound on fun - F*, where one is known.
    std::vector<Iteration> history;
    /// One for each linear constraint: A^T times them is the constraints' part of q. So a positive
    /// one holds its row at the upper side.
    Vector multipliers;

    bool success() const { return status == Status::converged; }
};

}  // namespace aamd
