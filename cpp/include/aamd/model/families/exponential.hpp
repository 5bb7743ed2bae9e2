#pragma once

#include <bit>
#include <numbers>

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// Below this e^t becomes zero, since subnormal products are very slow. Above the next it
/// overflows.
inline constexpr double least_exponent = -300;
inline constexpr double largest_exponent = 709;

/// e^t in place, to about one ulp. With few columns this is most of a pass, and the loop below
/// vectorizes into something faster than Eigen's exp.
inline void exponentiate(double* __restrict entries, Index count) {
    // Adding 1.5 * 2^52 rounds to an integer, which then sits in the low bits.
    constexpr double rounder = 0x1.8p52;
    constexpr double ln2_high = 0x1.62e42fp-1;
    constexpr double ln2_low = 0x1.df473de6af279p-26;
    for (Index i = 0; i < count; ++i) {
        const double x = entries[i];
        const double shifted = x * std::numbers::log2e + rounder;
        const double k = shifted - rounder;
        const double r = (x - k * ln2_high) - k * ln2_low;
        // The Taylor series of e^r for |r| <= ln(2) / 2, grouped to keep dependencies short.
        const double r2 = r * r;
        const double r4 = r2 * r2;
        const double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
        const double middle =
            (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
        const double high = (1.0 / 3628800 + r * (1.0 / 39916800)) +
                            r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
        const double series = 1 + (r + r2 * (low + r4 * (middle + r4 * high)));
        const double power =
            std::bit_cast<double>((std::bit_cast<std::uint64_t>(shifted) + 1023) << 52U);
        const double finite = x < least_exponent ? 0 : series * power;
        entries[i] = x > largest_exponent ? infinity : finite;
    }
}

}  // namespace aamd::detail
