#include "aamd/aamd.hpp"
#include "allocation_count.hpp"
#include "planted.hpp"

#if defined(NDEBUG) || !defined(EIGEN_RUNTIME_NO_MALLOC)
#error "Eigen reports an allocation only by an assertion under EIGEN_RUNTIME_NO_MALLOC"
#endif

namespace aamd::test {
namespace {

/// Watches minimize() from the end of its first step to the end of its eighth.
void check_loop_allocates_nothing(detail::Objective& f, Options options,
                                  const Structure& structure = {}) {
    constexpr Index last = 8;
    long before = 0;
    long allocations = -1;
    options.tol = 0;
    options.callback = [&](const Vector&, const Iteration& step) {
        Eigen::internal::set_is_malloc_allowed(step.nit == last);
        if (step.nit == 1) before = allocation_count();
        if (step.nit == last) allocations = allocation_count() - before;
        return step.nit < last;
    };
    const Result result = minimize(f, Vector::Constant(Planted::size, 0.1), options, structure);
    Eigen::internal::set_is_malloc_allowed(true);
    REQUIRE_EQ(result.nit, last);
    CHECK_EQ(allocations, 0);
}

TEST_CASE("an allocation is counted") {
    const long before = allocation_count();
    const std::vector<double> values(3);
    const long after = allocation_count();
    CHECK_EQ(after, before + 1);
}

TEST_CASE("the loop does not allocate in any map") {
    for (const auto& map : every_map()) {
        Planted f(*map, 0.01, 1, random_vector(Planted::size, 4));
        for (const Method method : {Method::aamd, Method::aamd0, Method::automatic}) {
            // Over a map that bends, the default refits its pairs after each step.
            if (method == Method::automatic && !map->name().starts_with("Quadratic") &&
                map->name() != "Diagonal")
                continue;
            INFO(map->name(), ", method ", int(method));
            check_loop_allocates_nothing(f, {.method = method, .mirror = map.get()}, {.mu = 0.01});
        }
    }
}

TEST_CASE("the loop does not allocate with any penalty") {
    const mirrors::Quadratic euclidean;
    Planted f(euclidean, 0.01, 30, Vector::LinSpaced(Planted::size, 0.05, 0.2));
    const penalties::ElasticNet elastic(0.01, 0.01);
    const penalties::Box box(0, 0.15);
    const penalties::GroupL1 groups(0.01, {{0, 1}, {2, 3, 4}});
    const penalties::Simplex simplex;
    for (const Penalty* penalty : std::vector<const Penalty*>{&elastic, &box, &groups, &simplex}) {
        for (const Method method : {Method::aamd, Method::aamd0, Method::automatic}) {
            INFO(penalty->name(), ", method ", int(method));
            check_loop_allocates_nothing(f, {.method = method}, {.penalty = penalty, .mu = 0.01});
        }
    }
}

TEST_CASE("the loop does not allocate with the secant map or the compiled objectives") {
    const Dense A = random_matrix(300, Planted::size, 5) * Vector::LinSpaced(8, 1, 4).asDiagonal();
    const Vector b = random_vector(300, 6).cwiseSign();
    objectives::Logistic logistic(A, b, 0.01);
    objectives::LeastSquares least_squares(A, b);
    objectives::Quartic quartic(A, A, A, b);
    for (auto* f : std::vector<detail::Objective*>{&logistic, &least_squares, &quartic})
        for (const Method method : {Method::automatic, Method::aamd0})
            check_loop_allocates_nothing(*f, {.method = method});
}

}  // namespace
}  // namespace aamd::test
