
#include "aamd/fit/entry_points.hpp"
#include "common.hpp"

// Making a Python result takes longer than a small fit, so that waits until one is asked for.
namespace aamd::bindings {

namespace {

struct HeldFits {
    std::vector<GroupFit> fits;
    py::object settings;
};

HeldFits run_groups(detail::Table& table,
                    const py::array_t<std::int32_t, py::array::c_style>& codes, Index count,
                    const py::object& description, const py::object& settings) {
    const Glm model = to_model(description);
    const std::span groups(codes.data(), std::size_t(codes.size()));
    return {solve(settings,
                  [&](const Options& options, detail::Workers& workers) {
                      return detail::fit_groups(dynamic_cast<const detail::LocalTable&>(table),
                                                groups, count, model, options, workers);
                  }),
            settings};
}

/// As solve_glm() returns it, and then its rows and the codes of its absorbed levels.
py::tuple one_fit(const HeldFits& held, std::size_t place) {
    GroupFit fit = held.fits.at(place);
    py::list levels;
    for (const auto& own : fit.levels)
        levels.append(py::array_t<std::int64_t>(std::ssize(own), own.data()));
    return py::make_tuple(to_fit_dict(fit, held.settings), fit.coef.rows(), fit.coef.cols(),
                          py::array_t<std::int32_t>(std::ssize(fit.rows), fit.rows.data()), levels);
}

/// Some fields, with a row for each fit.
py::dict stacked_fields(const HeldFits& held) {
    const Index count = std::ssize(held.fits);
    py::dict fields;
    const auto stack = [&](const char* name, Index width, const auto& entry) {
        py::array_t<decltype(entry(held.fits[0], 0))> array({count, width});
        for (auto* out = array.mutable_data(); const GroupFit& fit : held.fits)
            for (Index j = 0; j < width; ++j) *out++ = entry(fit, j);
        fields[name] = array;
    };
    const Index size = held.fits[0].x.size();
    stack("x", size, [](const GroupFit& fit, Index j) { return fit.x[j]; });
    stack("std_errors", size, [](const GroupFit& fit, Index j) {
        const Vector& errors = fit.inference.std_errors;
        return errors.size() > 0 ? errors[j] : detail::not_a_number;
    });
    stack("doubts", size, [](const GroupFit& fit, Index j) {
        return std::uint8_t(fit.doubts.empty() ? Doubt::none : fit.doubts[j]);
    });
    stack("status", 1, [](const GroupFit& fit, Index) { return std::uint8_t(fit.status); });
    stack("test_dof", 1, [](const GroupFit& fit, Index) { return fit.inference.test_dof; });
    stack("deviances", 2,
          [](const GroupFit& fit, Index j) { return j == 0 ? fit.deviance : fit.null_deviance; });
    return fields;
}

}  // namespace

void bind_groups(py::module_& module) {
    py::class_<HeldFits>(module, "GroupFits", py::module_local())
        .def(py::init(&run_groups))
        .def("__getitem__", &one_fit)
        .def("stacked", &stacked_fields);
}

}  // namespace aamd::bindings
