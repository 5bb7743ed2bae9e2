#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>

#include "aamd/core/workers.hpp"
#include "aamd/matrices/matrix.hpp"

namespace aamd::detail {

/// A rough serial time of one pass. Plans come from such figures, never from a clock, so that a
/// solve is repeatable.
inline double pass_nanoseconds(const Matrix::Layout& layout, Index width) {
    const double per_entry = layout.sparse ? 1 + 0.5 * double(width) : 0.2 + 0.15 * double(width);
    return per_entry * double(layout.stored) + (width > 1 ? 8 : 4) * double(layout.rows * width) +
           (layout.sparse ? 2 * double(layout.cols * width) : 0);
}

/// The fused pass: for each cache-sized block of rows, scores = X w, then a visitor turns scores
/// into r, then sums += X^T r while the block is still in cache. A matrix that cannot be cut into
/// such blocks is read twice, by columns. An intercept is a last column of ones.
class Sweep {
public:
    /// Numbers that the visitor adds up over the rows.
    using Totals = Eigen::Array4d;

    Sweep(const Matrix& matrix, Index width, bool intercept, Workers& workers)
        : matrix_(&matrix),
          workers_(&workers),
          rows_{0, matrix.layout().rows},
          cols_{0, matrix.layout().cols},
          width_(width),
          intercept_(intercept),
          cost_(pass_nanoseconds(matrix.layout(), width)) {
        const Matrix::Layout& layout = matrix.layout();
        two_phases_ = layout.by_columns && (layout.sparse || rows_.end < 2048 || cols_.end > 1000);
        // Each chunk has its own sums, which must stay small beside the data.
        const Index own_sums = std::max<Index>(two_phases_ ? rows_.end : cols_.end, 1);
        const Index affordable =
            std::max<Index>(layout.stored / (own_sums * (layout.sparse ? 6 : 4 + 12 * width)),
                            layout.sparse && layout.stored >= 2 * own_sums ? 2 : 1);
        chunks_ =
            power_of_two(std::min({Index(cost_ / 2e4), affordable, Index(two_phases_ ? 8 : 64)}));
        if (two_phases_) {
            block_ = 256;
            partial_.resize(padded(rows_.end * width), chunks_);
            scratch_.resize(padded(rows_.end * width), 1);
            row_chunks_ = power_of_two(std::min<Index>(rows_.end * width / 2048, 64));
        } else {
            block_ = block_rows(layout, width);
            partial_.resize(padded(2 * size()), chunks_);
            scratch_.resize(2 * padded(block_ * width), chunks_);
            row_chunks_ = chunks_;
        }
        totals_.resize(4, row_chunks_);
    }

    [[nodiscard]] Index size() const { return (cols_.end + Index(intercept_)) * width_; }

    /// visit(rows, scores, r) fills r, may overwrite the scores, and returns its Totals. A null
    /// `w` gives zero scores; a null `sums` skips X^T r; `squares` also asks for (X * X)^T r.
    template <class Visit>
    Totals run(const Vector* w, const Visit& visit, Vector* sums, Vector* squares = nullptr) {
        const Job job{
            .w = w && (w->head(cols_.end * width_).array() != 0).any() ? w->data() : nullptr,
            .intercepts = w && intercept_ ? w->data() + cols_.end * width_ : nullptr,
            .sums = sums,
            .squares = squares};
        for (Vector* output : {sums, squares})
            if (output) output->setZero(size());
        totals_.setZero();
        if (two_phases_)
            run_by_columns(job, visit);
        else
            run_by_rows(job, visit);
        if (squares && intercept_) squares->tail(width_) = sums->tail(width_);
        return totals_.rowwise().sum();
    }

    /// The two halves of a pass, for work between them that needs every row: scores = X w,
    void multiply(const Vector& w, double* scores) {
        const auto visit = [&](Range rows, double* mine, double*) {
            std::copy_n(mine, rows.size() * width_, scores + rows.begin * width_);
            return Totals::Zero().eval();
        };
        run(&w, visit, nullptr);
    }

    /// and sums = X^T r.
    void multiply_transposed(const double* r, Vector& sums, Vector* squares = nullptr) {
        const auto visit = [&](Range rows, double*, double* mine) {
            std::copy_n(r + rows.begin * width_, rows.size() * width_, mine);
            return Totals::Zero().eval();
        };
        run(nullptr, visit, &sums, squares);
    }

private:
    struct Job {
        const double* w;
        const double* intercepts;
        Vector* sums;
        Vector* squares;
    };

    /// Whole cache lines, so that threads share none.
    static Index padded(Index count) { return (count + 15) / 8 * 8; }

    static Index power_of_two(Index most) {
        return Index(std::bit_floor(std::size_t(std::max<Index>(most, 1))));
    }

