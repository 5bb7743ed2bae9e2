#pragma once

#include "aamd/design/gram/store.hpp"
#include "aamd/model/point.hpp"
#include "aamd/model/shape.hpp"

namespace aamd::detail {

/// The data's part of a linear model: sum_i v_i loss(y_i, t_i) with t = X w + c + offset. All that
/// its points give is a sum over rows, so the rows may live anywhere. It must outlive them.
class Likelihood {
public:
    virtual ~Likelihood() = default;

    const Shape& shape() const { return shape_; }

    /// Costs no pass until it is used, but beside absorbed effects.
    virtual std::shared_ptr<Expansion> about(const Vector& x) = 0;

    Point at(const Vector& x) {
        Point point;
        move(point, x);
        return point;
    }

    /// The same, in the memory of an old point.
    void move(Point& point, const Vector& x) {
        point.about.reset();
        point.about = about(x);
        point.x = x;
        point.sums = point.about->evaluate(point.gradient);
    }

    /// The point of an earlier evaluation. Absorbed effects are found anew, and change its numbers.
    Point resume(Evaluation known) {
        if (shape_.absorbs) return at(known.x);
        std::shared_ptr<Expansion> own = about(known.x);
        return {std::move(known), std::move(own)};
    }

    /// The entries of X in some columns, or an estimate.
    virtual double entries(const Indices& features) {
        return shape_.stored * double(features.size()) /
               double(std::max<Index>(shape_.features, 1));
    }

    /// As HessianStore::missing_share(), for a quadratic.
    virtual double missing_share(const Indices& /*coordinates*/) const { return 1; }

    /// X, if it is in this process's memory. The same rows can then be given other columns,
    virtual const Matrix* matrix() const { return nullptr; }
    virtual std::unique_ptr<Likelihood> with_matrix(std::unique_ptr<Matrix> /*matrix*/,
                                                    bool /*keeps_offsets*/) {
        return nullptr;
    }
    /// such as a copy of some features, if that pays.
    virtual bool repays_copy(const Indices& /*features*/) { return false; }

protected:
    explicit Likelihood(const Shape& shape) : shape_(shape) {}

    /// Fresh memory of the rows' size costs as much as a pass, so an expansion that no point holds
    /// any more serves again.
    template <class Own, class Owner>
    static Own& recycle(std::shared_ptr<Own>& last, Owner& owner) {
        if (last.use_count() != 1) last = std::make_shared<Own>(owner);
        return *last;
    }

    Shape shape_;
};

/// How much some rows amount to.
struct RowCounts {
    double rows = 0;
    double observations = 0;
    double weight = 0;
};

/// A likelihood that holds the user's rows. What changes it outdates its points.
class Source : public Likelihood {
public:
    /// Under the weights v alone. Reading X once may also evaluate a `guess`, which has only its x.
    virtual Moments column_moments(Point* guess) = 0;
    /// From now on X is less `shift` in each row.
    virtual void recentre(const Vector& shift) = 0;
    /// From now on the loss has these parameters.
    virtual void retune(const LossSpec& spec) = 0;
    /// From now on, the rows whose loss vanishes along a ray are not informative. Returns them.
    virtual RowCounts discount_along(const Vector& ray) = 0;
    /// From now on the rows have these targets. Only independent rows in memory can.
    virtual void retarget(const Vector& /*targets*/) {}
    /// Throws an InputError if an entry of X is NaN or infinite.
    virtual void check_finite() = 0;

    double missing_share(const Indices& coordinates) const final {
        return constant_->missing_share(coordinates);
    }

protected:
    friend class SourceExpansion;
    using Likelihood::Likelihood;

    /// A quadratic's points share it.
    std::shared_ptr<HessianStore> constant_ = std::make_shared<HessianStore>(true);
};

/// A sum over the rows of a fit, which have the user's weights.
struct Statistic {
    enum Kind : std::uint8_t {
        likelihood,  ///< Of its constant.
        loss,
        least_loss,
        clipping,  ///< Loss::own_sums(),
        edge,      ///< and the same.
        series,    ///< Of TweedieSeries::at() over the observations with y > 0.
        // These leave out the rows that are not informative.
        theta,       ///< Loss::own_sums().
        dispersion,  ///< Of slope^2 / information, and of the curvature.
        histogram,   ///< FittedRows::residual_histogram() of the `range`.
        /// A column for each cluster in the `range`: its rows' part of the gradient, and then the
        /// weight of the informative ones.
        cluster_scores
    };

    Kind kind = likelihood;
    Range range{};
    Index clustering = 0;
    double parameter = 0;  ///< If positive, it takes the place of the loss's.
    double phi = 1;        ///< The dispersion of a series.
};

/// That of a Source, which keeps its last exact Hessian.
class SourceExpansion : public Expansion {
public:
    virtual Dense measure(const Statistic& statistic) = 0;

    std::shared_ptr<const Dense> shared_hessian(const HessianRequest& request) override {
        return store()->get(request,
                            [&](const HessianRequest& part) { return form_hessian(part); });
    }

protected:
    explicit SourceExpansion(Source& source) : source_(&source) {}

    virtual Dense form_hessian(const HessianRequest& request) = 0;

    const std::shared_ptr<HessianStore>& store() {
        if (!store_)
            store_ = source_->shape().quadratic ? source_->constant_
                                                : std::make_shared<HessianStore>(false);
        return store_;
    }

    std::shared_ptr<HessianStore> store_;

private:
    Source* source_;
};

inline Dense measure(const Point& point, const Statistic& statistic) {
    return point.as<SourceExpansion>().measure(statistic);
}

}  // namespace aamd::detail
