#include "aamd/data/table.hpp"
#include "description.hpp"

namespace aamd::bindings {

namespace {

using detail::RowMajor;

/// X times a column for each set of coefficients.
RowMajor multiply(const HeldMatrix& X, const Eigen::Ref<const RowMajor>& coefs) {
    const detail::Matrix& matrix = *X.matrix;
    detail::require(matrix.layout().cols == coefs.rows() && coefs.cols() > 0,
                    "the coefficients do not match the columns");
    return without_gil([&] {
        RowMajor products(matrix.layout().rows, coefs.cols());
        detail::Workers alone;
        detail::Sweep(matrix, coefs.cols(), false, alone)
            .multiply(coefs.reshaped<Eigen::RowMajor>(), products.data());
        return products;
    });
}

/// From a row for each case, and a column for each class.
RowMajor means(const py::object& loss, RowMajor predictors) {
    detail::LossSpec spec = detail::loss_of(to_family(loss));
    spec.width = predictors.cols();
    detail::invert_link(spec, predictors.data(), predictors.rows());
    return predictors;
}

/// The deviance of a table's rows at each row of `predictors`, which holds those of every row,
/// class by class. Where theta is estimated, each has its own in `thetas`, and only minus twice the
/// log-likelihood can compare them.
Vector deviances(const py::object& description, detail::Table& table,
                 const Eigen::Ref<const RowMajor>& predictors, const Vector& thetas) {
    const detail::Rows& rows = dynamic_cast<detail::LocalTable&>(table).rows();
    detail::LossSpec spec = detail::loss_of(to_family(description));
    spec.width = predictors.cols() / rows.count();
    detail::require(predictors.cols() == spec.width * rows.count() &&
                        (thetas.size() == 0 || thetas.size() == predictors.rows()),
                    "the predictors do not match the targets");
    return without_gil([&] {
        const detail::Summary summary = table.summarize(spec);
        detail::require(
            spec.family != Family::multinomial || summary.class_weights.size() <= spec.width,
            "a label has no predictor");
        std::optional<detail::RiskSets> sets;
        if (spec.family == Family::cox) sets.emplace(rows, spec.ties);
        Vector sums(predictors.rows());
        for (Index k = 0; k < sums.size(); ++k) {
            const Vector scores = predictors.row(k);
            if (thetas.size() > 0) spec.parameter = thetas[k];
            const std::unique_ptr<detail::Loss> loss = detail::make_loss(spec);
            const detail::ScoredRows scored{&rows, nullptr, &spec, loss.get(), &scores};
            sums[k] = sets ? detail::Risks(*sets, rows, scores).value() : scored.total_loss();
            sums[k] -= thetas.size() > 0 ? scored.total(detail::Source::Statistic::likelihood)[0]
                                         : summary.least_loss;
        }
        return Vector(2 * sums);
    });
}

}  // namespace

void bind_predictions(py::module_& module) {
    module.def("multiply", &multiply);
    module.def("means", &means);
    module.def("deviances", &deviances);
}

}  // namespace aamd::bindings
