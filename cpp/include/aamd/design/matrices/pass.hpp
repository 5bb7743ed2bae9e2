#pragma once

#include "aamd/core/lanes.hpp"
#include "aamd/design/matrices/matrix.hpp"

namespace aamd::detail {

/// One pass: its entries, the loss of its rows, and a sparse one's scattered sums.
inline double pass_cost(const Matrix::Layout& layout, Index width) {
    const auto dense = double(layout.rows * layout.dense_cols);
    const auto coded = double(layout.rows * layout.factors);
    return costs::dense_entry(width) * dense + costs::coded_entry(width) * coded +
           costs::listed_entry(width) * (double(layout.stored) - dense - coded) +
           (width > 1 ? 2 : 1) * costs::loss * double(layout.rows * width) +
           (layout.sparse ? 2 * double(layout.cols * width) : 0);
}

/// The fused pass: for each cache-sized block of rows, t = X w, then a visitor turns t into r, then
/// sums += X^T r while the block is still in cache. A matrix that cannot be cut into such blocks is
/// read twice, by columns. An intercept is a last column of ones.
class Pass {
public:
    /// Numbers that the visitor adds to.
    using Totals = std::array<double, 4>;
    /// visit(rows, t, r, totals) fills r. For `squares` it overwrites t with their weights c.
    using Visitor = Callback<Range, double*, double*, Totals&>;

    Pass(const Matrix& matrix, Index width, bool intercept, Workers& workers)
        : matrix_(&matrix),
          workers_(&workers),
          rows_{0, matrix.layout().rows},
          cols_{0, matrix.layout().cols},
          width_(width),
          intercept_(intercept),
          cost_(pass_cost(matrix.layout(), width)) {
        const Matrix::Layout& layout = matrix.layout();
        two_phases_ = layout.by_columns &&
                      (layout.sparse || rows_.end < 2 * column_block || cols_.end > widest_blocked);
        // Each chunk has its own sums, which must stay small beside the data.
        const Index own_sums = std::max<Index>(two_phases_ ? rows_.end : cols_.end, 1);
        const Index entries_per_sum =
            !layout.sparse || layout.stored == layout.rows * (layout.dense_cols + layout.factors)
                ? 4 + 12 * width
            : cost_ > long_cost ? 3
                                : 6;
        const Index affordable =
            std::max<Index>(layout.stored / (own_sums * entries_per_sum),
                            layout.sparse && layout.stored >= 2 * own_sums ? 2 : 1);
        chunks_ = Workers::pieces(
            cost_, two_phases_ ? std::min(affordable, most_column_chunks) : affordable);
        if (two_phases_) {
            block_ = most_rows;
            partial_.resize(padded(rows_.end * width), chunks_);
            scratch_.resize(padded(rows_.end * width), 1);
            totals_.resize(Workers::pieces(visit_cost()));
        } else {
            block_ = block_rows(layout, width);
            partial_.resize(padded(3 * size()), chunks_);
            scratch_.resize(2 * padded(block_ * width), chunks_);
            totals_.resize(chunks_);
        }
    }

    Index size() const { return (cols_.end + Index(intercept_)) * width_; }

    /// A null `w` gives t = 0; a null `sums` skips X^T r; `squares` also asks for (X * X)^T c, and
    /// then `weighted` for X^T c.
    Totals run(const Vector* w, Visitor visit, Vector* sums, Vector* squares = nullptr,
               Vector* weighted = nullptr) {
        const Index weights = cols_.end * width_;
        const bool multiplies = w && std::any_of(w->data(), w->data() + weights,
                                                 [](double entry) { return entry != 0; });
        const Job job{multiplies ? w->data() : nullptr,
                      w && intercept_ ? w->data() + weights : nullptr,
                      {sums, squares, weighted},
                      visit};
        for (Vector* output : job.outputs)
            if (output) output->resize(size());
        if (two_phases_)
            run_by_columns(job);
        else
            run_by_rows(job);
        Totals totals{};
        for (const Totals& part : totals_)
            add_scaled(1, part.data(), totals.data(), std::ssize(totals));
        return totals;
    }

