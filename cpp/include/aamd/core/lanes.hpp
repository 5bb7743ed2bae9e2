#pragma once

#include "aamd/core/types.hpp"

// Neighbouring points of a path are solved side by side, each in one lane of the processor's
// vectors. Finding an entry of X costs more than using it, and then serves them all.
namespace aamd::detail::lanes {

#ifdef __AVX__
inline constexpr Index count = 8;
#else
inline constexpr Index count = 4;
#endif

using Floats [[gnu::vector_size(4 * count)]] = float;
/// The result of a comparison: -1 in the lanes where it holds, and 0 elsewhere.
using Mask [[gnu::vector_size(4 * count)]] = std::int32_t;

/// As two vectors, since compilers keep a single oversized one in memory.
struct Doubles {
    using Half [[gnu::vector_size(4 * count)]] = double;
    using Unaligned [[gnu::vector_size(4 * count), gnu::aligned(8), gnu::may_alias]] = double;
    Half low, high;

    static Doubles load(const double* from) {
        return {*reinterpret_cast<const Unaligned*>(from),
                *reinterpret_cast<const Unaligned*>(from + count / 2)};
    }
    void store(double* to) const {
        *reinterpret_cast<Unaligned*>(to) = low;
        *reinterpret_cast<Unaligned*>(to + count / 2) = high;
    }
    void operator+=(const Doubles& other) {
        low += other.low;
        high += other.high;
    }
    double operator[](Index lane) const {
        return lane < count / 2 ? low[lane] : high[lane - count / 2];
    }
    Doubles operator+(const Doubles& other) const { return {low + other.low, high + other.high}; }
    Doubles operator*(const Doubles& other) const { return {low * other.low, high * other.high}; }
    Doubles operator+(double term) const { return {low + term, high + term}; }
    Doubles operator*(double factor) const { return {low * factor, high * factor}; }
    Doubles inverse() const { return {1 / low, 1 / high}; }
};

/// A weighted sum of the logarithms of normal numbers. A run of equal weights takes one logarithm:
/// that of the product of the mantissas, beside the sum of the exponents.
class LogSum {
public:
    void add(const Doubles& number, double weight) {
        if (weight != weight_ || length_ == longest_run) end_run();
        weight_ = weight;
        ++length_;
        product_ =
            product_ * Doubles{split(number.low, exponents_[0]), split(number.high, exponents_[1])};
    }
    Doubles total() {
        end_run();
        return total_;
    }

private:
    using Bits [[gnu::vector_size(4 * count)]] = std::uint64_t;
    static constexpr Index longest_run = 256;  // Of mantissas below 2.
    static constexpr std::uint64_t bias = 1023;

    static Doubles::Half split(Doubles::Half number, Bits& exponents) {
        exponents += (Bits(number) >> 52U) - bias;
        return Doubles::Half((Bits(number) << 12U >> 12U) | (bias << 52U));
    }

    void end_run() {
        std::array<double, count> logs{};
        for (Index l = 0; l < count && length_ > 0; ++l)
            logs[l] = std::log(product_[l]) +
                      std::numbers::ln2 *
                          double(std::int64_t(exponents_[2 * l / count][l % (count / 2)]));
        total_ += Doubles::load(logs.data()) * weight_;
        product_ = Doubles{} + 1;
        exponents_ = {};
        length_ = 0;
    }

    Doubles total_{}, product_ = Doubles{} + 1;
    std::array<Bits, 2> exponents_{};
    double weight_ = 0;
    Index length_ = 0;
};

/// A number for each lane, for work that goes lane by lane.
using Each = std::array<double, count>;

inline Floats max(Floats a, Floats b) { return a > b ? a : b; }
inline Floats min(Floats a, Floats b) { return a < b ? a : b; }
inline Floats abs(Floats a) { return Floats(Mask(a) & std::numeric_limits<std::int32_t>::max()); }
inline Mask has_sign_bit(Floats a) { return Mask(a) < 0; }
inline Floats sqrt(Floats a) {
    for (Index l = 0; l < count; ++l) a[l] = std::sqrt(a[l]);
    return a;
}

inline bool any(Mask mask) {
    std::int32_t bits = 0;
    for (Index l = 0; l < count; ++l) bits |= mask[l];
    return bits != 0;
}

/// entry(lane) for each lane, in single precision.
template <class Entry>
Floats floats(const Entry& entry) {
    Floats lanes{};
    for (Index l = 0; l < count; ++l) lanes[l] = float(entry(l));
    return lanes;
}

/// For numbers that are not negative. Tiny ones become zero, since their products would be
/// subnormal, which is slow.
inline Floats narrowed(const Doubles& x) {
    constexpr float least = 1e-18F;
#ifdef __AVX__
    const Floats lanes = _mm256_set_m128(_mm256_cvtpd_ps(x.high), _mm256_cvtpd_ps(x.low));
#else
    const Floats lanes{float(x.low[0]), float(x.low[1]), float(x.high[0]), float(x.high[1])};
#endif
    return lanes < least ? Floats{} : lanes;
}

}  // namespace aamd::detail::lanes
