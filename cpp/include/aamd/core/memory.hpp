#pragma once

#include <new>

#if __has_include(<sys/resource.h>) && __has_include(<unistd.h>)
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>
#endif

#include "aamd/core/types.hpp"

namespace aamd::detail {

class TooLarge final : public std::bad_alloc {
public:
    explicit TooLarge(const std::string& message) : message_(message) {}
    const char* what() const noexcept override { return message_.what(); }

private:
    std::length_error message_;  // Unlike a string, it is copied without throwing.
};

/// The machine's memory, or the limit of this process if that is lower.
inline double memory_bytes() {
#if __has_include(<sys/resource.h>) && __has_include(<unistd.h>)
    double bytes = double(sysconf(_SC_PHYS_PAGES)) * double(sysconf(_SC_PAGESIZE));
    if (!(bytes > 0)) bytes = infinity;
    for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
        rlimit limit{};
        if (getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
            bytes = std::min(bytes, double(limit.rlim_cur));
    }
    return bytes;
#else
    return infinity;
#endif
}

/// A fit touches its largest arrays only a few times, so their page faults can be a third of its
/// time. As NumPy does, this asks Linux for huge pages.
inline auto& resize_large(auto& array, Index rows, Index cols = 1) {
    if (array.rows() == rows && array.cols() == cols) return array;
    array.resize(rows, cols);
#ifdef MADV_HUGEPAGE
    constexpr std::size_t huge_page = 2U << 20U;
    void* first = array.data();
    std::size_t bytes = sizeof(double) * array.size();
    if (std::align(huge_page, huge_page, first, bytes))
        madvise(first, bytes / huge_page * huge_page, MADV_HUGEPAGE);
#endif
    return array;
}

/// Refuses, before anything is allocated, a request for more doubles than could ever fit.
/// `describe()` names the sizes that cause it.
template <class Describe>
void require_memory(double doubles, Describe describe) {
    constexpr double always_fits = 1e8;  // Saves reading the limits.
    const double bytes = 8 * doubles;
    if (bytes < always_fits || bytes <= memory_bytes()) return;
    const auto megabytes = [](double count) {
        return std::to_string(Index(std::min(count / 1e6, 1e18)));
    };
    throw TooLarge(describe() + " would need about " + megabytes(bytes) +
                   " MB of memory, but there are only " + megabytes(memory_bytes()) + " MB");
}

}  // namespace aamd::detail
