#pragma once

#include "aamd/model/result.hpp"
#include "aamd/proof/verdict.hpp"
#include "aamd/solve/many_fits.hpp"

// Without groups, several responses are separate models, each with its own cost and tolerance.
namespace aamd::detail {

/// Refuses what several responses cannot have, and says whether they are fitted one by one.
inline bool are_fitted_apart(const Table& table, const Glm& model, const Options& options) {
    if (table.responses() == 1) return false;
    require(traits(model).quadratic, "only the Gaussian family takes several responses");
    const bool must_part = table.absorbs() || model.covariance != Covariance::none;
    require(
        !must_part || (model.groups.empty() && !options.mirror),
        "groups or a mirror join several responses in one model, which has neither a covariance "
        "nor absorbed effects");
    return must_part || (model.groups.empty() && is_unwatched(options));
}

/// use(k, the table of response k, the options with the time that is left). Unless they must come
/// `in_order`, many responses get a thread each.
inline void each_response(const Table& table, Options options, Workers& workers, bool in_order,
                          Callback<Index, Table&, const Options&> use) {
    const Index count = table.responses();
    const auto fit = [&](Index k, const Options& left) {
        Dense numbers;
        LocalTable own = dynamic_cast<const LocalTable&>(table).response(k, numbers);
        use(k, own, left);
    };
    options.progress = nullptr;
    ManyFits fits(options, workers, Clock(), count);
    if (in_order || options.callback || count < 4 * Index(options.n_threads))
        fits.in_turn({0, count}, fit);
    else
        fits.side_by_side({0, count}, double(count) * costs::negligible, fit);
}

/// Where the parts of response k lie among those of all: side by side with the others'.
struct ResponsePlaces {
    Index k, count;

    void put(const Vector& part, Vector& all) const {
        all.conservativeResize(part.size() * count);
        for (Index j = 0; j < part.size(); ++j) all[j * count + k] = part[j];
    }
    /// `between` fills the entries of two different responses. They are nearly all, so a large
    /// matrix is left out.
    void put(const Dense& part, Dense& all, double between) const {
        constexpr Index most_rows = 3000;
        if (part.rows() * count > most_rows) return;
        if (k == 0) all.setConstant(part.rows() * count, part.cols() * count, between);
        if (all.size() != part.size() * count * count) return all.resize(0, 0);
        by_patches(part.rows(), part.cols(),
                   [&](Index i, Index j) { all(i * count + k, j * count + k) = part(i, j); });
    }
    void put(const std::vector<Vector>& parts, std::vector<Vector>& all) const {
        for (std::size_t f = 0; f < std::min(parts.size(), all.size()); ++f) put(parts[f], all[f]);
    }
};

/// The errors of an exact fit are rounding.
inline void doubt_exact_fit(GlmResult& result) {
    constexpr double exact_share = 1e-24;  // Of the null deviance.
    if (result.inference.std_errors.size() == 0 ||
        !(result.deviance <= exact_share * result.null_deviance))
        return;
    for (Index j = 0; j < result.x.size(); ++j) add_doubt(result, j, Doubt::exact);
    result.inference.std_errors.fill(not_a_number);
    result.inference.covariance.fill(not_a_number);
}

/// Adds the fit to response k. The columns are the same for all, and so are their aliases.
inline void add_response(GlmResult part, Index k, Index responses, GlmResult& total) {
    const Index size = part.x.size();
    const Inference& own = part.inference;
    const ResponsePlaces places{k, responses};
    doubt_exact_fit(part);
    if (k == 0) {
        total = part;
        total.inference = {
            .residual_dof = own.residual_dof, .test_dof = own.test_dof, .clusters = own.clusters};
        total.rank *= double(responses);
        total.doubts.clear();
        for (Index l = 0; l < responses; ++l) {
            ResponsePlaces{l, responses}.put(part.aliases.x, total.aliases.x);
            ResponsePlaces{l, responses}.put(part.aliases.effects, total.aliases.effects);
        }
    } else {
        if (total.success() && (!part.success() || part.remarks.size() > total.remarks.size()))
            std::tie(total.message, total.remarks) = std::tie(part.message, part.remarks);
        add_verdict(part, total);
        total.fun += part.fun;
        total.deviance += part.deviance;
        total.null_deviance += part.null_deviance;
        total.effects_deviance += part.effects_deviance;
        total.residual = std::max(total.residual, part.residual);
        total.nit = std::max(total.nit, part.nit);
        total.nfev += part.nfev;
        total.n_backtracks += part.n_backtracks;
        if (std::isnan(part.rank)) total.rank = total.inference.residual_dof = not_a_number;
    }
    places.put(part.x, total.x);
    places.put(part.effects, total.effects);
    places.put(own.std_errors, total.inference.std_errors);
    places.put(own.covariance, total.inference.covariance, not_a_number);
    places.put(own.whitening, total.inference.whitening, 0);
    places.put(own.whitened, total.inference.whitened, 0);
    total.inference.is_repaired = total.inference.is_repaired || own.is_repaired;
    for (Index j = 0; j < std::ssize(part.doubts); ++j)
        add_doubt(total, j * responses + k, part.doubts[j]);
    if (k + 1 == responses)
        set_coefficients(total, std::move(total.x), responses, size > part.coef.size());
}

}  // namespace aamd::detail
