#pragma once

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// A sum that carries its rounding errors along, as if it had twice the precision.
class ExactSum {
public:
    void add(double term) {
        const double next = sum_ + term;
        const double taken = next - sum_;
        error_ += (sum_ - (next - taken)) + (term - taken);
        sum_ = next;
    }

    void add_product(double a, double b) {
        const double product = std::fma(a, b, 0);
        add(product);
        error_ += std::fma(a, b, -product);
    }

    double total() const { return std::isfinite(sum_) ? sum_ + error_ : sum_; }

private:
    double sum_ = 0;
    double error_ = 0;
};

}  // namespace aamd::detail
