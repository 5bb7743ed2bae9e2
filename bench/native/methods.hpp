#pragma once

#include <string>
#include <vector>

#include "aamd/optimize/minimize/minimize.hpp"
#include "baselines.hpp"

namespace bench {

struct Method {
    std::string name;
    std::function<void(Trace&)> run;
};

inline aamd::Options traced_options(Trace& trace) {
    return {
        .max_iter = trace.goal().evaluations,
        .callback = [&](const Vector&, const aamd::Iteration& step) { return trace.record(step); }};
}

/// Only the trace ends the run. A null map leaves the choice to the method.
inline void minimize(const Problem& problem, Trace& trace, aamd::Method method,
                     const aamd::MirrorMap* map) {
    aamd::Options options = traced_options(trace);
    options.method = method;
    options.mirror = map;
    options.tol = 0;
    aamd::minimize(problem.f, problem.x0, options,
                   {.penalty = problem.penalty.get(), .mu = map ? problem.mu : 0});
}

/// What a user gets by default, set-up included.
inline void solve_by_default(const Problem& problem, Trace& trace) {
    if (!problem.solve) return minimize(problem, trace, aamd::Method::automatic, nullptr);
    aamd::Options options = traced_options(trace);
    options.tol = trace.goal().target;
    problem.solve(options);
}

/// Every method whose constants the problem supplies.
inline std::vector<Method> methods_for(const Problem& problem) {
    std::vector<Method> methods;
    const auto add = [&](const char* name, auto run, auto... settings) {
        methods.push_back(
            {name, [=, &problem](Trace& trace) { run(problem, trace, settings...); }});
    };
    add("auto", solve_by_default);
    // Without mu, Method::aamd is the homotopy too.
    if (problem.mu > 0) add("aamd", minimize, aamd::Method::aamd, problem.map.get());
    add("aamd0", minimize, aamd::Method::aamd0, problem.map.get());
    add("a2gd-stand-in", minimize, aamd::Method::aamd0, nullptr);
    if (!problem.penalty) add("anisopg-ls", aniso_pg_line_search);
    if (problem.dual_L) add("anisopg", aniso_pg, *problem.dual_L);
    if (problem.relative_L) {
        add("abpg", abpg, *problem.relative_L, false);
        add("abpg-restart", abpg, *problem.relative_L, true);
        add("md", mirror_descent, *problem.relative_L);
    }
    add("nag", nag, false);
    add("nag-restart", nag, true);
    return methods;
}

}  // namespace bench
