#pragma once

#include "aamd/design/blocks/relative_factor.hpp"
#include "aamd/model/problem.hpp"
#include "aamd/model/table.hpp"

namespace aamd::detail {

/// Rows whose coefficients are origin + L u, as a function of u. The passes are those of the
/// design's indicators.
///
/// Constraints c^T u >= 0 count as further rows, whose loss is 0 there and infinite elsewhere.
/// Their slopes are minus their multipliers m, and so their Fenchel-Young gap is m c^T u.
class BlockLikelihood final : public Likelihood {
public:
    BlockLikelihood(const BlockDesign& design, Rows rows, const LossSpec& spec, Vector origin,
                    Workers& workers)
        : Likelihood(Shape()), design_(&design), origin_(std::move(origin)), L_(design) {
        rows.matrix = design.indicators;
        source_ = make_likelihood(std::move(rows), spec, workers);
        shape_ = source_->shape();
        shape_.features = design.size;
        squares_ = design.contract(source_->column_moments(nullptr).squares, true);
    }

    // These outdate the points.
    void retune(const LossSpec& spec) { source_->retune(spec); }
    void set_factor(const RelativeFactor& L) { L_ = L; }
    /// The sum of each constraint's c times its multiplier.
    void set_reaction(Vector reaction) { reaction_ = std::move(reaction); }

    const Vector& origin() const { return origin_; }
    /// Of the design's own columns.
    const Vector& squares() const { return squares_; }
    Columns columns(double curvature) const {
        return Columns::of({{}, L_.squares(squares_)}, shape_, 0, curvature);
    }

    class About final : public Expansion {
    public:
        About(BlockLikelihood& of, const Vector& u) : of_(&of), b(of.L_.times(u)), u_(u) {
            rows.about = of.source_->about(of.design_->expand(of.origin_ + b));
        }

        Sums evaluate(Vector& gradient) override {
            Sums sums = rows.about->evaluate(gradient);
            slopes = of_->design_->contract(gradient);
            gradient = of_->L_.transposed_times(slopes);
            if (of_->reaction_.size() == 0) return sums;
            gradient -= of_->reaction_;
            sums.pearson = infinity;
            return sums;
        }

        DualPoint dual_point(const DualRequest& request) override {
            DualRequest own{Dense(of_->source_->shape().size(), 0), request.margin,
                            request.typical_slope};
            for (Index k = 0; k < request.moves.cols(); ++k)
                own.add(
                    of_->design_->expand(of_->L_.times(copy_of(&request.moves(0, k), u_.size()))));
            DualPoint dual = rows.about->dual_point(own);
            dual.z = of_->L_.transposed_times(of_->design_->contract(dual.z));
            if (dual.squares.size() > 0)
                dual.squares = of_->L_.squares(of_->design_->contract(dual.squares, true));
            if (of_->reaction_.size() == 0) return dual;
            dual.z -= of_->reaction_;
            dual.sums.value += std::abs(of_->reaction_.dot(u_));
            dual.sums.pearson = infinity;
            return dual;
        }

        Moments moments(double /*damping*/) override { throw std::logic_error(only_factored); }
        std::shared_ptr<const Dense> shared_hessian(const HessianRequest& /*request*/) override {
            throw std::logic_error(only_factored);
        }

    private:
        static constexpr const char* only_factored =
            "the Hessian of penalized blocks is a BlockCholesky";
        BlockLikelihood* of_;

    public:
        Vector b;       ///< L u,
        Vector slopes;  ///< and the gradient in it.
        Point rows;

    private:
        Vector u_;
    };

    std::shared_ptr<Expansion> about(const Vector& u) override {
        return std::make_shared<About>(*this, u);
    }

private:
    const BlockDesign* design_;
    Vector origin_;
    RelativeFactor L_;
    std::unique_ptr<Source> source_;
    Vector squares_, reaction_;
};

}  // namespace aamd::detail
