#include "aamd/optimize/minimize/minimize.hpp"

#include "aamd/objectives/linear.hpp"
#include "aamd/objectives/quartic.hpp"
#include "common.hpp"

namespace aamd::bindings {

namespace {

using detail::Objective;
using detail::Workers;

/// A compiled objective for one solve or one call, so that Python threads share no scratch space
/// and no thread outlives the call.
struct Compiled {
    std::unique_ptr<Objective> objective;
};

std::shared_ptr<Workers> make_workers(int threads) {
    return std::make_shared<Workers>(threads, check_signals);
}

Compiled linear(const HeldMatrix& A, const Vector& b, std::optional<double> logistic_mu,
                int threads, bool checked, bool once) {
    return without_gil([&] {
        return Compiled{std::make_unique<detail::LinearObjective>(
            A.matrix, b, logistic_mu ? Family::logistic : Family::gaussian, logistic_mu.value_or(0),
            make_workers(threads), checked,
            once ? detail::Use::few_passes : detail::Use::many_passes)};
    });
}

Compiled quartic(const HeldMatrix& A, const HeldMatrix& B, const HeldMatrix& C, const Vector& b,
                 int threads, bool checked) {
    return {std::make_unique<detail::QuarticObjective>(
        detail::QuarticObjective::Matrices{A.matrix, B.matrix, C.matrix}, b, make_workers(threads),
        checked)};
}

using Rows = std::tuple<Eigen::SparseMatrix<double>, Vector, Vector>;

py::dict run_minimize(const py::object& fun, const Vector& x0, const py::object& settings,
                      const Penalty* penalty, double mu, std::optional<Rows> rows,
                      std::optional<Index> max_nfev) {
    Options options = to_options(settings);
    options.max_nfev = max_nfev;
    LinearConstraints constraints;
    if (rows) std::tie(constraints.A, constraints.lower, constraints.upper) = std::move(*rows);
    const Structure structure{penalty, mu, rows ? &constraints : nullptr};
    Result result;
    if (py::isinstance<Compiled>(fun)) {
        Objective& objective = *fun.cast<Compiled&>().objective;
        result = without_gil([&] { return minimize(objective, x0, options, structure); });
    } else {
        const auto callback = [&](const Vector& x, Vector& gradient) {
            const py::tuple pair = call(fun, copy_out(x));
            copy_in(pair[1], gradient);
            return pair[0].cast<double>();
        };
        result = minimize(callback, x0, options, structure);
    }
    py::dict fields = to_dict(result, settings);
    if (rows) fields["multipliers"] = copy_out(result.multipliers);
    return fields;
}

}  // namespace

void bind_minimize(py::module_& module) {
    py::class_<Compiled>(module, "Objective", py::module_local())
        .def_static("linear", &linear, py::keep_alive<0, 1>())
        .def_static("quartic", &quartic, py::keep_alive<0, 1>(), py::keep_alive<0, 2>(),
                    py::keep_alive<0, 3>())
        .def("__call__", [](const Compiled& compiled, const Vector& x) {
            Vector gradient(x.size());
            const double value = without_gil([&] { return (*compiled.objective)(x, gradient); });
            return py::make_tuple(value, copy_out(gradient));
        });
    module.def("minimize", &run_minimize);
}

}  // namespace aamd::bindings
