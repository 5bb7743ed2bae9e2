#pragma once

#include <memory>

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
        gradient = last_.gradient(at(coordinates_));
        return last_.sums;
    }

    [[nodiscard]] const Evaluation* last_whole() const override { return &last_; }

    std::unique_ptr<QuadraticForm> form(const Vector& x, const HessianRequest& request) override {
        return whole_->form(spread(x), translate(request));
    }

    double entries(const Indices& features) override {
        Indices translated = features;
        for (Index& j : translated) j = features_[j];
        return whole_->entries(translated);
    }

    void moments(const Vector* x, double damping, Vector& sums, Vector& squares) override {
        whole_->moments(x ? &spread(*x) : nullptr, damping, first_, second_);
        sums = first_(at(coordinates_));
        squares = second_(at(coordinates_));
    }

    Dense hessian(const Vector& x, const HessianRequest& request) override {
        return whole_->hessian(spread(x), translate(request));
    }

    Prediction predict(const Vector& x, const Vector& move, double margin,
                       Vector& gradient) override {
        second_.setZero(x_.size());
        second_(at(coordinates_)) = move;
        const Prediction sums = whole_->predict(spread(x), second_, margin, first_);
        gradient = first_(at(coordinates_));
        return sums;
    }

private:
    static Shape shape_of(Data& whole, const Indices& features) {
        Shape shape = whole.shape();
        shape.stored = whole.entries(features);
        shape.gather_cost *= shape.stored / std::max(whole.shape().stored, 1.0);
        shape.features = std::ssize(features);
        return shape;
    }

    [[nodiscard]] HessianRequest translate(HessianRequest request) const {
        for (Index& j : request.coordinates) j = coordinates_[j];
        return request;
    }

    const Vector& spread(const Vector& x) {
        x_(at(coordinates_)) = x;
        return x_;
    }

    Data* whole_;
    Indices features_, coordinates_;
    Vector x_, first_, second_;
    Evaluation last_;
};

/// Some features of `whole`, as a copy where that pays.
inline std::unique_ptr<Data> restrict_to(Data& whole, const Indices& features) {
    if (std::unique_ptr<Data> copy = whole.select(features)) return copy;
    return std::make_unique<SubsetData>(whole, features);
}

}  // namespace aamd::detail
