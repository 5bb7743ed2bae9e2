#include "aamd/fit/blocks.hpp"

#include "common.hpp"

namespace aamd::bindings {

namespace {

/// The caller holds the array, and has given it this type. None is empty.
template <class Entry>
std::span<const Entry> span_in(const py::handle& array) {
    using Own = py::array_t<Entry, py::array::c_style>;
    if (array.is_none()) return {};
    detail::require(py::isinstance<Own>(array), "a block's arrays must be contiguous");
    const auto own = py::reinterpret_borrow<Own>(array);
    return {own.data(), std::size_t(own.size())};
}

/// From a GroupingRows.
Grouping to_grouping(const py::handle& own) {
    Grouping grouping{span_in<std::int32_t>(own.attr("codes")),
                      own.attr("levels").cast<Index>(),
                      {},
                      own.attr("terms").cast<std::vector<Index>>()};
    for (const py::handle column : own.attr("columns"))
        grouping.columns.push_back(span_in<double>(column));
    return grouping;
}

/// From a SmoothRows.
Smooth to_smooth(const py::handle& own) {
    return {.codes = span_in<std::int32_t>(own.attr("codes")),
            .basis = own.attr("basis").attr("T").cast<Eigen::MatrixXd>(),
            .ridges = own.attr("ridges").cast<Eigen::MatrixXd>(),
            .strengths = own.attr("strengths").cast<Vector>(),
            .values = span_in<double>(own.attr("values")),
            .constraints = own.attr("constraints").cast<Eigen::MatrixXd>(),
            .partition = own.attr("partition").cast<Index>()};
}

/// The fields of a GLMResult, and those of the blocks.
py::tuple run_blocks(detail::Table& table, const py::object& description, const py::list& groupings,
                     const py::list& smooths, std::optional<bool> reml, bool is_additive,
                     const py::object& settings) {
    const Glm model = to_model(description);
    PenalizedBlocks blocks{.is_additive = is_additive};
    for (const py::handle own : groupings) blocks.groupings.push_back(to_grouping(own));
    for (const py::handle own : smooths) blocks.smooths.push_back(to_smooth(own));
    if (reml) blocks.integral = *reml ? Integral::everything : Integral::random_effects;
    BlockResult result = solve(settings, [&](const Options& options, detail::Workers& workers) {
        return detail::fit_blocks(table, model, blocks, options, workers);
    });
    py::list effects;
    for (GroupingResult& own : result.groupings)
        effects.append(py::make_tuple(std::move(own.covariance), own.rank, std::move(own.effects),
                                      std::move(own.conditional), std::move(own.responses),
                                      own.edf));
    py::list curves;
    for (SmoothResult& own : result.smooths)
        curves.append(py::make_tuple(copy_out(own.coef), copy_out(own.strengths),
                                     copy_out(own.ridge), own.edf, own.reference_dof,
                                     std::move(own.information)));
    return py::make_tuple(
        to_fit_dict(result, settings), effects, curves, result.criterion, result.is_reml,
        std::move(result.joint),
        py::make_tuple(std::move(result.hessian), result.covariance_slopes, result.dispersion_dof));
}

}  // namespace

void bind_blocks(py::module_& module) { module.def("solve_blocks", &run_blocks); }

}  // namespace aamd::bindings
