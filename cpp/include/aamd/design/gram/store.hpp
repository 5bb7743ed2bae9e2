#pragma once

#include "aamd/core/products.hpp"
#include "aamd/design/gram/gram.hpp"

namespace aamd::detail {

/// Keeps a point's last exact Hessian, since the proof and the covariance ask for the same one.
/// That of a quadratic serves at every point, and for other coordinates only the new columns are
/// formed.
class HessianStore {
public:
    using Form = std::function<Dense(const HessianRequest&)>;

    /// What a kept Hessian can stand for.
    enum class Grade : std::uint8_t {
        damped,  ///< Only a damped one.
        near,    ///< Any of Weighting::curvature.
        exact
    };

    explicit HessianStore(bool is_constant) : is_constant_(is_constant) {}

    void clear() {
        hessian_.reset();
        coordinates_.clear();
    }

    /// `coordinates` must be in increasing order.
    void keep(Indices coordinates, std::shared_ptr<const Dense> hessian, Grade grade) {
        coordinates_ = std::move(coordinates);
        hessian_ = std::move(hessian);
        grade_ = grade;
    }

    /// The share of a quadratic's Hessian on these coordinates that get() would have to form.
    double missing_share(const Indices& coordinates) const {
        const auto known =
            std::ranges::count_if(coordinates, [&](Index j) { return place_of(j) >= 0; });
        return 1 - square(double(known) / double(coordinates.size()));
    }

    std::shared_ptr<const Dense> get(const HessianRequest& request, const Form& form) {
        const Indices& wanted = request.coordinates;
        const bool is_plain = request.directions.size() == 0 && request.margin == infinity &&
                              request.aside == infinity && request.known == 0 &&
                              request.weighting <= Weighting::observed;
        if (is_plain && serves(request) && missing_share(wanted) == 0) {
            if (wanted == coordinates_) return hessian_;
            Indices places = wanted;
            for (Index& j : places) j = place_of(j);
            return std::make_shared<Dense>(gather(*hessian_, places, places));
        }
        if (!is_plain || request.fraction < 1 || (request.damping > 0 && !is_constant_) ||
            !std::ranges::is_sorted(wanted))
            return std::make_shared<Dense>(form(request));
        if (!is_constant_) clear();
        keep(wanted,
             std::make_shared<Dense>(missing_share(wanted) < 1 ? extended(wanted, form)
                                                               : form(request)),
             Grade::exact);
        return hessian_;
    }

private:
    Index place_of(Index j) const {
        const auto found = std::ranges::lower_bound(coordinates_, j);
        return found != coordinates_.end() && *found == j ? found - coordinates_.begin() : -1;
    }

    bool serves(const HessianRequest& request) const {
        if (is_constant_) return true;

        if (request.damping > 0) return grade_ != Grade::exact;
        return grade_ == Grade::exact ||
               (grade_ == Grade::near && request.weighting == Weighting::curvature);
    }

    Dense extended(const Indices& coordinates, const Form& form) const {
        Indices kept;    // Places in the new matrix,
        Indices source;  // and in the old one.
        Indices fresh;
        for (Index place = 0; place < std::ssize(coordinates); ++place) {
            const Index old = place_of(coordinates[place]);
            (old >= 0 ? kept : fresh).push_back(place);
            if (old >= 0) source.push_back(old);
        }
        Indices order = fresh;
        order.insert(order.end(), kept.begin(), kept.end());
        HessianRequest request{.known = std::ssize(kept)};
        for (const Index place : order) request.coordinates.push_back(coordinates[place]);
        const Dense strip = form(request);
        Dense hessian(coordinates.size(), coordinates.size());
        scatter(strip, order, fresh, hessian);
        for (Index k = 0; k < request.known; ++k) {
            const double* from = &(*hessian_)(0, source[k]);
            double* to = &hessian(0, kept[k]);
            for (Index i = 0; i < request.known; ++i) to[kept[i]] = from[source[i]];
            for (Index i = 0; i < strip.cols(); ++i) to[fresh[i]] = strip(strip.cols() + k, i);
        }
        return hessian;
    }

    bool is_constant_;

    Indices coordinates_;
    std::shared_ptr<const Dense> hessian_;
    Grade grade_ = Grade::exact;
};

}  // namespace aamd::detail
