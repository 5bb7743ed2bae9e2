#pragma once

#include "aamd/design/matrices/pass.hpp"
#include "aamd/model/families/family.hpp"

namespace aamd::detail {

/// What a plan knows of a likelihood. Its x holds the coefficients and then the intercepts:
/// coordinate j * width + k is feature j of class k. An ordinal model's `gaps` lie between them.
struct Shape {
    /// In the nanoseconds of core/costs.hpp.
    struct Costs {
        double pass = 0;
        double sweep = infinity;  ///< For each entry; infinite if the columns cannot be swept.
        double gather = 0;        ///< Of reading the rows for a Hessian, however few are sampled.
    };

    Index rows = 0;
    Index features = 0;
    Index width = 1;
    bool intercept = false;
    bool sparse = false;
    double stored = 0;       ///< Entries of X,
    double dense_share = 0;  ///< and the share of them that dense columns hold.

    const Traits* family = nullptr;
    bool quadratic = false;    ///< One Hessian serves at every point.
    bool precomputed = false;  ///< The Hessian is at hand.
    bool remote = false;       ///< Every block of rows sends a Hessian of its own.
    bool absorbs = false;  ///< Each evaluation first minimizes over effects, which x leaves out.
    /// Where a Hessian holds variances, the mean curvature by which a column's size compares to
    /// them.
    double uncentred_curvature = 0;

    Costs cost{};
    Index gaps = 0;

    static Shape of(const Matrix::Layout& layout, const LossSpec& spec) {
        const auto stored = double(layout.stored);
        return {
            .rows = layout.rows,
            .features = layout.cols,
            .width = spec.width,
            .intercept = spec.intercept,
            .sparse = layout.sparse,
            .stored = stored,
            .dense_share = double(layout.rows * layout.dense_cols) / std::max(stored, 1.0),
            .family = &traits(spec),
            .quadratic = traits(spec).quadratic && spec.width == 1,
            .cost = {.pass = pass_cost(layout, spec.width),
                     .gather = layout.sparse && layout.by_columns ? costs::row_search * stored : 0},
            .gaps = spec.gaps};
    }

    Index coefficients() const { return features * width; }
    Index intercepts() const { return intercept ? width : 0; }
    Index first_intercept() const { return coefficients() + gaps; }
    Index size() const { return first_intercept() + intercepts(); }
    /// How many classes a move may be made to sum to zero over.
    Index tied_classes() const { return family->ties_classes() ? width : 1; }
    /// Whether the columns' means do not matter.
    bool centres() const { return intercept || absorbs || family->couples_rows(); }

    /// The most coordinates in a dense Hessian: 72 MB, or a sixteenth of the data.
    Index largest_hessian() const {
        constexpr Index always_dense = 3000;
        return std::max<Index>(always_dense, remote ? 0 : Index(std::sqrt(stored) / 4));
    }

    /// The share of the entries that `count` chosen coordinates are likely to hold. The columns
    /// that matter tend to be the full ones.
    double share(Index count) const {
        const double density = stored / double(rows) / double(std::max<Index>(features, 1));
        return std::min(1.0, double(count) / double(size()) / std::sqrt(density + tiny));
    }

    /// For each row of a Hessian on `count` coordinates of `classes` classes.
    double hessian_row_cost(Index count, Index classes = 1) const {
        const double dense = costs::gram_row(double(count), 0);
        if (precomputed) return 0;
        if (absorbs) return dense + costs::projection * double(count);
        const double per_row = stored / double(rows);
        const double filled =
            std::min(double(count), per_row * double(classes) * share(count * width / classes));
        // Rows that are coupled add a Gram matrix of means, or where those are too many a pass
        // for every few columns.
        const double passes = !family->couples_rows() ? 0
                              : dense_share == 1      ? dense + 2 * double(count)
                                                      : double(count) * (6 + 0.15 * filled);
        return std::min(dense,
                        costs::gram_row(dense_share * filled + 1, (1 - dense_share) * filled)) +
               2 * (1 - dense_share) * per_row + passes;
    }
};

/// The coordinates of some features, in every class.
inline Indices in_classes(const Indices& features, Index width) {
    Indices coordinates;
    for (const Index j : features)
        for (Index k = 0; k < width; ++k) coordinates.push_back(j * width + k);
    return coordinates;
}

/// Those, and then the intercepts'.
inline Indices coordinates_of(const Indices& features, const Shape& shape) {
    Indices coordinates = in_classes(features, shape.width);
    for (Index j = shape.coefficients(); j < shape.size(); ++j) coordinates.push_back(j);
    return coordinates;
}

inline Indices features_at(Indices coordinates, Index width) {
    for (Index& j : coordinates) j /= width;
    sort(coordinates);
    coordinates.erase(std::unique(coordinates.begin(), coordinates.end()), coordinates.end());
    return coordinates;
}

}  // namespace aamd::detail
