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
    stopped
};

inline const char* to_string(Status status) {
    switch (status) {
        case Status::converged:
            return "converged";
        case Status::max_iter:
            return "max_iter";
        case Status::max_time:
            return "max_time";
        case Status::stalled:
            return "stalled";
        case Status::non_finite:
            return "non_finite";
        case Status::unbounded:
            return "unbounded";
        case Status::stopped:
            return "stopped";
    }
    return "unknown";
}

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

    [[nodiscard]] bool success() const { return status == Status::converged; }
};

}  // namespace aamd
