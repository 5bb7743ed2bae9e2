#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>

#include "aamd/core/types.hpp"

// The inner loops of a dense pass. Eigen's products cannot widen float32 or subtract a shift on
// the fly, so these use the vector types of GCC and Clang.
namespace aamd::detail::kernels {

#ifdef __AVX__
inline constexpr Index lanes = 4;
#else
inline constexpr Index lanes = 2;
#endif
using Pack [[gnu::vector_size(8 * lanes)]] = double;

inline Pack load(const double* from) {
    Pack pack;
    std::memcpy(&pack, from, sizeof pack);
    return pack;
}

inline Pack load(const float* from) {
#ifdef __AVX__
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
    return Pack{from[0], from[1]};
#endif
}

inline void store(double* to, Pack pack) { std::memcpy(to, &pack, sizeof pack); }

inline double sum(Pack pack) {
    double total = pack[0] + pack[1];
    for (Index i = 2; i < lanes; i += 2) total += pack[i] + pack[i + 1];
    return total;
}

/// Lists the positions of the entries that are not zero, and returns how many there are.
template <class Scalar>
Index find_nonzeros(const Scalar* entries, Index length, std::int32_t* positions) {
    Index count = 0;
    Index at = 0;
#ifdef __AVX__
    while (at + lanes <= length) {
        const Index first = at;
        std::uint64_t mask = 0;
        for (; at + lanes <= std::min(length, first + 64); at += lanes) {
            const __m256d differs = _mm256_cmp_pd(load(entries + at), Pack{}, _CMP_NEQ_UQ);
            mask |= std::uint64_t(_mm256_movemask_pd(differs)) << (at - first);
        }
        for (; mask != 0; mask &= mask - 1)
            positions[count++] = std::int32_t(first + std::countr_zero(mask));
    }
#endif
    for (; at < length; ++at) {
        positions[count] = std::int32_t(at);
        count += Index(entries[at] != 0);
    }
    return count;
}

/// `Count` contiguous lines of a matrix, less their shifts. The shift runs along a row, and is
/// one number for a column.
template <class Scalar, bool Columns, int Count>
struct Lines {
    std::array<const Scalar*, Count> data;
    std::array<double, Count> line_shift;
    const double* shift;
    Index length;
    Index ahead;  ///< Where, from here, the data of the next tile lies.

    [[nodiscard]] Pack pack(int line, Index at) const {
        if constexpr (Columns) return load(data[line] + at) - line_shift[line];
        return load(data[line] + at) - load(shift + at);
    }
    [[nodiscard]] double entry(int line, Index at) const {
        return data[line][at] - (Columns ? line_shift[line] : shift[at]);
    }

    /// Keeps the memory busy while this tile, already in cache, is read for the second time.
    void prefetch(int line, Index at) const { __builtin_prefetch(data[line] + at + ahead, 0, 2); }

    /// out[line] += <line, in>.
    void dots(const double* in, double* out) const {
        std::array<Pack, Count> sums{};
        Index at = 0;
        for (; at + lanes <= length; at += lanes) {
            const Pack factor = load(in + at);
            for (int line = 0; line < Count; ++line) sums[line] += pack(line, at) * factor;
        }
        for (int line = 0; line < Count; ++line) {
            double total = sum(sums[line]);
            for (Index i = at; i < length; ++i) total += entry(line, i) * in[i];
            out[line] += total;
        }
    }

    /// out += sum of factors[line] * line.
    void combine(std::array<double, Count> factors, double* __restrict out) const {
        const auto add_pack = [&](Index at) {
            Pack total = load(out + at);
            for (int line = 0; line < Count; ++line) total += pack(line, at) * factors[line];
            store(out + at, total);
        };
        Index at = 0;
        for (; at + 2 * lanes <= length; at += 2 * lanes) {
            if constexpr (!Columns)
                for (int line = 0; line < Count; ++line) prefetch(line, at);
            add_pack(at);
            add_pack(at + lanes);
        }
        if constexpr (!Columns)
            for (int line = 0; line < Count; ++line) prefetch(line, length - 1);
        if (at + lanes <= length) {
            add_pack(at);
            at += lanes;
        }
        for (; at < length; ++at) {
            double total = out[at];
            for (int line = 0; line < Count; ++line) total += entry(line, at) * factors[line];
            out[at] = total;
        }
    }

