#pragma once

#include "aamd/core/products.hpp"
#include "aamd/design/matrices/kernels.hpp"

namespace aamd::detail {

/// Some rows of a dense matrix B, laid out for B^T B. As in BLIS, a panel holds a few columns of a
/// block of rows, row by row, and two panels fit in the first-level cache. The product is
/// symmetric, so one copy serves both its sides.
class Panels {
public:
    static constexpr Index lanes = kernels::lanes;
    static constexpr Index width = 3 * lanes;
    static constexpr Index height = 128;

    /// A column beyond `cols` and their panels, which takes what is written in vain.
    static Index spare(Index cols) { return (cols + width - 1) / width * width; }
    /// How many columns the products read.
    static Index padded(Index cols) {
        return lanes % strip == 0 ? (cols + lanes - 1) / lanes * lanes : spare(cols);
    }
    /// Of a column's entry, from the start of its row.
    static Index offset(Index j) { return j / width * width * height + j % width; }

    void resize(Index rows, Index cols) {
        rows_ = rows;
        panels_ = spare(cols) / width + 1;
        const Index size = (rows + height - 1) / height * height * panels_ * width + line;
        if (size > entries_.size()) entries_.resize(size);
        void* start = entries_.data();
        std::size_t room = sizeof(double) * size;
        start_ =
            static_cast<double*>(std::align(sizeof(double) * line, sizeof(double), start, room));
    }

    /// The entries up to the end of the panel follow it. Those up to padded() must be set, to any
    /// ordinary number.
    double* at(Index i, Index j) const {
        return start_ + (i / height * panels_ * height + i % height) * width + offset(j);
    }

    /// sum(i, j) += (B^T B)(i, j) for those of a tile with i >= j, and for a few beside them. The
    /// tile must begin at whole panels, and `sum` must reach to their ends.
    void add_products(Range rows, Range cols, Panel sum) const {
        for (Index first = 0; first < rows_; first += height) {
            const Index count = std::min(height, rows_ - first);
            for (Index i = rows.begin; i < rows.end; i += width) {
                const Index end = std::min(i + width, rows.end);
                for (Index j = cols.begin; j < std::min(cols.end, end); j += strip) {
                    const Index top = std::max(i, j / lanes * lanes);
                    const auto add = end - top > 2 * lanes ? add_strip<3>
                                     : end - top > lanes   ? add_strip<2>
                                                           : add_strip<1>;
                    add(at(first, top), at(first, j), count, &sum(top, j), sum.outerStride());
                }
            }
        }
    }

private:
    /// Three packs times this many columns take twelve of the sixteen registers.
    static constexpr Index strip = lanes >= 4 ? 4 : 3;
    static constexpr Index line = 64 / sizeof(double);

    template <Index Packs>
    static void add_strip(const double* left, const double* right, Index count, double* out,
                          Index stride) {
        std::array<kernels::Pack, strip * Packs> sums{};
#pragma GCC unroll 4
        for (Index k = 0; k < count * width; k += width)
            for (Index q = 0; q < strip; ++q)
                for (Index p = 0; p < Packs; ++p)
                    sums[q * Packs + p] += kernels::load(left + k + p * lanes) * right[k + q];
        for (Index q = 0; q < strip; ++q)
            for (Index p = 0; p < Packs; ++p)
                kernels::add(out + q * stride + p * lanes, sums[q * Packs + p]);
    }

    Vector entries_;
    double* start_ = nullptr;
    Index rows_ = 0;
    Index panels_ = 0;
};

}  // namespace aamd::detail
