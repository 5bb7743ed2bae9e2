#pragma once

#include "aamd/model/likelihood.hpp"

namespace aamd::detail {

/// Some features of another likelihood, without a copy: the rest are held at `rest`, or at zero.
class SubsetLikelihood final : public Likelihood {
public:
    struct About final : Expansion {
        explicit About(const SubsetLikelihood& of) : of(&of) {}

        Sums evaluate(Vector& gradient) override {
            whole.sums = whole.about->evaluate(whole.gradient);
            gradient = own(whole.gradient);
            return whole.sums;
        }

        Moments moments(double damping) override {
            const Moments all = whole.about->moments(damping);
            return {own(all.sums), own(all.squares)};
        }

        std::shared_ptr<const Dense> shared_hessian(const HessianRequest& request) override {
            return whole.about->shared_hessian(translated(request));
        }

        std::unique_ptr<QuadraticForm> form(const HessianRequest& request) override {
            return whole.about->form(translated(request));
        }

        DualPoint dual_point(const DualRequest& request) override {
            DualRequest wide = request;
            wide.moves.setZero(whole.x.size(), request.moves.cols());
            scatter(request.moves, of->coordinates_, all_indices(wide.moves.cols()), wide.moves);
            DualPoint dual = whole.about->dual_point(wide);
            for (Vector* sums : {&dual.z, &dual.squares})
                if (sums->size() > 0) *sums = own(*sums);
            return dual;
        }

        Vector own(const Vector& all) const { return gather(all, of->coordinates_); }

        HessianRequest translated(HessianRequest request) const {
            for (Index& j : request.coordinates) j = of->coordinates_[j];
            return request;
        }

        const SubsetLikelihood* of;
        Point whole;  ///< Evaluating some features evaluates all.
    };

    SubsetLikelihood(Likelihood& whole, const Indices& features, const Vector* rest = nullptr)
        : Likelihood(whole.shape()),
          whole_(&whole),
          features_(features),
          coordinates_(coordinates_of(features, whole.shape())),
          rest_(rest ? *rest : Vector::Zero(whole.shape().size())) {
        shape_.stored = whole.entries(features);
        shape_.cost.gather *= shape_.stored / std::max(whole.shape().stored, 1.0);
        shape_.features = std::ssize(features);
    }

    std::shared_ptr<Expansion> about(const Vector& x) override {
        Point& whole = recycle(last_, *this).whole;
        if (whole.x.size() == 0) whole.x = rest_;
        scatter(x, coordinates_, whole.x);
        whole.about.reset();
        whole.about = whole_->about(whole.x);
        return last_;
    }

    /// About a point of the whole that is at `rest` off these features.
    std::shared_ptr<Expansion> about(const Point& whole) {
        recycle(last_, *this).whole = whole;
        return last_;
    }

    double entries(const Indices& features) override {
        Indices translated = features;
        for (Index& j : translated) j = features_[j];
        return whole_->entries(translated);
    }

private:
    Likelihood* whole_;
    Indices features_, coordinates_;
    Vector rest_;
    std::shared_ptr<About> last_;
};

/// Some features of `whole`, as a copy where that pays.
inline std::unique_ptr<Likelihood> restrict_to(Likelihood& whole, const Indices& features) {
    if (whole.repays_copy(features))
        return whole.with_matrix(whole.matrix()->select(features), true);
    return std::make_unique<SubsetLikelihood>(whole, features);
}

}  // namespace aamd::detail
