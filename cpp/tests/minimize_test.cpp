#include "aamd/optimize/minimize/minimize.hpp"

#include <array>
#include <chrono>
#include <thread>

#include "aamd/optimize/mirrors/entropy.hpp"
#include "aamd/optimize/penalties/separable.hpp"
#include "aamd/optimize/penalties/simplex.hpp"
#include "planted.hpp"

namespace aamd::test {
namespace {

using Function = std::function<double(const Vector&, Vector&)>;

constexpr std::array methods{Method::automatic, Method::aamd, Method::aamd0};

/// sum_j j (x_j - 1)^2 / 2, for j from 1.
double bowl(const Vector& x, Vector& gradient) {
    double value = 0;
    for (Index j = 0; j < x.size(); ++j) {
        gradient[j] = double(j + 1) * (x[j] - 1);
        value += gradient[j] * (x[j] - 1) / 2;
    }
    return value;
}

Result run(const Function& f, const Vector& x0, const Options& options = {},
           const Structure& structure = {}) {
    return minimize(f, x0, options, structure);
}

TEST_CASE("every method finds the minimizer, and the gap bounds the error") {
    const penalties::L1 l1(1.5);
    for (const Method method : methods) {
        const Result smooth = run(bowl, Vector::Zero(3), {.method = method}, {.mu = 1});
        REQUIRE(smooth.success());
        CHECK_LE(distance(smooth.x, Vector::Ones(3)), 1e-6);
        CHECK_GE(smooth.gap.value_or(-1), smooth.fun * (1 - 1e-9));
        const Result sparse = run(bowl, Vector::Ones(3), {.method = method}, {.penalty = &l1});
        REQUIRE(sparse.success());
        CHECK_LE(distance(sparse.x, vector_of({0, 0.25, 0.5})), 1e-6);
    }
}

TEST_CASE("without a tol, the scale of f changes neither the status nor x") {
    for (const double scale : {1e-12, 1.0, 1e13}) {
        CAPTURE(scale);
        const Function f = [&](const Vector& x, Vector& gradient) {
            const double value = bowl(x, gradient);
            gradient *= scale;
            return scale * value;
        };
        const penalties::BoundedElasticNet net(vector_of({1.5 * scale}), vector_of({0}),
                                               vector_of({-1}), vector_of({0.4}));
        const penalties::Simplex simplex;
        const auto check = [&](const Penalty* penalty, const Vector& expected) {
            const Result cold = run(f, Vector::Zero(3), {}, {.penalty = penalty});
            CHECK(cold.success());
            CHECK_LE(distance(cold.x, expected), 1e-9);
            CHECK_EQ(run(f, cold.x, {}, {.penalty = penalty}).nit, 0);
        };
        check(nullptr, Vector::Ones(3));
        check(&net, vector_of({0, 0.25, 0.4}));
        check(&simplex, vector_of({0, 0.4, 0.6}));
    }
}

TEST_CASE("a softmax is found with the entropy, and without a map") {
    const Vector costs = vector_of({0, 1, 3});
    const Function f = [&](const Vector& x, Vector& gradient) {
        for (Index j = 0; j < 3; ++j) gradient[j] = costs[j] + std::log(x[j]) / 10;
        return gradient.dot(x);
    };
    const mirrors::Entropy entropy;
    const penalties::Simplex simplex;
    for (const MirrorMap* map : std::array<const MirrorMap*, 2>{&entropy, nullptr}) {
        const Result result = run(f, Vector::Ones(3), {.mirror = map}, {.penalty = &simplex});
        REQUIRE(result.success());
        for (Index j = 1; j < 3; ++j)
            CHECK_LE(std::abs(std::log(result.x[0] / result.x[j]) - 10 * costs[j]), 1e-6);
    }
}

TEST_CASE("linear constraints have multipliers, or no point") {
    LinearConstraints rows{Dense::Ones(2, 3).sparseView(), vector_of({-detail::infinity, -5}),
                           vector_of({1, 5})};
    for (const Method method : methods) {
        const Result result =
            run(bowl, Vector::Ones(3), {.method = method}, {.constraints = &rows});
        REQUIRE(result.success());
        CHECK_LE(distance(result.x, vector_of({-1, 5, 7}) / 11), 1e-8);
        CHECK_LE(distance(result.multipliers, vector_of({12, 0}) / 11), 1e-8);
    }
    rows.lower[1] = 2;
    CHECK_EQ(run(bowl, Vector::Ones(3), {}, {.constraints = &rows}).status, Status::infeasible);
}

TEST_CASE("a sparse matrix or a solver preconditions the default method") {
    const Vector curvatures = Vector::LinSpaced(50, 1, 50);
    const mirrors::Quadratic sparse{Eigen::SparseMatrix<double>(curvatures.asDiagonal())};
    const mirrors::Quadratic solver(
        50, [&](const Vector& v, Vector& x) { x = v.cwiseQuotient(curvatures); });
    for (const MirrorMap* map : {&sparse, &solver}) {
        const Result result = run(bowl, Vector::Zero(50), {.mirror = map});
        CHECK_LE(distance(result.x, Vector::Ones(50)), 1e-12);
        CHECK_LE(result.nit, 3);
    }
    const Result cut = run(bowl, Vector::Zero(50), {.max_nfev = 4});
    CHECK_EQ(cut.status, Status::max_nfev);
    CHECK_EQ(cut.nfev, 4);
}

TEST_CASE("the compact secant matrix is the inverse of the two-loop recursion") {
    constexpr Index size = 7;
    constexpr Index memory = 3;
    const Dense root = random_matrix(2 * size, size, 1);
    const Vector diagonal = Vector::LinSpaced(size, 1, 4);
    const mirrors::Diagonal base(diagonal);
    detail::SecantMap pairs(size, memory, base);
    detail::CompactSecant B(pairs, diagonal, memory);
    detail::Iterate from(size);
    detail::Iterate to(size);
    from.x = from.gradient = Vector::Zero(size);
    for (unsigned seed = 2; seed < 8; ++seed) {
        to.x = random_vector(size, seed);
        to.gradient = root.transpose() * (root * to.x);
        REQUIRE(pairs.add(from, to));
        pairs.fade(0.5);
        pairs.conjugate();
        B.follow(0.5);
        B.fit();
        Vector image(size);
        Vector back(size);
        B.multiply(diagonal, image);
        pairs.conjugate_gradient(image, back);
        CHECK_LE(distance(back, diagonal), 1e-10);
    }
}

TEST_CASE("the projection onto the simplex follows unequal steps") {
    Vector x(3);
    Vector q(3);
    penalties::Simplex().prox(vector_of({1, 2, 0.1}), vector_of({1, 3, 1}), x, q);
    CHECK_LE(distance(x, vector_of({0.5, 0.5, 0})), 1e-15);
    CHECK_LE(distance(q, vector_of({0.5, 0.5, 0.1})), 1e-15);
}

TEST_CASE("NaN at the start ends at once") {
    const Function broken = [](const Vector& x, Vector& gradient) {
        gradient = x;
        return std::nan("");
    };
    const Result result = run(broken, Vector::Zero(2));
    CHECK(result.status == Status::non_finite);
    CHECK_EQ(result.nfev, 1);
}

TEST_CASE("a barrier's infinity is a rejected step") {
    const Function barrier = [](const Vector& x, Vector& gradient) {
        gradient[0] = 100 - 1 / x[0];
        return x[0] > 0 ? 100 * x[0] - std::log(x[0]) : infinity;
    };
    for (const Method method : methods) {
        const Result result = run(barrier, Vector::Ones(1), {.method = method});
        CHECK(result.success());
        CHECK_GT(result.n_backtracks, 0);
        CHECK_LE(std::abs(result.x[0] - 0.01), 1e-9);
    }
}

TEST_CASE("a wrong gradient, a linear objective or too large a mu is never a false success") {
    const Function wrong = [](const Vector& x, Vector& gradient) {
        const double value = bowl(x, gradient);
        gradient = -gradient;
        return value;
    };
    const Function linear = [](const Vector& x, Vector& gradient) {
        gradient.setOnes();
        return x.sum();
    };
    for (const Method method : methods) {
        CAPTURE(int(method));
        const Options options{.method = method, .max_iter = 500};
        const Result uphill = run(wrong, Vector::Zero(3), {.method = method});
        CHECK_FALSE(uphill.success());
        CHECK_NE(uphill.message.find("gradient"), std::string::npos);
        const Result endless = run(linear, Vector::Zero(3), options);
        CHECK_FALSE(endless.success());
        CHECK_NE(endless.message.find("linear"), std::string::npos);
        const Result rash = run(bowl, Vector::Zero(3), options, {.mu = 1e6});
        if (rash.success()) CHECK_LE(distance(rash.x, Vector::Ones(3)), 1e-6);
        CHECK_FALSE(rash.gap.has_value());
        CHECK_NE(rash.message.find("mu is larger"), std::string::npos);
    }
}

TEST_CASE("Rosenbrock's function succeeds only at its stationary point, with no gap") {
    const Function rosenbrock = [](const Vector& x, Vector& gradient) {
        const double valley = x[1] - x[0] * x[0];
        gradient << -400 * x[0] * valley - 2 * (1 - x[0]), 200 * valley;
        return 100 * valley * valley + (1 - x[0]) * (1 - x[0]);
    };
    for (const Method method : methods) {
        const Result result =
            run(rosenbrock, vector_of({-1.2, 1}), {.method = method, .max_iter = 1000});
        if (method == Method::automatic) CHECK(result.success());
        if (result.success()) CHECK_LE(distance(result.x, Vector::Ones(2)), 1e-4);
        CHECK_FALSE(result.gap.has_value());
    }
}

TEST_CASE("at a limit, fun is the value at x") {
    Vector unused(5);
    for (const Method method : methods) {
        for (const Index limit : {0, 1, 2, 3}) {
            const Result result = run(bowl, Vector::Zero(5), {.method = method, .max_iter = limit});
            CHECK(result.status == Status::max_iter);
            CHECK_EQ(result.fun, bowl(result.x, unused));
        }
        // The time runs out during a trial that is then rejected.
        const Function slow = [](const Vector& x, Vector& gradient) {
            if (x.isZero(0)) return bowl(x, gradient);
            std::this_thread::sleep_for(std::chrono::milliseconds(20));
            return bowl(x, gradient) + 1e6;
        };
        const Result result = run(slow, Vector::Zero(5), {.method = method, .max_time = 0.01});
        CHECK(result.status == Status::max_time);
        CHECK_EQ(result.fun, bowl(result.x, unused));
    }
}

TEST_CASE("an objective may throw, or call the solver") {
    int calls = 0;
    const Function failing = [&](const Vector& x, Vector& gradient) {
        if (++calls == 3) throw std::range_error("third call");
        return bowl(x, gradient);
    };
    CHECK_THROWS_WITH_AS(run(failing, Vector::Zero(5)), "third call", std::range_error);
    const Function nested = [](const Vector& x, Vector& gradient) {
        gradient = x - run(bowl, Vector::Zero(2), {.tol = 1e-12}).x;
        return gradient.squaredNorm() / 2;
    };
    CHECK_LE(distance(run(nested, Vector::Zero(2)).x, Vector::Ones(2)), 1e-6);
}

TEST_CASE("minimize names what is wrong with its arguments") {
    const auto message = [](const Vector& x0, const Options& options = {},
                            const Structure& structure = {}) {
        return rejection([&] { run(bowl, x0, options, structure); });
    };
    using doctest::Contains;
    const Vector x0 = Vector::Zero(3);
    const mirrors::Diagonal short_map(Vector::Ones(2));
    const mirrors::NormPolynomial polynomial;
    const mirrors::SymmetrizedLogistic logistic;
    const penalties::L1 l1(1);
    const penalties::L1 short_l1(Vector::Ones(2));
    CHECK_EQ(message(Vector()), Contains("x0"));
    CHECK_EQ(message(vector_of({0, infinity})), Contains("x0"));
    CHECK_EQ(message(x0, {.tol = -1}), Contains("tol"));
    CHECK_EQ(message(x0, {.max_iter = -1}), Contains("max_iter"));
    CHECK_EQ(message(x0, {}, {.mu = -1}), Contains("mu"));
    CHECK_EQ(message(x0, {.mirror = &short_map}), Contains("mirror"));
    CHECK_EQ(message(x0, {}, {.penalty = &short_l1}), Contains("penalty"));
    CHECK_EQ(message(x0, {.mirror = &polynomial}, {.penalty = &l1}), Contains("no prox"));
    // The paper's step maps the gradient back through the map; the default does not need to.
    CHECK_EQ(message(x0, {.method = Method::aamd, .mirror = &logistic}), Contains("dual domain"));
    CHECK_LE(distance(run(bowl, x0, {.mirror = &logistic, .tol = 1e-10}).x, Vector::Ones(3)), 1e-6);
}

}  // namespace
}  // namespace aamd::test
