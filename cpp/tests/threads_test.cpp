#include <atomic>
#include <chrono>
#include <thread>

#include "aamd/core/cholesky.hpp"
#include "aamd/models.hpp"
#include "layouts.hpp"
#include "pass.hpp"

namespace aamd::test {
namespace {

constexpr double long_job = 1e9;

struct Interrupted : std::exception {};

/// Holds its creator back until another thread has joined in; else, on a busy machine, the
/// creator would do all the work. Its loads and stores are relaxed, so it hides no race.
class Company {
public:
    void meet() {
        if (std::this_thread::get_id() != creator_) met_.store(true, std::memory_order_relaxed);
        while (!met() && std::chrono::steady_clock::now() < deadline_)
            std::this_thread::sleep_for(std::chrono::microseconds(100));
    }
    [[nodiscard]] bool met() const { return met_.load(std::memory_order_relaxed); }

private:
    std::thread::id creator_ = std::this_thread::get_id();
    std::chrono::steady_clock::time_point deadline_ =
        std::chrono::steady_clock::now() + std::chrono::seconds(30);
    std::atomic<bool> met_ = false;
};

void check_each_task_runs_once(detail::Workers& workers, Index count) {
    std::vector<int> runs(count);
    workers.run(count, long_job, [&](Index i) { ++runs[i]; });
    REQUIRE_EQ(std::ranges::count(runs, 1), count);
}

TEST_CASE("absorbed effects have the same bits on any number of threads") {
    constexpr Index rows = 30'000;
    std::vector<std::int32_t> workers(rows);
    std::vector<std::int32_t> firms(rows);
    Glm model{.family = Family::poisson, .covariance = Covariance::robust};
    for (Index i = 0; i < rows; ++i) {
        model.clusters.push_back(workers[i] = std::int32_t(i % 1500));
        firms[i] = workers[i] / 10 + std::int32_t(i % 7 == 0);
    }
    model.absorb = {{workers, 1500}, {firms, 151}};
    const Vector x = detail::tabulate(rows, [](Index i) { return std::sin(double(i)); });
    const Vector y = detail::tabulate(rows, [](Index i) { return double(i % 11 % 4); });
    const GlmResult one = solve_glm(x, y, model);
    const GlmResult many = solve_glm(x, y, model, {.n_threads = 3});
    CHECK(one.success());
    CHECK(one.inference.covariance == many.inference.covariance);
    CHECK(one.effects[1] == many.effects[1]);
}

TEST_CASE("each task runs once, job after job") {
    detail::Workers workers(3);
    for (Index job = 0; job < 500; ++job) check_each_task_runs_once(workers, job % 9);
}

TEST_CASE("a worker's exception reaches the caller, and the workers carry on") {
    detail::Workers workers(3);
    const std::thread::id caller = std::this_thread::get_id();
    for (int job = 0; job < 10; ++job) {
        Company company;
        const auto task = [&](Index) {
            company.meet();
            if (std::this_thread::get_id() != caller) throw std::range_error("from a worker");
        };
        CHECK_THROWS_WITH_AS(workers.run(8, long_job, task), "from a worker", std::range_error);
        check_each_task_runs_once(workers, 8);
    }
}

TEST_CASE("the interrupt runs on the caller's thread and ends every task") {
    for (const int threads : {1, 2, 3}) {
        std::thread::id interrupter;
        bool armed = true;
        detail::Workers workers(threads, [&] {
            interrupter = std::this_thread::get_id();
            if (armed) throw Interrupted();
        });
        const auto endless = [&](Index) {
            for (;; std::this_thread::sleep_for(std::chrono::milliseconds(1))) workers.poll();
        };
        CHECK_THROWS_AS(workers.run(4, long_job, endless), Interrupted);
        CHECK((interrupter == std::this_thread::get_id()));
        armed = false;
        check_each_task_runs_once(workers, 8);
    }
}

void check_pass_has_same_bits(const detail::Matrix& matrix, Index width) {
    const Vector w = random_vector((matrix.layout().cols + 1) * width, 19);
    detail::Workers alone;
    detail::Pass serial(matrix, width, true, alone);
    const bool moments = width > 1;
    const Pass expected = fused_pass(serial, w, width, moments);
    for (const int threads : {2, 3}) {
        INFO("width ", width, ", threads ", threads);
        detail::Workers workers(threads);
        detail::Pass fused(matrix, width, true, workers);
        Company company;
        const Pass pass = fused_pass(fused, w, width, moments, [&] { company.meet(); });
        CHECK(company.met());
        CHECK_EQ(pass.total, expected.total);
        CHECK_EQ(distance(pass.sums, expected.sums), 0);
        CHECK_EQ(distance(pass.squares, expected.squares), 0);
    }
}

TEST_CASE("a sum has the same bits wherever a thread's stack puts its terms") {
    constexpr Index count = 101;
    constexpr Index most_shift = 8;
    const Vector terms = random_vector(count, 24) / 3;
    Vector room(count + most_shift);
    for (Index shift = 0; shift < most_shift; ++shift) {
        std::copy_n(terms.data(), count, &room[shift]);
        CHECK_EQ(detail::sum_of(&room[shift], count), detail::sum_of(terms.data(), count));
    }
}

TEST_CASE("the pass gives the same bits at 1, 2 and 3 threads") {
    in_each_order(random_matrix(30'000, 12, 20, 0.7), [](const MatrixView& view) {
        check_pass_has_same_bits(*view.get(), 1);
        check_pass_has_same_bits(*view.get(), 2);
    });
}

TEST_CASE("the Gram matrix has the same bits at 1, 2 and 3 threads") {
    const detail::GramRequest request = gram_request(8000, 12, 1);
    in_each_order(random_matrix(8000, 12, 21, 0.7), [&](const MatrixView& view) {
        const auto gram = [&](int threads) {
            detail::Workers workers(threads);
            return detail::form_gram(*view.get(), request, workers);
        };
        const Dense expected = gram(1);
        for (const int threads : {2, 3}) CHECK_EQ(distance(gram(threads), expected), 0);
    });
}

TEST_CASE("groups and resamples have the same bits at 1 and 3 threads") {
    constexpr Index rows = 240;
    const Dense X = random_matrix(rows, 2, 24);
    const Vector y = (X.col(0) + random_vector(rows, 25)).cwiseSign();
    std::vector<std::int32_t> groups(rows);
    for (Index i = 0; i < rows; ++i) groups[i] = i == 0 ? 4 : std::int32_t(i % 4);
    Glm model{.family = Family::logistic, .covariance = Covariance::bootstrap, .resamples = 12};
    const auto one = glm_by(X, y, groups, model);
    const auto three = glm_by(X, y, groups, model, {.n_threads = 3});
    REQUIRE_EQ(one.size(), 5);
    CHECK_EQ(three[4].status, Status::refused);
    for (Index g = 0; g < 4; ++g) {
        CHECK_EQ(distance(one[g].inference.covariance, three[g].inference.covariance), 0);
        const Dense own = X(one[g].rows, Eigen::all);
        CHECK_LE(distance(solve_glm(own, y(one[g].rows), model).x, one[g].x), 1e-9);
    }
    model.clusters.assign(groups.begin(), groups.end());
    for (const Family family : {Family::logistic, Family::gaussian}) {
        model.family = family;
        CHECK_EQ(distance(solve_glm(X, y, model).inference.covariance,
                          solve_glm(X, y, model, {.n_threads = 3}).inference.covariance),
                 0);
    }
}

TEST_CASE("the Cholesky factor has the same bits at 1, 2 and 3 threads") {
    // About the least size at which a panel is worth sharing.
    constexpr Index size = 420;
    Dense matrix = random_matrix(size, size, 22);
    matrix.diagonal().setConstant(size);
    detail::mirror_lower_triangle(matrix);
    const auto solution = [&](int threads) {
        detail::Workers workers(threads);
        detail::Cholesky cholesky;
        cholesky.factor(matrix, 1e-15, workers);
        Vector x = random_vector(size, 23);
        cholesky.solve(x);
        return x;
    };
    const Vector expected = solution(1);
    CHECK_LE(distance(Vector(matrix * expected), random_vector(size, 23)), 1e-12);
    for (const int threads : {2, 3}) CHECK_EQ(distance(solution(threads), expected), 0);
}

}  // namespace
}  // namespace aamd::test
