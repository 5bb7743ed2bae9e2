#pragma once

#include <memory>

#include "aamd/data/data.hpp"

namespace aamd::detail {

/// Some features of other data, without a copy: the rest are held at `rest`, or at zero.
class SubsetData final : public Data {
public:
    SubsetData(Data& whole, const Indices& features, const Vector* rest = nullptr)
        : Data(shape_of(whole.shape(), features)),
          whole_(&whole),
          coordinates_(coordinates_of(features, whole.shape())),
          x_(rest ? *rest : Vector::Zero(whole.shape().size())),
          first_(x_.size()),
          second_(x_.size()) {}

    Sums evaluate(const Vector& x, Vector& gradient) override {
        const Sums sums = whole_->evaluate(spread(x), first_);
        gradient = first_(at(coordinates_));
        return sums;
    }

    void moments(const Vector* x, double damping, Vector& sums, Vector& squares) override {
        whole_->moments(x ? &spread(*x) : nullptr, damping, first_, second_);
        sums = first_(at(coordinates_));
        squares = second_(at(coordinates_));
    }

    Dense hessian(const Vector& x, const HessianRequest& request) override {
        HessianRequest translated = request;
        for (Index& j : translated.coordinates) j = coordinates_[j];
        return whole_->hessian(spread(x), translated);
    }

    Prediction predict(const Vector& x, const Vector& move, double margin,
                       Vector& gradient) override {
        second_.setZero();
        second_(at(coordinates_)) = move;
        const Prediction sums = whole_->predict(spread(x), second_, margin, first_);
        gradient = first_(at(coordinates_));
        return sums;
    }

private:
    static Shape shape_of(Shape shape, const Indices& features) {
        shape.stored *= double(features.size()) / double(shape.features);
        shape.features = std::ssize(features);
        return shape;
    }

    const Vector& spread(const Vector& x) {
        x_(at(coordinates_)) = x;
        return x_;
    }

    Data* whole_;
    Indices coordinates_;
    Vector x_, first_, second_;
};

/// Some features of `whole`, as a copy where that pays.
inline std::unique_ptr<Data> restrict_to(Data& whole, const Indices& features) {
    if (std::unique_ptr<Data> copy = whole.select(features)) return copy;
    return std::make_unique<SubsetData>(whole, features);
}

}  // namespace aamd::detail