    static Index block_rows(const Matrix::Layout& layout, Index width) {
        if (layout.by_columns) return 1024;
        if (width > 1) return 64;
        const Index row_bytes =
            layout.stored * layout.bytes_per_entry / std::max<Index>(layout.rows, 1);
        return std::clamp<Index>(96'000 / (row_bytes + 1) / 4 * 4, layout.sparse ? 64 : 8, 256);
    }

    void start_scores(const Job& job, Index rows, double* scores) const {
        if (!job.intercepts || width_ == 1)
            std::fill_n(scores, rows * width_, job.intercepts ? *job.intercepts : 0);
        else
            for (Index i = 0; i < rows; ++i)
                std::copy_n(job.intercepts, width_, scores + i * width_);
    }

    void accumulate(Matrix::Tile tile, const double* r, double* sums, double* squares) const {
        if (squares)
            matrix_->accumulate_moments(tile, width_, r, sums, squares);
        else
            matrix_->accumulate(tile, width_, r, sums);
    }

    void accumulate_intercept(Index rows, const double* r, double* sums) const {
        if (!intercept_) return;
        double* last = sums + cols_.end * width_;
        if (width_ == 1) {
            *last += Eigen::Map<const Vector>(r, rows).sum();
            return;
        }
        // By short runs: on sorted rows, the errors of one long sum would all lean the same way.
        for (Index first = 0; first < rows; first += 64)
            Eigen::Map<Eigen::RowVectorXd>(last, width_) +=
                Eigen::Map<const RowMajor>(r + first * width_, std::min<Index>(64, rows - first),
                                           width_)
                    .colwise()
                    .sum();
    }

    template <class Visit>
    void run_by_rows(const Job& job, const Visit& visit) {
        const Index outputs = Index(job.sums != nullptr) + Index(job.squares != nullptr);
        const double cost = job.w || job.sums ? cost_ : 8 * double(rows_.end * width_);
        workers_->run(chunks_, cost, [&](Index chunk) {
            const Range mine = rows_.piece(chunk, chunks_);
            double* scores = scratch_.col(chunk).data();
            double* r = scores + scratch_.rows() / 2;
            double* sums = partial_.col(chunk).data();
            std::fill_n(sums, outputs * size(), 0);
            Totals totals = Totals::Zero();
            for (Index first = mine.begin; first < mine.end; first += block_) {
                if (cost_ > 5e7) workers_->poll();
                const Range rows{first, std::min(first + block_, mine.end)};
                start_scores(job, rows.size(), scores);
                if (job.w) matrix_->multiply({rows, cols_}, width_, job.w, scores);
                totals += visit(rows, scores, r);
                if (!job.sums) continue;
                accumulate({rows, cols_}, r, sums, job.squares ? sums + size() : nullptr);
                accumulate_intercept(rows.size(), r, sums);
            }
            totals_.col(chunk) = totals;
        });
        for (Index chunk = 0; chunk < chunks_; ++chunk) {
            if (job.sums) *job.sums += partial_.col(chunk).head(size());
            if (job.squares) *job.squares += partial_.col(chunk).segment(size(), size());
        }
    }

    template <class Visit>
    void run_by_columns(const Job& job, const Visit& visit) {
        double* scores = partial_.data();
        double* r = scratch_.data();
        start_scores(job, rows_.end, scores);
        if (job.w) {
            workers_->run(chunks_, cost_ / 4, [&](Index chunk) {
                if (chunk > 0) partial_.col(chunk).setZero();
                matrix_->multiply({rows_, cols_.piece(chunk, chunks_)}, width_, job.w,
                                  partial_.col(chunk).data());
            });
            const Index count = rows_.end * width_;
            for (Index chunk = 1; chunk < chunks_; ++chunk)
                partial_.col(0).head(count) += partial_.col(chunk).head(count);
        }
        workers_->run(row_chunks_, 8 * double(rows_.end * width_), [&](Index chunk) {
            const Range mine = rows_.piece(chunk, row_chunks_);
            Totals totals = Totals::Zero();
            for (Index first = mine.begin; first < mine.end; first += block_)
                totals += visit(Range{first, std::min(first + block_, mine.end)},
                                scores + first * width_, r + first * width_);
            totals_.col(chunk) = totals;
        });
        if (!job.sums) return;
        const Index pieces = power_of_two(std::min({Index(cost_ / 4e4), cols_.end / 4, Index(64)}));
        workers_->run(pieces, cost_ / 2, [&](Index piece) {
            workers_->poll();
            accumulate({rows_, cols_.piece(piece, pieces)}, r, job.sums->data(),
                       job.squares ? job.squares->data() : nullptr);
        });
        accumulate_intercept(rows_.end, r, job.sums->data());
    }

    const Matrix* matrix_;
    Workers* workers_;
    Range rows_, cols_;
    Index width_;
    bool intercept_;
    double cost_;
    bool two_phases_ = false;
    Index chunks_ = 1;
    Index row_chunks_ = 1;
    Index block_ = 0;
    Dense partial_, scratch_;
    Eigen::Array4Xd totals_;
};

}  // namespace aamd::detail
