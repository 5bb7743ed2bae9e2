#pragma once

#include "aamd/core/workers.hpp"

namespace aamd::detail {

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
    Indices ends(buckets + 1);
    for (Index i = 0; i < count; ++i) ends[bucket_of[i] + 1] += Index(is_kept(i));
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    Keys keys(ends.back());
    for (Index i = 0; i < count; ++i)
        if (is_kept(i)) keys[ends[bucket_of[i]]++] = key(i);
    workers.run(buckets, cost, [&](Index k) {
        std::sort(keys.begin() + (k > 0 ? ends[k - 1] : 0), keys.begin() + ends[k]);
    });
    return keys;
}

}  // namespace aamd::detail
