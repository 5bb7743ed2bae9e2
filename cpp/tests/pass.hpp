#pragma once

#include "aamd/matrices/gram.hpp"
#include "aamd/matrices/sweep.hpp"
#include "support.hpp"

namespace aamd::test {

/// For r = sin(X w): the sum of r, X^T r and (X * X)^T r, the last two row by row.
struct Pass {
    double total = 0;
    Vector sums;
    Vector squares;
};

/// `on_block` is called in each visit, on the thread that makes it.
inline Pass fused_pass(detail::Sweep& sweep, const Vector& w, Index width, bool moments,
                       const std::function<void()>& on_block = {}) {
    const auto visit = [&](detail::Range rows, const double* scores, double* r) {
        if (on_block) on_block();
        double total = 0;
        for (Index i = 0; i < rows.size() * width; ++i) total += r[i] = std::sin(scores[i]);
        return detail::Sweep::Totals(total, 0, 0, 0);
    };
    Pass pass;
    pass.total = sweep.run(&w, visit, &pass.sums, moments ? &pass.squares : nullptr)[0];
    return pass;
}

/// Every `step`-th row with a factor of its own, every column, and a column of ones.
inline detail::Gram::Request gram_request(Index rows, Index cols, Index step) {
    detail::Gram::Request request;
    for (Index i = 0; i < rows; i += step) request.rows.push_back(i);
    request.factors = random_matrix(std::ssize(request.rows), 1, 12);
    request.columns = detail::all_indices(cols + 1);
    return request;
}

}  // namespace aamd::test
