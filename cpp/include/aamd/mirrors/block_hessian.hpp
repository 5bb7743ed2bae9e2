#pragma once

#include "aamd/core/cholesky.hpp"
#include "aamd/mirrors/centred_diagonal.hpp"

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
    explicit BlockHessianMap(Index classes) : classes_(classes) {}

    /// Drops the blocks. `rest` is null if the new ones will cover every coordinate.
    void reset(CentredDiagonalMap* rest) {
        rest_ = rest;
        blocks_.clear();
    }

    /// A block must hold its class's intercept.
    void add_block(Indices coordinates, const Dense& hessian, Workers& workers) {
        if (rest_)
            for (const Index j : coordinates) rest_->uncouple(j);
        Block& block = blocks_.emplace_back();
        block.factor.factor(hessian, Cholesky::usual_jitter, workers);
        block.work.resize(std::ssize(coordinates));
        block.coordinates = std::move(coordinates);
    }

    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        x = dual;
        if (classes_ > 1) remove_class_mean(x, classes_);
        if (rest_) rest_->centre(x);
        for (const Block& block : blocks_)
            for (Index k = 0; k < block.work.size(); ++k) block.work[k] = x[block.coordinates[k]];
        if (rest_) x = x.cwiseProduct(rest_->inverse());
        for (const Block& block : blocks_) {
            block.factor.solve(block.work);
            scatter(block.work, block.coordinates, x);
        }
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
    CentredDiagonalMap* rest_ = nullptr;
    std::vector<Block> blocks_;
};

}  // namespace aamd::detail
