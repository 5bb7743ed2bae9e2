#pragma once

#include "aamd/optimize/minimize/result.hpp"
#include "aamd/optimize/step/mirror_map.hpp"

namespace aamd {

enum class Method : std::uint8_t {
    automatic,  ///< Fitted geometry, restarts and working sets.
    aamd,       ///< The paper's Algorithm 1 when mu is known, else its homotopy.
    aamd0       ///< The paper's homotopy, even when mu is known.
};

struct Options {
    Method method = Method::automatic;
    const MirrorMap* mirror = nullptr;
    /// For minimize(), the largest residual, which by default follows the scale of f. For models,
    /// the relative gap: 1e-8 by default.
    std::optional<double> tol;
    Index max_iter = 100'000;
    double max_time = detail::infinity;  ///< Seconds.
    bool history = false;
    int n_threads = 1;  ///< For passes over data.
    /// Called after each step; returning false stops the run.
    std::function<bool(const Vector& x, const Iteration&)> callback;
    /// Called every 50 ms or so; throwing from it abandons the run.
    std::function<void()> interrupt;
    /// The most evaluations of f, for minimize() alone.
    std::optional<Index> max_nfev;
    /// Called now and then while groups or resamples are fitted, on the caller's thread.
    std::function<void(Index done, Index total)> progress;
};

namespace detail {

/// Whether the map is left to the solver.
inline bool fits_its_map(const Options& options) {
    return options.method == Method::automatic && !options.mirror;
}

/// Whether the solver may also split or join problems. A callback is promised each step of one.
inline bool is_unwatched(const Options& options) {
    return fits_its_map(options) && !options.callback && !options.history;
}

inline void validate(const Options& options, bool is_model = true) {
    require(!is_model || !options.max_nfev, "max_nfev is an option of minimize alone");
    require(options.max_nfev.value_or(1) >= 1, "max_nfev must be at least 1");
    const double tol = options.tol.value_or(0);
    require(tol >= 0 && std::isfinite(tol), "tol must be finite and non-negative");
    require(options.max_iter >= 0, "max_iter must be non-negative");
    require(options.max_time >= 0, "max_time must be non-negative");
    require(options.n_threads >= 1, "n_threads must be at least 1");
}

}  // namespace detail
}  // namespace aamd