    /// First and second moments under the weights r: of each column, or summed over the rows.
    void moments(const double* r, double* __restrict sums, double* __restrict squares) const {
        std::array<Pack, Count> first{};
        std::array<Pack, Count> second{};
        Index at = 0;
        for (; at + lanes <= length; at += lanes) {
            if constexpr (!Columns) {
                first[0] = load(sums + at);
                second[0] = load(squares + at);
            }
            for (int line = 0; line < Count; ++line) {
                const Pack x = pack(line, at);
                const Pack term = Columns ? x * load(r + at) : x * r[line];
                first[Columns ? line : 0] += term;
                second[Columns ? line : 0] += term * x;
            }
            if constexpr (!Columns) {
                store(sums + at, first[0]);
                store(squares + at, second[0]);
            }
        }
        for (int line = 0; line < Count; ++line) {
            if constexpr (Columns) {
                sums[line] += sum(first[line]);
                squares[line] += sum(second[line]);
            }
            for (Index i = at; i < length; ++i) {
                const double term = entry(line, i) * r[Columns ? i : line];
                sums[Columns ? line : i] += term;
                squares[Columns ? line : i] += term * entry(line, i);
            }
        }
    }
};

/// A cache-sized matrix of doubles with any strides.
struct Strided {
    static constexpr Index side = 64;
    const double* data;
    Index rows, cols, row_step, col_step;

    [[nodiscard]] Strided transposed() const { return {data, cols, rows, col_step, row_step}; }
};

template <Index Packs>
void multiply_panel(const Strided& a, const double* b, Index width, Index used, double* c) {
    constexpr Index height = 4;
    std::array<Pack, Strided::side * Packs> padded;
    for (Index j = 0; j < a.cols; ++j)
        for (Index k = 0; k < Packs * lanes; ++k)
            padded[j * Packs + k / lanes][k % lanes] = k < used ? b[j * width + k] : 0;
    for (Index first = 0; first < a.rows; first += height) {
        std::array<const double*, height> rows{};
        for (Index i = 0; i < height; ++i)
            rows[i] = a.data + std::min(first + i, a.rows - 1) * a.row_step;
        std::array<Pack, height * Packs> sums{};
        for (Index j = 0; j < a.cols; ++j)
            for (Index i = 0; i < height; ++i)
                for (Index p = 0; p < Packs; ++p)
                    sums[i * Packs + p] += padded[j * Packs + p] * rows[i][j * a.col_step];
        std::array<double, height * Packs * lanes> flat;
        for (Index p = 0; p < height * Packs; ++p) store(&flat[p * lanes], sums[p]);
        for (Index i = 0; i < std::min(height, a.rows - first); ++i)
            for (Index k = 0; k < used; ++k)
                c[(first + i) * width + k] += flat[i * Packs * lanes + k];
    }
}

/// c += a b, for row-major b and c with a few (`width`) columns.
inline void multiply_narrow(const Strided& a, const double* b, Index width, double* c) {
    for (Index k = 0; k < width; k += 3 * lanes) {
        const Index used = std::min(3 * lanes, width - k);
        if (used > 2 * lanes)
            multiply_panel<3>(a, b + k, width, used, c + k);
        else if (used > lanes)
            multiply_panel<2>(a, b + k, width, used, c + k);
        else
            multiply_panel<1>(a, b + k, width, used, c + k);
    }
}

}  // namespace aamd::detail::kernels