    /// The two halves of a pass, for work between them that needs every row: t = X w,
    void multiply(const Vector& w, double* t) {
        run(
            &w,
            [&](Range rows, double* mine, double*, Totals&) {
                std::copy_n(mine, rows.size() * width_, t + rows.begin * width_);
            },
            nullptr);
    }
    /// and sums = X^T r, with squares = (X * X)^T c.
    void multiply_transposed(const double* r, Vector& sums, const double* c = nullptr,
                             Vector* squares = nullptr) {
        const auto visit = [&](Range rows, double* t, double* mine, Totals&) {
            std::copy_n(r + rows.begin * width_, rows.size() * width_, mine);
            if (squares) std::copy_n(c + rows.begin * width_, rows.size() * width_, t);
        };
        run(nullptr, visit, &sums, squares);
    }

private:
    struct Job {
        const double* w;
        const double* intercepts;
        std::array<Vector*, 3> outputs;  ///< As run() takes them.
        Visitor visit;
    };

    static constexpr Index most_column_chunks = 16;
    /// Nanoseconds to add an entry of a chunk's sums.
    static constexpr double sum_cost = 0.5;
    /// A sparse pass this long has more chunks, for more cores.
    static constexpr double long_cost = 5e6;
    /// A pass longer than this can be interrupted.
    static constexpr double polled_cost = 5e7;
    /// A block of rows fills a part of the second-level cache, within these limits.
    static constexpr Index block_bytes = 96'000;
    static constexpr Index fewest_rows = 8;
    static constexpr Index usual_rows = 64;
    static constexpr Index most_rows = 256;
    /// Columns are read in pieces this long, if there are no more than this many.
    static constexpr Index column_block = 1024;
    static constexpr Index widest_blocked = 1000;

    /// Whole cache lines, so that threads share none.
    static Index padded(Index count) { return (count + 15) / 8 * 8; }

    static Index block_rows(const Matrix::Layout& layout, Index width) {
        if (layout.by_columns || (layout.factors > 0 && width == 1)) return column_block;
        if (width > 1) return usual_rows;
        const Index row_bytes =
            layout.stored * layout.bytes_per_entry / std::max<Index>(layout.rows, 1);
        return std::clamp(block_bytes / (row_bytes + 1) / 4 * 4,
                          layout.sparse ? usual_rows : fewest_rows, most_rows);
    }

    double visit_cost() const { return 8 * double(rows_.end * width_); }

    void start_predictors(const Job& job, Index rows, double* t) const {
        if (!job.intercepts || width_ == 1)
            std::fill_n(t, rows * width_, job.intercepts ? *job.intercepts : 0);
        else
            for (Index i = 0; i < rows; ++i) std::copy_n(job.intercepts, width_, t + i * width_);
    }

    using Outputs = std::array<double*, 3>;

    void accumulate(Matrix::Tile tile, const double* r, const double* c, const Outputs& out) const {
        if (out[1])
            matrix_->accumulate_moments(tile, width_, r, c, out[0], out[1]);
        else
            matrix_->accumulate(tile, width_, r, out[0]);
        if (out[2]) matrix_->accumulate(tile, width_, c, out[2]);
    }

    void accumulate_intercepts(Index rows, const double* r, const double* c,
                               const Outputs& out) const {
        for (std::size_t k = 0; k < out.size() && out[k] && intercept_; ++k) {
            const double* terms = k == 0 ? r : c;
            double* last = out[k] + cols_.end * width_;
            if (width_ == 1) *last += sum_of(terms, rows);
            // By short runs: on sorted rows, the errors of one long sum would all lean the same
            // way.
            Vector run(width_ > 1 ? width_ : 0);
            for (Index first = 0; first < rows && width_ > 1; first += usual_rows) {
                run.setZero();
                for (Index i = first; i < std::min(first + usual_rows, rows); ++i)
                    add_scaled(1, terms + i * width_, run.data(), width_);
                add_scaled(1, run.data(), last, width_);
            }
        }
    }

