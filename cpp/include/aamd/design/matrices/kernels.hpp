#pragma once

#include "aamd/core/lanes.hpp"

// The inner loops of a dense pass. Eigen's products can neither widen float32 on the fly nor
// prefetch across calls, so these use the vector types of GCC and Clang.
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

inline void add(double* to, Pack pack) { store(to, load(to) + pack); }

inline void transpose(std::array<Pack, lanes>& p) {
#ifdef __AVX__
    const std::array<Pack, lanes> pairs{
        _mm256_unpacklo_pd(p[0], p[1]), _mm256_unpackhi_pd(p[0], p[1]),
        _mm256_unpacklo_pd(p[2], p[3]), _mm256_unpackhi_pd(p[2], p[3])};
    for (Index k = 0; k < 2; ++k) {
        p[k] = _mm256_permute2f128_pd(pairs[k], pairs[k + 2], 0x20);
        p[k + 2] = _mm256_permute2f128_pd(pairs[k], pairs[k + 2], 0x31);
    }
#else
    p = {Pack{p[0][0], p[1][0]}, Pack{p[0][1], p[1][1]}};
#endif
}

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
            mask |= std::uint64_t(_mm256_movemask_pd(differs)) << unsigned(at - first);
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

/// Fetches a stretch of memory ahead of its use, as several streams, which the memory serves
/// faster than one.
template <class Scalar>
struct Prefetcher {
    static constexpr Index streams = 4;
    const Scalar* next;
    Index gap = 0;  ///< Between the streams.

    /// Fetches half as much as reading `Packs` packs covers.
    template <Index Packs>
    void keep_up() {
        constexpr Index entries = Packs * lanes / 2 / streams;
        for (Index at = 0; at < entries; at += 64 / Index(sizeof(Scalar)))
            for (Index k = 0; k < streams; ++k) __builtin_prefetch(next + k * gap + at);
        next += entries;
    }
};

/// Contiguous lines (rows or columns) that lie `stride` entries apart.
template <class Scalar>
struct Lines {
    const Scalar* data;
    Index count, length, stride;
    /// Each phase of a pass fetches half of the next block, so the memory is never idle.
    Prefetcher<Scalar> upcoming{data};
};

/// out[i] += the sum of the lanes of packs[i].
template <std::size_t Count>
void add_sums(const std::array<Pack, Count>& packs, double* out) {
#ifdef __AVX__
    if constexpr (Count == 4) {
        const Pack low = _mm256_hadd_pd(packs[0], packs[1]);
        const Pack high = _mm256_hadd_pd(packs[2], packs[3]);
        add(out, _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 0xC));
        return;
    }
#endif
    for (std::size_t i = 0; i < Count; ++i) out[i] += sum(packs[i]);
}

/// The last entries of a line come as one pack that overlaps the one before. `tails` are that pack
/// of `in` and of `c`, with zeros where they overlap.
template <std::size_t Count, bool Squares, class Scalar>
[[gnu::always_inline]] inline void dot_group(Lines<Scalar>& lines, Index first, const double* in,
                                             const double* c, const std::array<Pack, 2>& tails,
                                             double* sums, double* squares) {
    std::array<Pack, Count> total{};
    std::array<Pack, Count> other{};  // The squares, or else a second chain of sums.
    const Scalar* data = lines.data + first * lines.stride;
    const auto add = [&](Index at, Pack factor, Pack weight, std::array<Pack, Count>& chain) {
        for (std::size_t i = 0; i < Count; ++i) {
            const Pack x = load(data + Index(i) * lines.stride + at);
            chain[i] += x * factor;
            if constexpr (Squares) other[i] += x * weight * x;
        }
    };
    Index at = 0;
    for (; at + 2 * lanes <= lines.length; at += 2 * lanes) {
        lines.upcoming.template keep_up<2 * Index(Count)>();
        add(at, load(in + at), load(c + at), total);
        add(at + lanes, load(in + at + lanes), load(c + at + lanes), Squares ? total : other);
    }
    if (at + lanes <= lines.length) add(at, load(in + at), load(c + at), total);
    if (lines.length % lanes != 0)
        add(lines.length - lanes, tails[0], tails[1], Squares ? total : other);
    if constexpr (Squares)
        add_sums(other, squares + first);
    else
        for (std::size_t i = 0; i < Count; ++i) total[i] += other[i];
    add_sums(total, sums + first);
}

/// sums[i] += <line i, in>, and with `Squares` also squares[i] += <line i * line i, c>.
template <bool Squares, class Scalar>
void dots(Lines<Scalar> lines, const double* in, const double* c, double* sums, double* squares) {
    if (lines.length < lanes) {
        for (Index i = 0; i < lines.count; ++i) {
            for (Index at = 0; at < lines.length; ++at) {
                const double x = lines.data[i * lines.stride + at];
                sums[i] += x * in[at];
                if constexpr (Squares) squares[i] += x * c[at] * x;
            }
        }
        return;
    }
    std::array<Pack, 2> tails{load(in + lines.length - lanes), load(c + lines.length - lanes)};
    for (Index k = 0; k < lanes - lines.length % lanes; ++k) tails[0][k] = tails[1][k] = 0;
    Index i = 0;
    for (; i + 4 <= lines.count; i += 4)
        dot_group<4, Squares>(lines, i, in, c, tails, sums, squares);
    for (; i < lines.count; ++i) dot_group<1, Squares>(lines, i, in, c, tails, sums, squares);
}

