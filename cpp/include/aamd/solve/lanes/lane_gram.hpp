#pragma once

#include "aamd/design/matrices/sliced_rows.hpp"
#include "aamd/model/gram_likelihood.hpp"
#include "aamd/solve/lanes/lane_loss.hpp"

namespace aamd::detail {

/// Least squares in lanes, on its Gram matrix, which is expanded around the null model.
class LaneGram final : public LaneSource {
public:
    /// `gram` has a row and a column for any intercept too.
    LaneGram(std::unique_ptr<Matrix> gram, const Shape& shape, Evaluation null, Vector norms,
             Workers& workers)
        : gram_(std::move(gram)),
          shape_(shape),
          null_(std::move(null)),
          workers_(&workers),
          pass_(*gram_, lanes::count, false, workers),
          norms_(std::move(norms)),
          sums_(norms_.size()) {
        Vector last = Vector::Zero(norms_.size());
        last[last.size() - 1] = 1;
        Pass(*gram_, 1, false, workers).multiply(last, sums_.data());
    }

    std::unique_ptr<LaneLoss> select(const Indices& slots, const Vector& scales) override {
        return std::make_unique<Part>(*this, slots, scales);
    }
    const Matrix& matrix() const override { return *gram_; }

private:
    class Part final : public LaneLoss {
    public:
        Part(LaneGram& whole, const Indices& slots, const Vector& scales)
            : LaneLoss(slots, whole.shape_),
              whole_(&whole),
              slots_(slots),
              matrix_(*whole.gram_, slots, slots, 1, scales, *whole.workers_),
              products_(size_),
              moves_(size_) {
            for (const Index row : matrix_.order()) row_scales_.push_back(float(scales[row]));
            std::vector<Floats> squares(size_);
            std::vector<Floats> border(size_);
            for (Index s = 0; s < size_; ++s) {
                squares[s] += float(square(whole.norms_[slots[s]] * scales[s]));
                if (intercepts_ > 0)
                    border[s] += float(whole.sums_[slots[s]] * scales[s] * scales[0]);
            }
            centre(squares, border);
        }

        EachSums evaluate(const Vector& x, Vector& gradient) override {
            const Evaluation& null = whole_->null_;
            Vector moves = x;
            for (Index l = 0; l < lanes::count && intercepts_ > 0; ++l)
                moves[l] -= null.x[slots_[0]];
            for (Index s = 0; s < size_; ++s) moves_[s] = Doubles::load(&moves[s * lanes::count]);
            gradient.resize(x.size());
            each_row(moves_.data(), [&](Index place, const Doubles& product) {
                product.store(&gradient[matrix_.order()[place] * lanes::count]);
            });
            lanes::Each rises{};
            lanes::Each terms{};
            for (Index s = 0; s < size_; ++s) {
                const double first = null.gradient[slots_[s]];
                const double norm = whole_->norms_[slots_[s]];
                for (Index l = 0, p = s * lanes::count; l < lanes::count; ++l, ++p) {
                    rises[l] += moves[p] * (first + gradient[p] / 2);
                    terms[l] += norm * std::abs(moves[p]);
                    gradient[p] += first;
                }
            }
            EachSums sums;
            for (Index l = 0; l < lanes::count; ++l)
                sums[l] = GramLikelihood::sums_after(null.sums, rises[l], terms[l]);
            return sums;
        }

        void whole_gradient(Vector& gradient) override {
            const Vector& first = whole_->null_.gradient;
            Vector moves = Vector::Zero(first.size() * lanes::count);
            for (Index s = 0; s < size_; ++s) moves_[s].store(&moves[slots_[s] * lanes::count]);
            gradient.resize(moves.size());
            whole_->pass_.multiply(moves, gradient.data());
            for (Index j = 0; j < first.size(); ++j)
                for (Index l = 0; l < lanes::count; ++l) gradient[j * lanes::count + l] += first[j];
        }

        Dense intercept_hessian(Index /*lane*/) const override {
            return Dense::Constant(1, 1, whole_->sums_[slots_[0]]);
        }
        double product_cost() const override { return matrix_.cost_before(matrix_.slices()) / 2; }

    private:
        void multiply_uncentred(const Floats* move, Floats* product) override {
            // By places first, or the threads would write to each other's cache lines.
            each_row(move, [&, by_place = products_.data()](Index place, const Floats& own) {
                by_place[place] = own;
            });
            for (Index place = 0; place < size_; ++place)
                product[matrix_.order()[place]] = products_[place] * row_scales_[place];
        }

        /// use(a place in the matrix's order, that row times x).
        template <class Lanes, class Use>
        void each_row(const Lanes* x, const Use& use) const {
            whole_->workers_->run(std::ssize(pieces_), product_cost(), [&](Index k) {
                for (Index slice = pieces_[k].begin; slice < pieces_[k].end; ++slice) {
                    const auto products = matrix_.multiply(slice, 0, x, Lanes{});
                    for (Index i = 0, place = slice * SlicedRows::height;
                         i < SlicedRows::height && place < size_; ++i, ++place)
                        use(place, products[i]);
                }
            });
        }

        LaneGram* whole_;
        Indices slots_;
        SlicedRows matrix_;
        std::vector<Range> pieces_ = matrix_.pieces(Workers::pieces(product_cost()));
        std::vector<float> row_scales_;
        std::vector<Floats> products_;
        std::vector<Doubles> moves_;  // From the null model, at the last evaluation.
    };

    std::unique_ptr<Matrix> gram_;
    Shape shape_;
    Evaluation null_;
    Workers* workers_;
    Pass pass_;
    Vector norms_, sums_;  // The roots of its diagonal, and its last column.
};

}  // namespace aamd::detail
