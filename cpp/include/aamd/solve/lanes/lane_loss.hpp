#pragma once

#include "aamd/model/cox/cox_expansion.hpp"
#include "aamd/solve/lanes/projected_cg.hpp"

namespace aamd::detail {

/// A loss on some *slots*, at a point in each lane: the intercepts, and then some coordinates.
/// Points and gradients have the lanes of each slot side by side.
///
/// Its Hessian is that of the last evaluation, in single precision. It is for slots that are
/// divided by their scales, and for columns that are centred under the rows' curvatures.
class LaneLoss : public LaneHessian {
public:
    using Floats = lanes::Floats;
    using Doubles = lanes::Doubles;
    using EachSums = std::array<Sums, lanes::count>;

    virtual EachSums evaluate(const Vector& x, Vector& gradient) = 0;
    /// The gradient in every coordinate of the model, at the point evaluated last.
    virtual void whole_gradient(Vector& gradient) = 0;

    /// The Hessian of one lane's intercepts, unscaled and in double precision.
    virtual Dense intercept_hessian(Index lane) const = 0;
    /// The most that a move of 1 in a slot changes a predictor, if the curvature changes as that
    /// moves by about 1; else 0.
    virtual float reach(Index /*slot*/) const { return 0; }

    /// Rough nanoseconds of multiply(), and of evaluate().
    virtual double product_cost() const = 0;
    virtual double evaluation_cost() const { return 3 * product_cost(); }

    /// A move of 1 in a slot takes the intercept of its class down by this much.
    const Floats& mean(Index slot) const { return means_[slot]; }
    Index intercept_of(Index slot) const { return classes_[slot]; }

    const Floats* diagonal() const final { return diagonal_.data(); }

    void multiply(Floats* move, Floats* product) final {
        std::copy_n(move, intercepts_, given_.begin());
        if (intercepts_ == 1) {
            Floats shift{};
            for (Index j = 1; j < size_; ++j) shift += means_[j] * move[j];
            move[0] -= shift;
        }
        for (Index j = intercepts_; j < size_ && intercepts_ > 1; ++j)
            move[classes_[j]] -= means_[j] * move[j];
        multiply_uncentred(move, product);
        std::ranges::copy(given_, move);
        for (Index j = intercepts_; j < size_ && intercepts_ > 0; ++j)
            product[j] -= means_[j] * product[classes_[j]];
    }

protected:
    /// In single precision, a variance is not known below this share of the mean square.
    static constexpr float least_variance = 1e-5F;

    LaneLoss(const Indices& slots, const Shape& shape)
        : intercepts_(shape.intercepts()),
          size_(std::ssize(slots)),
          diagonal_(size_),
          means_(size_),
          given_(intercepts_) {
        for (const Index j : slots) classes_.push_back(std::int32_t(j % shape.width));
    }

    virtual void multiply_uncentred(const Floats* move, Floats* product) = 0;

    /// From the Hessian's diagonal, and its entry between each slot and the intercept of its class.
    void centre(const std::vector<Floats>& squares, const std::vector<Floats>& border) {
        std::copy_n(squares.begin(), intercepts_, diagonal_.begin());
        for (Index j = intercepts_; j < size_; ++j) {
            if (intercepts_ > 0) means_[j] = border[j] / squares[classes_[j]];
            diagonal_[j] =
                lanes::max(squares[j] - means_[j] * border[j], least_variance * squares[j]);
        }
    }

    Index intercepts_, size_;

private:
    std::vector<std::int32_t> classes_;
    std::vector<Floats> diagonal_, means_, given_;
};

/// What a path's lanes are evaluated on.
class LaneSource {
public:
    virtual ~LaneSource() = default;
    /// `slots` are the coordinates of the intercepts, and then others. Only the loss that was made
    /// last may be used.
    virtual std::unique_ptr<LaneLoss> select(const Indices& slots, const Vector& scales) = 0;
    /// What LaneLoss::whole_gradient() reads.
    virtual const Matrix& matrix() const = 0;
    /// Of a Cox model, at the point evaluated last.
    virtual Baseline baseline(Index /*lane*/) const { return {}; }
};

}  // namespace aamd::detail
