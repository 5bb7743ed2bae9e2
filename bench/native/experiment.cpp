#include "experiment.hpp"

#include <algorithm>
#include <vector>

#include "data.hpp"
#include "methods.hpp"
#include "problems.hpp"
#include "report.hpp"

namespace bench {
namespace {

/// How to make a problem. Nothing slow happens until all the arguments have been checked.
struct Recipe {
    Index default_size;
    RowMatrix (*generate)(Index size, Draws draws);
    std::function<Problem(const RowMatrix&)> pose;
};

Recipe choose_recipe(const std::string& name, Arguments& arguments) {
    if (name == "quartic") return {2048, quartic_table, quartic_problem};
    if (name == "lasso") {
        const double ratio = arguments.number("ratio", 0.1);
        return {200, lasso_table,
                [=](const RowMatrix& table) { return lasso_problem(table, ratio); }};
    }
    const double mu = arguments.number("mu", 0.1);
    const double dual_L = arguments.number("dual_L", 0);
    return {30'000, logistic_table, [=](const RowMatrix& table) {
                Problem problem = logistic_problem(table, mu);
                if (dual_L > 0) problem.dual_L = dual_L;
                return problem;
            }};
}

/// Each method's run of median time. The methods take turns, so drift touches all alike.
std::vector<Run> race(const Problem& problem, const Goal& goal, Index repeats) {
    const std::vector<Method> methods = methods_for(problem);
    const double start_value = problem.value(problem.x0);
    std::vector<std::vector<Trace>> traces(methods.size());
    for (Index round = 0; round < repeats; ++round) {
        for (std::size_t k = 0; k < methods.size(); ++k) {
            // Warms the cache, and displaces any value at x0 that the objective remembers.
            [[maybe_unused]] const double unused = problem.value(problem.x0.array() + 1e-3);
            methods[k].run(traces[k].emplace_back(problem, start_value, goal));
        }
    }
    std::vector<Run> runs;
    for (std::size_t k = 0; k < methods.size(); ++k) {
        std::ranges::sort(traces[k], {}, [](const Trace& trace) { return trace.last().seconds; });
        runs.push_back({methods[k].name, traces[k][repeats / 2]});
    }
    return runs;
}

}  // namespace

void run_experiment(const std::string& name, Arguments& arguments) {
    const Recipe recipe = choose_recipe(name, arguments);
    const Index size = arguments.count("size", recipe.default_size);
    const Draws draws(arguments.count("seed", std::mt19937_64::default_seed));
    const std::string data = arguments.text("data");
    const std::string save = arguments.text("save");
    const std::string json = arguments.text("json");
    const Goal goal{.target = arguments.number("target", 1e-8),
                    .evaluations = arguments.count("evaluations", 1000)};
    const Index repeats = arguments.count("repeats", 1);
    arguments.finish();

    const RowMatrix table = data.empty() ? recipe.generate(size, draws) : load_table(data);
    if (!save.empty()) save_table(table, save);
    const Problem problem = recipe.pose(table);
    const std::vector<Run> runs = race(problem, goal, repeats);
    print_runs(runs);
    if (!json.empty()) write_json(problem, runs, json);
}

}  // namespace bench