    void run_by_rows(const Job& job) {
        const Index outputs = std::ranges::find(job.outputs, nullptr) - job.outputs.begin();
        workers_->run(chunks_, job.w || outputs > 0 ? cost_ : visit_cost(), [&](Index chunk) {
            const Range mine = rows_.piece(chunk, chunks_);
            double* t = &scratch_(0, chunk);
            double* r = t + scratch_.rows() / 2;
            Outputs own{};
            for (Index k = 0; k < outputs; ++k) own[k] = &partial_(k * size(), chunk);
            std::fill_n(own[0], outputs * size(), 0);
            Totals totals{};
            for (Index first = mine.begin; first < mine.end; first += block_) {
                if (cost_ > polled_cost) workers_->poll();
                const Range rows{first, std::min(first + block_, mine.end)};
                start_predictors(job, rows.size(), t);
                if (job.w) matrix_->multiply({rows, cols_}, width_, job.w, t);
                job.visit(rows, t, r, totals);
                if (outputs == 0) continue;
                accumulate({rows, cols_}, r, t, own);
                accumulate_intercepts(rows.size(), r, t, own);
            }
            totals_[chunk] = totals;
        });
        for (Index k = 0; k < outputs; ++k)
            add_chunks({k * size(), (k + 1) * size()}, job.outputs[k]->data());
    }

    /// out = the sum of these entries over the chunks. It may be the first chunk's own.
    void add_chunks(Range entries, double* out) {
        workers_->split(entries.size(), sum_cost * double(entries.size() * chunks_),
                        [&](Range mine) {
                            const auto of = [&](Index chunk) {
                                return &partial_(entries.begin + mine.begin, chunk);
                            };
                            if (out != partial_.data())
                                std::copy_n(of(0), mine.size(), out + mine.begin);
                            for (Index chunk = 1; chunk < chunks_; ++chunk)
                                add_scaled(1, of(chunk), out + mine.begin, mine.size());
                        });
    }

    void run_by_columns(const Job& job) {
        double* t = partial_.data();
        double* r = scratch_.data();
        const Index count = rows_.end * width_;
        start_predictors(job, rows_.end, t);
        if (job.w) {
            workers_->run(chunks_, cost_ / 4, [&](Index chunk) {
                if (chunk > 0) std::fill_n(&partial_(0, chunk), count, 0);
                matrix_->multiply({rows_, cols_.piece(chunk, chunks_)}, width_, job.w,
                                  &partial_(0, chunk));
            });
            add_chunks({0, count}, t);
        }
        workers_->run(std::ssize(totals_), visit_cost(), [&](Index chunk) {
            const Range mine = rows_.piece(chunk, std::ssize(totals_));
            Totals totals{};
            for (Index first = mine.begin; first < mine.end; first += block_)
                job.visit({first, std::min(first + block_, mine.end)}, t + first * width_,
                          r + first * width_, totals);
            totals_[chunk] = totals;
        });
        if (!job.outputs[0]) return;
        Outputs outputs{};
        std::ranges::transform(job.outputs, outputs.begin(),
                               [](Vector* output) { return output ? output->data() : nullptr; });
        const Index pieces = Workers::pieces(cost_ / 2, cols_.end / 4);
        workers_->run(pieces, cost_ / 2, [&](Index piece) {
            workers_->poll();
            const Range mine = cols_.piece(piece, pieces);
            const Index end = piece + 1 < pieces ? mine.end * width_ : size();
            for (double* out : outputs)
                if (out) std::fill(out + mine.begin * width_, out + end, 0);
            accumulate({rows_, mine}, r, t, outputs);
        });
        accumulate_intercepts(rows_.end, r, t, outputs);
    }

    const Matrix* matrix_;
    Workers* workers_;
    Range rows_, cols_;
    Index width_;
    bool intercept_;
    double cost_;
    bool two_phases_ = false;
    Index chunks_ = 1;
    Index block_ = 0;
    Dense partial_, scratch_;
    std::vector<Totals> totals_;
};

}  // namespace aamd::detail
