#pragma once

#include "aamd/model/result.hpp"
#include "aamd/proof/verdict.hpp"

// Without groups, several responses are separate models, each with its own cost and tolerance.
namespace aamd::detail {

/// Refuses what several responses cannot have, and says whether they are fitted one by one.
inline bool are_fitted_apart(const Table& table, const Glm& model, const Options& options) {
    if (table.responses() == 1) return false;
    require(traits(model).quadratic, "only the Gaussian family takes several responses");
    require(!table.absorbs(),
            "effects cannot be absorbed for several responses; fit one at a time");
    require(model.covariance == Covariance::none,
            "several responses have no covariance; without groups they are separate models, so fit "
            "one at a time");
    return model.groups.empty() && is_unwatched(options);
}

/// use(k, the table of response k, the options with the time that is left).
inline void each_response(Table& table, const Options& options,
                          Callback<Index, Table&, const Options&> use) {
    const Clock clock;
    Dense numbers;
    for (Index k = 0; k < table.responses(); ++k) {
        LocalTable own = dynamic_cast<const LocalTable&>(table).response(k, numbers);
        Options left = options;
        left.max_time = std::max(options.max_time - clock.seconds(), 0.0);
        use(k, own, left);
    }
}

/// Adds the fit to response k. The columns are the same for all, and so are their aliases.
inline void add_response(const GlmResult& part, Index k, Index responses, GlmResult& total) {
    const Index size = part.x.size();
    if (k == 0) {
        total = part;
        total.x.resize(size * responses);
        total.inference = {.residual_dof = part.inference.residual_dof};
        total.rank *= double(responses);
        total.aliases.x = tabulate(part.aliases.x.size() * responses,
                                   [&](Index j) { return part.aliases.x[j / responses]; });
        total.doubts.clear();
    } else {
        if (total.success() && !part.success())
            std::tie(total.message, total.remarks) = std::tie(part.message, part.remarks);
        add_verdict(part, total);
        total.fun += part.fun;
        total.deviance += part.deviance;
        total.null_deviance += part.null_deviance;
        total.residual = std::max(total.residual, part.residual);
        total.nit = std::max(total.nit, part.nit);
        total.nfev += part.nfev;
        total.n_backtracks += part.n_backtracks;
        if (std::isnan(part.rank)) total.rank = total.inference.residual_dof = not_a_number;
    }
    for (Index j = 0; j < size; ++j) total.x[j * responses + k] = part.x[j];
    for (Index j = 0; j < std::ssize(part.doubts); ++j)
        add_doubt(total, j * responses + k, part.doubts[j]);
    if (k + 1 == responses)
        set_coefficients(total, std::move(total.x), responses, size > part.coef.size());
}

}  // namespace aamd::detail
