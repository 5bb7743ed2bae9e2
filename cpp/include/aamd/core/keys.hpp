#pragma once

#include "aamd/core/workers.hpp"

namespace aamd::detail {

/// Fibonacci hashing, with the high half folded into the low before and after.
inline std::uint64_t mix_bits(std::uint64_t bits) {
    bits = (bits ^ (bits >> 32U)) * 0x9E3779B97F4A7C15U;
    return bits ^ (bits >> 32U);
}

/// Numbers the distinct values of key(0), ..., key(count - 1), and returns them in the order of
/// their numbers. Keys in a narrow range are numbered in increasing order, and others as they first
/// appear.
template <class Key>
std::vector<std::int64_t> number_keys(Index count, const Key& key, std::int32_t* codes) {
    constexpr std::uint64_t always_narrow = 1000;
    std::vector<std::int64_t> distinct;
    if (count == 0) return distinct;
    std::int64_t low = key(0);
    std::int64_t high = low;
    for (Index i = 0; i < count; ++i) {
        low = std::min<std::int64_t>(low, key(i));
        high = std::max<std::int64_t>(high, key(i));
    }
    if (std::uint64_t(high) - std::uint64_t(low) <
        std::min(count + always_narrow, std::uint64_t{1} << 31U)) {
        std::vector<std::int32_t> numbers(high - low + 1);
        for (Index i = 0; i < count; ++i) numbers[codes[i] = std::int32_t(key(i) - low)] = 1;
        for (Index k = 0; k < std::ssize(numbers); ++k)
            if (std::exchange(numbers[k], std::int32_t(distinct.size())) != 0)
                distinct.push_back(low + k);
        for (Index i = 0; i < count && distinct.size() < numbers.size(); ++i)
            codes[i] = numbers[codes[i]];
        return distinct;
    }

    // A hash table with linear probing, which is kept at most a quarter full.
    std::vector<std::int32_t> table;
    unsigned shift = 56;
    const auto slot_of = [&](std::int64_t value) -> std::int32_t& {
        std::uint64_t slot = mix_bits(value) >> shift;
        while (table[slot] >= 0 && distinct[table[slot]] != value)
            slot = (slot + 1) & (table.size() - 1);
        return table[slot];
    };
    for (Index i = 0; i < count; ++i) {
        if (4 * distinct.size() >= table.size()) {
            table.assign(std::size_t{1} << (64 - (shift -= 2)), -1);
            for (Index k = 0; k < std::ssize(distinct); ++k) slot_of(distinct[k]) = std::int32_t(k);
        }
        std::int32_t& number = slot_of(key(i));
        if (number < 0) {
            number = std::int32_t(distinct.size());
            distinct.push_back(key(i));
        }
        codes[i] = number;
    }
    return distinct;
}

/// A counting sort of 0, ..., count - 1 by key(i), which is below `keys`, or negative to leave i
/// out.
struct Buckets {
    Buckets() = default;
    template <class Key>
    Buckets(Index count, Index keys, const Key& key) : starts(keys + 2) {
        for (Index i = 0; i < count; ++i)
            if (key(i) >= 0) ++starts[key(i) + 2];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        order.resize(starts.back());
        for (Index i = 0; i < count; ++i)
            if (key(i) >= 0) order[starts[key(i) + 1]++] = std::int32_t(i);
    }

    std::span<const std::int32_t> operator[](Index key) const {
        return {order.data() + starts[key], order.data() + starts[key + 1]};
    }

    std::vector<std::int32_t> starts, order;
};

/// key(i) in increasing order, for the i below `count` that are kept. The keys are dealt to buckets
/// between sampled ones, and each bucket is sorted on its own.
template <class Key, class IsKept>
auto sample_sort(Index count, const Key& key, const IsKept& is_kept, Workers& workers) {
    constexpr double key_cost = 100;  // Nanoseconds.
    constexpr Index sampled_per_bucket = 16;
    using Keys = std::vector<decltype(key(0))>;
    const double cost = key_cost * double(count);
    const Index buckets = Workers::pieces(cost / sampled_per_bucket);
    Keys sample;
    for (Index k = 0, size = buckets * sampled_per_bucket; k < size && buckets > 1; ++k)
        if (is_kept(k * count / size)) sample.push_back(key(k * count / size));
    std::sort(sample.begin(), sample.end());
    Keys limits;
    for (Index k = 1; k < buckets && !sample.empty(); ++k)
        limits.push_back(sample[k * std::ssize(sample) / buckets]);

    std::vector<std::uint8_t> bucket_of(count);
    workers.split(count, cost / 4, [&](Range mine) {
        for (Index i = mine.begin; i < mine.end; ++i)
            bucket_of[i] = std::uint8_t(std::ranges::upper_bound(limits, key(i)) - limits.begin());
    });
    const Buckets dealt(count, buckets, [&](Index i) { return is_kept(i) ? bucket_of[i] : -1; });
    Keys keys(dealt.order.size());
    workers.run(buckets, cost, [&](Index k) {
        const auto first = keys.begin() + dealt.starts[k];
        std::sort(first, std::ranges::transform(dealt[k], first, key).out);
    });
    return keys;
}

}  // namespace aamd::detail
