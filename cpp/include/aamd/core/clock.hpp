#pragma once

#include "aamd/core/types.hpp"

namespace aamd::detail {

class Clock {
public:
    explicit Clock(double limit = infinity) : limit_(limit) {}

    double seconds() const {
        return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
    }
    bool expired() const { return limit_ < infinity && seconds() >= limit_; }

private:
    double limit_;
    std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

}  // namespace aamd::detail
