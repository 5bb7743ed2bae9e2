#pragma once

#include "aamd/core/cholesky.hpp"
#include "aamd/optimize/mirrors/centred_diagonal.hpp"

namespace aamd::detail {

/// Adding one vector to every class changes no probability. Removes that part of each column.
template <class Columns>
void remove_class_mean(Columns& columns, Index classes) {
    double* x = columns.data();
    for (Index first = 0; first < columns.size(); first += classes) {
        double sum = 0;
        for (Index k = 0; k < classes; ++k) sum += x[first + k];
        for (Index k = 0; k < classes; ++k) x[first + k] -= sum / double(classes);
    }
}

/// A quadratic map of dense Hessian blocks, with a centred diagonal for the coordinates in none.
class BlockHessianMap final : public DualMap {
public:
    /// With several classes, moves stay among the models whose classes sum to zero.
    BlockHessianMap(Index classes, Workers& workers) : classes_(classes), workers_(&workers) {}

    /// `rest` is null if the blocks cover every coordinate. A block must hold its class's
    /// intercept.
    void fit(CentredDiagonalMap* rest, const std::vector<Indices>& coordinates,
             const std::vector<Dense>& hessians) {
        rest_ = rest;
        blocks_.resize(hessians.size());
        const double each = blocks_.empty() ? 0 : costs::cholesky(hessians[0].rows());
        workers_->run(std::ssize(blocks_), double(blocks_.size()) * each, [&](Index k) {
            blocks_[k].coordinates = coordinates[k];
            blocks_[k].work.resize(hessians[k].rows());
            blocks_[k].factor.factor(hessians[k], Cholesky::usual_jitter, *workers_);
        });
        for (const Block& block : blocks_)
            for (Index k = 0; rest_ && k < block.work.size(); ++k)
                rest_->uncouple(block.coordinates[k]);
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = dual;
        if (classes_ > 1) remove_class_mean(x, classes_);
        if (rest_) rest_->centre(x);
        for (const Block& block : blocks_)
            for (Index k = 0; k < block.work.size(); ++k) block.work[k] = x[block.coordinates[k]];
        if (rest_) x = x.cwiseProduct(rest_->inverse());
        const double cost =
            blocks_.empty() ? 0
                            : double(blocks_.size()) * costs::triangular(blocks_[0].work.size());
        workers_->run(std::ssize(blocks_), cost,
                      [&](Index k) { blocks_[k].factor.solve(blocks_[k].work); });
        for (const Block& block : blocks_) scatter(block.work, block.coordinates, x);
        if (rest_) rest_->uncentre(x);
        if (classes_ > 1) remove_class_mean(x, classes_);
        return true;
    }

private:
    struct Block {
        Indices coordinates;
        Cholesky factor;
        mutable Vector work;
    };

    Index classes_;
    Workers* workers_;
    CentredDiagonalMap* rest_ = nullptr;
    std::vector<Block> blocks_;
};

}  // namespace aamd::detail
