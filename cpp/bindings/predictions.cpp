
#include "aamd/model/table.hpp"
#include "common.hpp"

namespace aamd::bindings {

namespace {

/// X times a column for each set of coefficients. Refuses an X that is not finite.
Array multiply(const HeldMatrix& X, const Array& coefs, Index first_row, int threads) {
    const detail::Matrix& matrix = *X.matrix;
    detail::require(
        coefs.ndim() == 2 && matrix.layout().cols == coefs.shape(0) && coefs.shape(1) > 0,
        "the coefficients do not match the columns");
    const Index width = coefs.shape(1);
    Array products({matrix.layout().rows, width});
    double* out = products.mutable_data();
    const Vector w = detail::copy_of(coefs.data(), coefs.size());
    without_gil([&] {
        detail::Workers workers(threads);
        // A product skips the columns whose coefficients are zero, but the columns' sums see every
        // entry.
        Vector sums;
        const auto visit = [&](detail::Range rows, double* t, double* r, detail::Pass::Totals&) {
            std::copy_n(t, rows.size() * width, out + rows.begin * width);
            std::fill_n(r, rows.size(), 1);
        };
        detail::Pass(matrix, width, false, workers).run(&w, visit, width == 1 ? &sums : nullptr);
        if (!(width == 1 ? detail::all_finite(sums)
                         : detail::all_finite(out, matrix.layout().rows * width)))
            detail::check_finite(matrix, "X", {first_row, 0});
    });
    return products;
}

/// Each row of X times the coefficients of its group, which are a row of `coefs`.
Vector multiply_by_group(const HeldMatrix& X, const Array& coefs,
                         const py::array_t<Index, py::array::c_style>& groups) {
    const detail::Matrix::Layout& layout = X.matrix->layout();
    const std::span own(groups.data(), std::size_t(groups.size()));
    const auto is_known = [&](Index g) { return g >= 0 && g < coefs.shape(0); };
    detail::require(coefs.ndim() == 2 && coefs.shape(1) == layout.cols &&
                        std::ssize(own) == layout.rows && std::ranges::all_of(own, is_known),
                    "the coefficients do not match the columns and the groups");
    Vector products = Vector::Zero(layout.rows);
    detail::each_entry_of(*X.matrix, detail::all_indices(layout.rows),
                          [&, w = coefs.data()](Index i, Index j, double x) {
                              if (!std::isfinite(x)) detail::reject_non_finite("X", i, j);
                              products[i] += x * w[own[i] * layout.cols + j];
                          });
    return products;
}

/// X^T r, with a column for each of r's.
Array accumulate(const HeldMatrix& X, const Array& r, int threads) {
    const detail::Matrix::Layout& layout = X.matrix->layout();
    detail::require(r.ndim() == 2 && r.shape(0) == layout.rows && r.shape(1) > 0,
                    "the weights do not match the rows");
    const Index width = r.shape(1);
    const double* given = r.data();
    Vector sums;
    without_gil([&] {
        detail::Workers workers(threads);
        detail::Pass(*X.matrix, width, false, workers).multiply_transposed(given, sums);
    });
    return Array({layout.cols, width}, sums.data());
}

/// From a row for each case, and a column for each class.
Array means(const py::object& loss, const Array& predictors) {
    detail::LossSpec spec = detail::loss_of(to_family(loss));
    spec.width = predictors.shape(1);
    Array means({predictors.shape(0), spec.width});
    std::copy_n(predictors.data(), predictors.size(), means.mutable_data());
    detail::invert_link(spec, means.mutable_data(), predictors.shape(0));
    return means;
}

/// As LocalTable::scores(), for each row of `predictors`.
Vector scores(const py::object& description, int measure, detail::Table& table,
              const Array& predictors, const Vector& thetas) {
    const detail::LossSpec spec = detail::loss_of(to_family(description));
    const detail::ConstPanel columns(predictors.data(), predictors.shape(1), predictors.shape(0),
                                     predictors.shape(1));
    return without_gil([&] {
        return dynamic_cast<detail::LocalTable&>(table).scores(spec, detail::Measure(measure),
                                                               columns, thetas);
    });
}

/// The deviance, Pearson and response residuals, and the deviance of all.
py::tuple residuals(const py::object& loss, detail::Table& table, const Vector& predictors,
                    int threads) {
    const detail::LossSpec spec = detail::loss_of(to_family(loss));
    detail::Residuals found = without_gil([&] {
        detail::Workers workers(threads);
        return dynamic_cast<detail::LocalTable&>(table).residuals(spec, predictors, workers);
    });
    return py::make_tuple(std::move(found.deviance), std::move(found.pearson),
                          std::move(found.response), found.total);
}

Vector quadratic_forms(const HeldMatrix& X, const detail::Dense& V, int threads) {
    return without_gil([&] {
        detail::Workers workers(threads);
        return detail::quadratic_forms(*X.matrix, V, workers);
    });
}

/// Tells arrays apart that differ in an entry or in their order. It is no defence against malice.
std::uint64_t checksum(
    const py::array_t<double, py::array::c_style | py::array::forcecast>& values) {
    constexpr std::uint64_t golden = 0x9e3779b97f4a7c15;
    const double* entries = values.data();
    std::uint64_t sum = 0;
    for (Index i = 0, count = values.size(); i < count; ++i) {
        const auto bits = std::bit_cast<std::uint64_t>(entries[i] + 0.0);  // Which makes -0 a 0.
        const std::uint64_t mixed =
            ((bits ^ (bits >> 32U)) + golden * std::uint64_t(i + 1)) * golden;
        sum += mixed ^ (mixed >> 29U);
    }
    return sum;
}

}  // namespace

void bind_predictions(py::module_& module) {
    module.def("multiply", &multiply);
    module.def("multiply_by_group", &multiply_by_group);
    module.def("accumulate", &accumulate);
    module.def("means", &means);
    module.def("scores", &scores);
    module.def("residuals", &residuals);
    module.def("quadratic_forms", &quadratic_forms);
    module.def("checksum", &checksum);
}

}  // namespace aamd::bindings
