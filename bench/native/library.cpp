#include "library.hpp"

#include <memory>

#include "aamd/aamd.hpp"

namespace bench {
namespace {

/// The objectives own their scratch space and cannot be copied, which std::function requires.
template <class Objective, class... Arguments>
Function shared(const Arguments&... arguments) {
    return [f = std::make_shared<Objective>(arguments...)](const Vector& x, Vector& gradient) {
        return (*f)(x, gradient);
    };
}

}  // namespace

Function logistic(const RowMatrix& A, const Vector& b, double mu, int threads) {
    return shared<aamd::objectives::Logistic>(A, b, mu, threads);
}

Function logistic(const ColumnMatrix& A, const Vector& b, double mu, int threads) {
    return shared<aamd::objectives::Logistic>(A, b, mu, threads);
}

Function least_squares(const RowMatrix& A, const Vector& b) {
    return shared<aamd::objectives::LeastSquares>(A, b);
}

Function quartic(const RowMatrix& A, const RowMatrix& B, const RowMatrix& C) {
    return shared<aamd::objectives::Quartic>(A, B, C);
}

aamd::Result solve_logistic(const RowMatrix& A, const Vector& b, double mu,
                            const aamd::Options& options) {
    return aamd::solve_logistic(A, b, mu, options);
}

aamd::Result solve_lasso(const RowMatrix& A, const Vector& b, double lam,
                         const aamd::Options& options) {
    return aamd::solve_lasso(A, b, lam, options);
}

}  // namespace bench
