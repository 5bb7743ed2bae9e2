#include "aamd/optimize/minimize/minimize.hpp"
#include "aamd/optimize/penalties/group_l1.hpp"
#include "aamd/optimize/penalties/separable.hpp"
#include "aamd/optimize/penalties/simplex.hpp"
#include "planted.hpp"

namespace aamd::test {
namespace {

/// A penalty with a point and one of its subgradients there.
struct Kink {
    std::shared_ptr<const Penalty> penalty;
    Vector x;
    Vector q;
};

std::vector<Kink> every_penalty() {
    using Groups = std::vector<std::vector<Index>>;
    return {{std::make_shared<penalties::L1>(0.5), vector_of({1, 0, 0, -2, 0, 0.5, 0, 0}),
             vector_of({0.5, 0.1, -0.4, -0.5, 0, 0.5, 0.3, -0.2})},
            {std::make_shared<penalties::ElasticNet>(0.5, 1), vector_of({1, 0, 0, -2, 0, 0, 0, 0}),
             vector_of({1.5, 0.1, -0.4, -2.5, 0, 0.45, 0.3, -0.2})},
            {std::make_shared<penalties::Box>(-1, 1), vector_of({1, -1, 0.3, 0, 1, -0.5, 0.9, -1}),
             vector_of({2, -1, 0, 0, 0.1, 0, 0, -0.3})},
            {std::make_shared<penalties::GroupL1>(0.5, Groups{{0, 1}, {2, 3, 4}}),
             vector_of({3, -4, 0, 0, 0, 1, -1, 2}), vector_of({0.3, -0.4, 0.1, 0.2, 0, 0, 0, 0})},
            {std::make_shared<penalties::Simplex>(), vector_of({0.5, 0, 0.25, 0, 0, 0.25, 0, 0}),
             vector_of({1, 0.5, 1, 0, -1, 1, 0.9, 0.2})}};
}

Vector feasible_point(const Penalty* penalty, unsigned seed) {
    Vector x = random_vector(Planted::size, seed);
    if (penalty) penalty->make_feasible(x);
    return x;
}

/// With E = F(x) - F* + mu D_phi(x*, y): E_k <= E_0 / prod (1 + alpha_i) + budget, and the budget
/// is not positive. Returns the number of backtracks.
Index check_energy_bound(const MirrorMap& map, double mu, double weight, const Kink& solution) {
    INFO(map.name(), ", mu = ", mu, ", weight = ", weight);
    const Penalty* penalty = solution.penalty.get();
    Planted f(map, mu, weight, solution.x, solution.q);
    const auto F = [&](const Vector& x) { return f.value(x) + (penalty ? penalty->value(x) : 0); };
    detail::Effort effort;
    detail::Step step(f, penalty, feasible_point(penalty, 3), effort);
    detail::PaperDriver driver(step, map, mu);
    const double optimum = F(solution.x);
    const auto energy = [&] {
        return F(step.point().x) - optimum + mu * map.divergence(solution.x, step.y());
    };
    const double first = energy();
    const double rounding = 1e-13 * (first + std::abs(optimum));
    double bound = first;
    for (int k = 0; k < 1000 && energy() > 1e-10 * first; ++k) {
        CAPTURE(k);
        REQUIRE(driver.advance(step));
        bound /= 1 + step.used().alpha;
        REQUIRE_LE(step.budget(), 0);
        REQUIRE_LE(energy(), bound + step.budget() + rounding);
    }
    CHECK_LE(energy(), 1e-10 * first);
    return effort.backtracks;
}

TEST_CASE("the energy bound holds at every iterate of a smooth problem") {
    const Kink solution{nullptr, random_vector(Planted::size, 4), Vector::Zero(Planted::size)};
    Index backtracks = 0;
    for (const auto& map : every_map()) {
        backtracks += check_energy_bound(*map, 0.3, 1, solution);
        backtracks += check_energy_bound(*map, 0.01, 1, solution);
        // A steep f leaves the logistic map's dual domain.
        if (map->name() != "SymmetrizedLogistic")
            backtracks += check_energy_bound(*map, 1, 300, solution);
    }
    CHECK_GT(backtracks, 0);
}

TEST_CASE("the energy bound holds at every iterate of a composite problem") {
    Index backtracks = 0;
    for (const Kink& solution : every_penalty()) {
        INFO(solution.penalty->name());
        for (const auto& map : every_map()) {
            if (!map->has_prox(*solution.penalty)) continue;
            backtracks += check_energy_bound(*map, 0.05, 1, solution);
            backtracks += check_energy_bound(*map, 1, 300, solution);
        }
    }
    CHECK_GT(backtracks, 0);
}

TEST_CASE("no method lets the budget become positive") {
    const mirrors::Quadratic euclidean;
    const mirrors::NormPolynomial polynomial;
    const penalties::L1 l1(0.5);
    Planted f(polynomial, 0.1, 30, random_vector(Planted::size, 4));
    const auto check = [&](Method method, const MirrorMap* map, const Structure& structure) {
        const Options options{.method = method, .mirror = map, .max_iter = 150, .history = true};
        const Result result = minimize(f, Vector::Zero(Planted::size), options, structure);
        REQUIRE_GT(result.history.size(), 5);
        for (const Iteration& step : result.history) REQUIRE_LE(step.budget, 0);
    };
    for (const Method method : {Method::automatic, Method::aamd, Method::aamd0}) {
        CAPTURE(int(method));
        check(method, nullptr, {});
        check(method, &polynomial, {.mu = 0.1});
        check(method, &euclidean, {.penalty = &l1, .mu = 0.1});
    }
}

/// Hides nearest_subgradient(), so that Step::total_gradient() shows the q that the step used.
class ProxOnly final : public Penalty {
public:
    explicit ProxOnly(const Penalty& inner) : inner_(&inner) {}
    [[nodiscard]] double value(const Vector& x) const override { return inner_->value(x); }
    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        inner_->prox(v, steps, x, q);
    }

private:
    const Penalty* inner_;
};

/// q is a subgradient of g at x exactly when x = prox_g(x + q); the probes check the definition.
void check_subgradient(const Penalty& g, const Vector& x, const Vector& q) {
    Vector fixed(x.size());
    Vector unused(x.size());
    g.prox(x + q, Vector::Ones(x.size()), fixed, unused);
    REQUIRE_LE(distance(fixed, x), 1e-11);
    for (unsigned seed = 0; seed < 4; ++seed) {
        const Vector far = feasible_point(&g, seed);
        for (const double share : {1.0, 1e-3}) {
            const Vector z = share == 1 ? far : Vector(x + share * (far - x));
            REQUIRE_GE(g.value(z), g.value(x) + q.dot(z - x) - 1e-11);
        }
    }
}

TEST_CASE("q is a subgradient, and the one that explains the step") {
    for (const Kink& solution : every_penalty()) {
        for (const auto& map : every_map()) {
            if (!map->has_prox(*solution.penalty)) continue;
            INFO(solution.penalty->name(), " in ", map->name());
            const ProxOnly penalty(*solution.penalty);
            Planted f(*map, 0.1, 30, solution.x, solution.q);
            detail::Effort effort;
            detail::Step step(f, &penalty, feasible_point(solution.penalty.get(), 3), effort);
            detail::PaperDriver driver(step, *map, 0.1);
            for (int k = 0; k < 15 && step.residual() > 1e-9; ++k) {
                const Vector y = step.y();
                REQUIRE(driver.advance(step));
                const Vector q = step.total_gradient() - step.point().gradient;
                check_subgradient(*solution.penalty, step.point().x, q);

                // grad f(x) + q+ = grad phi(L (x + alpha y - (1 + alpha) x+))
                const auto [L, alpha, mu] = step.used();
                Vector dual(Planted::size);
                map->gradient(L * (step.previous().x + alpha * y - (1 + alpha) * step.point().x),
                              dual);
                REQUIRE_LE(distance(dual, step.previous().gradient + q), 1e-11);
            }
        }
    }
}

}  // namespace
}  // namespace aamd::test
