#pragma once

#include <list>

#include "aamd/design/gram/gram.hpp"
#include "aamd/design/matrices/pass.hpp"
#include "support.hpp"

namespace aamd::test {

/// For r = sin(X w): the sum of r, X^T r and (X * X)^T r, the last two row by row.
struct Pass {
    double total = 0;
    Vector sums;
    Vector squares;
};

/// `on_block` is called in each visit, on the thread that makes it.
inline Pass fused_pass(detail::Pass& fused, const Vector& w, Index width, bool moments,
                       const std::function<void()>& on_block = {}) {
    const auto visit = [&](detail::Range rows, double* t, double* r, detail::Pass::Totals& totals) {
        if (on_block) on_block();
        for (Index i = 0; i < rows.size() * width; ++i) totals[0] += t[i] = r[i] = std::sin(t[i]);
    };
    Pass pass;
    pass.total = fused.run(&w, visit, &pass.sums, moments ? &pass.squares : nullptr)[0];
    return pass;
}

/// Every `step`-th row with a factor of its own, every column, and a column of ones.
inline detail::GramRequest gram_request(Index rows, Index cols, Index step) {
    detail::GramRequest request;
    static std::list<detail::Indices> lists;  // A request only views its rows.
    detail::Indices& chosen = lists.emplace_back();
    for (Index i = 0; i < rows; i += step) chosen.push_back(i);
    request.rows = chosen;
    request.factors = random_matrix(std::ssize(request.rows), 1, 12);
    request.columns = detail::all_indices(cols + 1);
    return request;
}

}  // namespace aamd::test
