
#include "aamd/core/errors.hpp"
#include "aamd/core/workers.hpp"
#include "aamd/model/families/family.hpp"
#include "common.hpp"

namespace aamd::bindings {

namespace {

template <class Field>
py::array_t<Field> column(const std::vector<Iteration>& history, Field Iteration::* field) {
    py::array_t<Field> values(std::ssize(history));
    Field* out = values.mutable_data();
    for (const Iteration& iteration : history) *out++ = iteration.*field;
    return values;
}

py::dict to_columns(const std::vector<Iteration>& history) {
    using namespace py::literals;
    return py::dict(
        "fun"_a = column(history, &Iteration::fun),
        "residual"_a = column(history, &Iteration::residual),
        "L"_a = column(history, &Iteration::L), "alpha"_a = column(history, &Iteration::alpha),
        "mu"_a = column(history, &Iteration::mu), "budget"_a = column(history, &Iteration::budget),
        "backtracks"_a = column(history, &Iteration::backtracks),
        "nfev"_a = column(history, &Iteration::nfev), "time"_a = column(history, &Iteration::time));
}

}  // namespace

Options to_options(const py::handle& settings) {
    Options options;
    options.method = static_cast<Method>(settings.attr("method"_key).cast<int>());
    options.mirror = settings.attr("mirror"_key).cast<const MirrorMap*>();
    options.tol = settings.attr("tol"_key).cast<std::optional<double>>();
    options.max_iter = settings.attr("max_iter"_key).cast<Index>();
    options.max_time = settings.attr("max_time"_key).cast<double>();
    options.history = settings.attr("history"_key).cast<bool>();
    options.n_threads = settings.attr("n_threads"_key).cast<int>();
    options.interrupt = check_signals;
    // Signals reach only the main thread, which sets this event for the solves on others.
    if (!settings.attr("cancelled"_key).is_none()) {
        options.interrupt = [settings] {
            check_signals();
            const WithGil gil;
            if (!call(settings.attr("cancelled"_key).attr("is_set")).cast<bool>()) return;
            PyErr_SetNone(PyExc_KeyboardInterrupt);
            throw py::error_already_set();
        };
    }
    if (!settings.attr("on_step"_key).is_none()) {
        options.callback = [settings](const Vector& x, const Iteration& iteration) {
            const WithGil gil;
            return call(settings.attr("on_step"_key), copy_out(x), iteration.fun, iteration.nit,
                        iteration.residual)
                .cast<bool>();
        };
    }
    if (!settings.attr("on_progress"_key).is_none()) {
        options.progress = [settings](Index done, Index total) {
            const WithGil gil;
            call(settings.attr("on_progress"_key), done, total);
        };
    }
    return options;
}

py::dict to_dict(const Result& result, const py::handle& settings) {
    py::dict fields;
    fields["x"_key] = copy_out(result.x);
    fields["fun"_key] = result.fun;
    fields["status"_key] = to_string(result.status);
    fields["message"_key] = result.message;
    fields["nit"_key] = result.nit;
    fields["nfev"_key] = result.nfev;
    fields["n_backtracks"_key] = result.n_backtracks;
    fields["residual"_key] = result.residual;
    fields["gap"_key] = result.gap;
    fields["history"_key] = py::none();
    if (settings.attr("history"_key).cast<bool>()) fields["history"] = to_columns(result.history);
    return fields;
}

namespace {

py::dict describe_family(const detail::Traits& own) {
    using namespace py::literals;
    constexpr std::array links{"",        "identity", "logit",   "probit",
                               "cloglog", "log",      "inverse", "margin"};
    constexpr std::array outcomes{"number", "binary", "classes", "ranks", "events"};
    return py::dict("name"_a = own.name, "loss"_a = detail::traits(own.loss).name,
                    "link"_a = links.at(std::size_t(own.link)),
                    "outcome"_a = outcomes.at(std::size_t(own.outcome)), "smooth"_a = own.smooth,
                    "straight"_a = own.straight, "quadratic"_a = own.quadratic,
                    "edged"_a = own.edged, "dispersion"_a = own.dispersion,
                    "leverages"_a = own.leverages);
}

void bind(py::module_& module) {
    bind_matrices(module);
    bind_mirrors(module);
    bind_penalties(module);
    bind_minimize(module);
    bind_tables(module);
    bind_models(module);
    bind_groups(module);
    bind_blocks(module);
    bind_predictions(module);
    module.def("require_memory", [](double doubles, const std::string& what) {
        aamd::detail::require_memory(doubles, [&] { return what; });
    });
    // The seconds of each task of each parallel job in a call, which runs them on this thread.
    module.def("timed_jobs", [](const py::object& function) {
        std::vector<std::vector<double>> jobs;
        const std::unique_ptr<void, void (*)(void*)> guard(
            detail::Workers::timed_jobs = &jobs,
            [](void*) { detail::Workers::timed_jobs = nullptr; });
        call(function);
        return jobs;
    });
    py::list families;
    for (const detail::Traits& own : detail::families) families.append(describe_family(own));
    module.attr("families") = families;
    py::register_local_exception_translator([](std::exception_ptr thrown) {
        try {
            if (thrown) std::rethrow_exception(std::move(thrown));
        } catch (const detail::InputError& error) {
            constexpr std::array codes{"entry", "non_finite", "feature", "weights", "grouping"};
            const py::object kind = py::module_::import("aamd._runtime.errors").attr("InputError");
            py::set_error(kind, kind(codes.at(std::size_t(error.code)), error.text.what(),
                                     error.row, error.column));
        }
    });
}

}  // namespace

}  // namespace aamd::bindings

// Python looks for the one that a file is named for.
PYBIND11_MODULE(_core_baseline, module) { aamd::bindings::bind(module); }
PYBIND11_MODULE(_core_avx2, module) { aamd::bindings::bind(module); }