/// Adds up the entries [at, end) of all lines in registers. They fill `Packs` packs, of which the
/// last may overlap the entries before it.
template <Index Packs, bool Squares, class Scalar>
void combine_strip(Lines<Scalar>& lines, Index at, Index end, const double* factors,
                   const double* c, double* sums, double* squares) {
    std::array<Pack, Packs> first{};
    std::array<Pack, Packs> second{};
    const auto place = [&](Index p) { return p + 1 < Packs ? at + p * lanes : end - lanes; };
    Prefetcher<Scalar> upcoming = lines.upcoming;
    for (Index i = 0; i < lines.count; ++i) {
        upcoming.template keep_up<Packs>();
        for (Index p = 0; p < Packs; ++p) {
            const Pack x = load(lines.data + i * lines.stride + place(p));
            first[p] += x * factors[i];
            if constexpr (Squares) second[p] += x * c[i] * x;
        }
    }
    lines.upcoming = upcoming;
    const auto flush = [&](const std::array<Pack, Packs>& packs, double* out) {
        for (Index p = 0; p + 1 < Packs; ++p) add(out + place(p), packs[p]);
        const Pack last = packs[Packs - 1];
        for (Index j = at + (Packs - 1) * lanes; j < end; ++j) out[j] += last[j - (end - lanes)];
    };
    flush(first, sums);
    if constexpr (Squares) flush(second, squares);
}

/// sums += sum_i factors[i] line i, and with `Squares` the same for c and the lines' squares.
template <bool Squares, class Scalar>
void combine(Lines<Scalar> lines, const double* factors, const double* c, double* sums,
             double* squares) {
    if (lines.length < lanes) {
        for (Index at = 0; at < lines.length; ++at) {
            double first = 0;
            double second = 0;
            for (Index i = 0; i < lines.count; ++i) {
                const double x = lines.data[i * lines.stride + at];
                first += x * factors[i];
                second += x * c[i] * x;
            }
            sums[at] += first;
            if constexpr (Squares) squares[at] += second;
        }
        return;
    }
    Index at = 0;
    const auto strips = [&]<Index Packs>() {
        while (lines.length - at > (Packs - 1) * lanes) {
            const Index end = std::min(at + Packs * lanes, lines.length);
            combine_strip<Packs, Squares>(lines, at, end, factors, c, sums, squares);
            at = end;
        }
    };
    if constexpr (!Squares) strips.template operator()<8>();
    strips.template operator()<5>();
    strips.template operator()<4>();
    strips.template operator()<3>();
    strips.template operator()<2>();
    strips.template operator()<1>();
}

/// sums[i] += <line i, in> in each lane, reading four lines from end to end.
template <class Scalar>
void lane_dots(const Lines<Scalar>& lines, const double* in, double* sums) {
    using detail::lanes::Doubles;
    constexpr Index width = detail::lanes::count;
    constexpr Index height = 4;
    constexpr Index per_line = 64 / sizeof(Scalar);  // Of the cache.
    for (Index first = 0; first < lines.count; first += height) {
        const auto line = [&](Index i) {
            return lines.data + std::min(first + i, lines.count - 1) * lines.stride;
        };
        const std::array<const Scalar*, height> own{line(0), line(1), line(2), line(3)};
        const Index ahead = first + 2 * height <= lines.count ? height * lines.stride : 0;
        std::array<Doubles, height> totals{};
        for (Index begin = 0; begin < lines.length; begin += per_line) {
            for (Index i = 0; i < height; ++i) __builtin_prefetch(own[i] + ahead + begin);
            for (Index at = begin; at < std::min(begin + per_line, lines.length); ++at) {
                const Doubles factor = Doubles::load(in + at * width);
                for (Index i = 0; i < height; ++i) totals[i] += factor * double(own[i][at]);
            }
        }
        for (Index i = 0; i < std::min(height, lines.count - first); ++i) {
            totals[i] += Doubles::load(sums + (first + i) * width);
            totals[i].store(sums + (first + i) * width);
        }
    }
}

/// A cache-sized matrix of doubles with any strides.
struct Strided {
    static constexpr Index side = 64;
    const double* data;
    Index rows, cols, row_step, col_step;

    Strided transposed() const { return {data, cols, rows, col_step, row_step}; }
};

template <Index Packs>
void multiply_panel(const Strided& a, const double* b, Index width, Index used, double* c) {
    constexpr Index height = 4;
    std::array<Pack, Strided::side * Packs> padded;
    for (Index j = 0; j < a.cols; ++j) {
        // What follows a row of b may pad it, since those sums are not used.
        if (j * width + Packs * lanes <= (a.cols - 1) * width + used)
            for (Index p = 0; p < Packs; ++p)
                padded[j * Packs + p] = load(b + j * width + p * lanes);
        else
            for (Index k = 0; k < Packs * lanes; ++k)
                padded[j * Packs + k / lanes][k % lanes] = k < used ? b[j * width + k] : 0;
    }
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
