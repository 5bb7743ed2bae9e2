#pragma once

#include "aamd/data/data.hpp"

namespace aamd::detail {

/// Some features of other data, without a copy: the rest are held at `rest`, or at zero.
class SubsetData final : public Data {
public:
    SubsetData(Data& whole, const Indices& features, const Vector* rest = nullptr)
        : Data(shape_of(whole, features)),
          whole_(&whole),
          features_(features),
          coordinates_(coordinates_of(features, whole.shape())),
          x_(rest ? *rest : Vector::Zero(whole.shape().size())) {}

    Sums evaluate(const Vector& x, Vector& gradient) override {
        last_.x = spread(x);
        last_.gradient.resize(x_.size());
        last_.sums = whole_->evaluate(last_.x, last_.gradient);
        gradient = gather(last_.gradient, coordinates_);
        return last_.sums;
    }

    const Evaluation* last_whole() const override { return &last_; }

    std::unique_ptr<QuadraticForm> form(const Vector& x, const HessianRequest& request) override {
        return whole_->form(spread(x), translate(request));
    }

    double entries(const Indices& features) override {
        Indices translated = features;
        for (Index& j : translated) j = features_[j];
        return whole_->entries(translated);
    }

    void moments(const Vector* x, double damping, Vector& sums, Vector& squares) override {
        whole_->moments(x ? &spread(*x) : nullptr, damping, sums, squares);
        sums = gather(sums, coordinates_);
        squares = gather(squares, coordinates_);
    }

    std::shared_ptr<const Dense> shared_hessian(const Vector& x,
                                                const HessianRequest& request) override {
        return whole_->shared_hessian(spread(x), translate(request));
    }

    DualPoint dual_point(const Vector& x, const DualRequest& request) override {
        DualRequest wide = request;
        wide.moves.setZero(x_.size(), request.moves.cols());
        scatter(request.moves, coordinates_, all_indices(wide.moves.cols()), wide.moves);
        DualPoint dual = whole_->dual_point(spread(x), wide);
        for (Vector* sums : {&dual.z, &dual.squares})
            if (sums->size() > 0) *sums = gather(*sums, coordinates_);
        return dual;
    }

private:
    static Shape shape_of(Data& whole, const Indices& features) {
        Shape shape = whole.shape();
        shape.stored = whole.entries(features);
        shape.gather_cost *= shape.stored / std::max(whole.shape().stored, 1.0);
        shape.features = std::ssize(features);
        return shape;
    }

    HessianRequest translate(HessianRequest request) const {
        for (Index& j : request.coordinates) j = coordinates_[j];
        return request;
    }

    const Vector& spread(const Vector& x) {
        scatter(x, coordinates_, x_);
        return x_;
    }

    Data* whole_;
    Indices features_, coordinates_;
    Vector x_;
    Evaluation last_;
};

/// Some features of `whole`, as a copy where that pays.
inline std::unique_ptr<Data> restrict_to(Data& whole, const Indices& features) {
    if (std::unique_ptr<Data> copy = whole.select(features)) return copy;
    return std::make_unique<SubsetData>(whole, features);
}

}  // namespace aamd::detail
