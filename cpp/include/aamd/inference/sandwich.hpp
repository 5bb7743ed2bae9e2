#pragma once

#include <Eigen/Eigenvalues>

#include "aamd/core/small_matrices.hpp"
#include "aamd/solve/workspace.hpp"

namespace aamd::detail {

/// The factor L of an information matrix, without its aliased columns.
struct Information {
    Indices kept{};  ///< The coordinates, in the order of the factor.
    Cholesky factor{};
    bool has_weak = false;  ///< As in ExactFactor.

    /// With instruments, the kept coordinates are theirs. L^-1 times their cross-products with the
    /// `regressors` is Q R, and R^-1 Q^T takes the place of L^-T.
    struct Regression {
        Indices regressors{};
        Dense Q{}, estimator{};
    } second{};

    const Indices& estimated() const { return second.Q.size() > 0 ? second.regressors : kept; }

    /// From whitened scores to the estimates' errors.
    void unwhiten(Dense& columns, Workers& workers) const {
        if (second.Q.size() > 0)
            columns = product(second.estimator, columns);
        else
            factor.solve_upper(columns, workers);
    }
    Dense inverse(Workers& workers) const {
        return second.Q.size() > 0 ? outer_product(second.estimator, second.estimator)
                                   : factor.inverse(workers);
    }

    static Information of(const ExactFactor& hessian) {
        Information own{hessian.coordinates(), hessian.factor(),
                        hessian.first_weak() < hessian.rank()};
        own.kept.resize(own.kept.size() - hessian.aliased());
        own.factor.truncate(std::ssize(own.kept));
        return own;
    }

    /// L^-T, under which the information is the identity.
    Dense whitening(Workers& workers) const {
        Dense whitening = Dense::Identity(factor.size(), factor.size());
        factor.solve_upper(whitening, workers);
        return whitening;
    }

    /// A request for the kept coordinates, in whitened directions if some are weak. `places` become
    /// theirs in it.
    HessianRequest request(bool with_leverages, Indices& places, Workers& workers) const {
        HessianRequest request{.coordinates = kept};
        places = all_indices(factor.size());
        const Dense root = has_weak || with_leverages ? whitening(workers) : Dense();
        if (has_weak) {
            request.directions = root;
        } else {
            sort(request.coordinates);
            for (Index& k : places)
                k = std::ranges::lower_bound(request.coordinates, kept[k]) -
                    request.coordinates.begin();
        }
        if (with_leverages) {
            const Dense own = second.Q.size() > 0 ? product(root, second.Q) : root;
            request.whitening.resize(own.rows(), own.cols());
            scatter(own, places, all_indices(own.cols()), request.whitening);
        }
        return request;
    }

    /// L^-1 M L^-T, for the Hessian M of some data under a weighting.
    Dense whiten(Expansion& about, Weighting weighting, int leverage_power,
                 Workers& workers) const {
        Indices places;
        HessianRequest own = request(leverage_power > 0, places, workers);
        own.weighting = weighting;
        own.leverage_power = leverage_power;
        Dense whitened = gather(about.hessian(own), places, places);
        factor.solve_lower(whitened, workers);
        if (has_weak) return whitened;
        whitened = transposed(whitened);
        factor.solve_lower(whitened, workers);
        return whitened;
    }
};

/// The meat of a sandwich: the scores' outer products, between L^-1 and L^-T for the information's
/// factor L.
class Meat {
public:
    Meat(const Workspace& workspace, const Problem& problem, const Information& information,
         const Point& point)
        : dataset_(&workspace.dataset),
          problem_(&problem),
          information_(&information),
          point_(&point) {}

    /// Each squared score is divided by (1 - leverage) to a power.
    Dense of_rows(int leverage_power) const {
        Dense meat = information_->whiten(*point_->about, Weighting::scores, leverage_power,
                                          problem_->workers());
        return meat *= dataset_->spec.scale;
    }

    /// The information in the rows of leverage 1, which have no residual. Empty if they hold none.
    Dense of_saturated_rows() const {
        // Such a row has this leverage or more beside absorbed effects, and others seldom lack a
        // residual.
        constexpr double least_leverage = 0.01;
        const auto within = [&](bool checks_leverages) {
            Dense meat = information_->whiten(*point_->about, Weighting::saturated,
                                              int(checks_leverages), problem_->workers());
            const Vector diagonal = diagonal_of(meat);
            return sum_of(diagonal.data(), diagonal.size()) < least_leverage ? Dense() : meat;
        };
        Dense suspects = within(false);
        try {
            return suspects.size() > 0 ? within(true) : suspects;
        } catch (const std::invalid_argument&) {
            return suspects;  // There are too many absorbed levels for leverages.
        }
    }

    struct Clustered {
        Dense meat{};
        Dense ways{};      ///< With several: the sum of their own. Too large, but not negative.
        Indices counts{};  ///< Of each way's clusters with informative rows.
    };

    /// Several ways add up by inclusion and exclusion (Cameron, Gelbach and Miller, 2011). Each
    /// clustering has its own factor G / (G - 1) as in R's sandwich, or all have that of the
    /// `fewest` as in fixest. coxph has none, and without clusters takes each row for one.
    Clustered of_clusters(const Indices& clusterings, bool fewest) const {
        const Index size = std::ssize(information_->kept);
        Clustered found{Dense::Zero(size, size),
                        clusterings.size() > 1 ? Dense::Zero(size, size) : Dense()};
        const auto factor_of = [&](double count) {
            return problem_->shape().family->couples_rows() ? 1 : count / (count - 1);
        };
        for (std::size_t k = 0; k < std::max<std::size_t>(clusterings.size(), 1); ++k) {
            const auto [own, count] = of_clustering(
                Index(k), clusterings.empty() ? problem_->shape().rows : clusterings[k]);
            const double factor = fewest ? 1 : factor_of(count);
            add_scaled(std::popcount(k + 1) % 2 == 1 ? factor : -factor, own.data(),
                       found.meat.data(), own.size());
            if (std::popcount(k + 1) > 1 || clusterings.empty()) continue;
            add_scaled(factor_of(count), own.data(), found.ways.data(), found.ways.size());
            found.counts.push_back(Index(count));
        }
        if (fewest) found.meat *= factor_of(double(std::ranges::min(found.counts)));
        return found;
    }

    /// Replaces each negative eigenvalue by what the ways alone have in that direction. A zero
    /// there would claim an exact estimate. Since the meat is whitened, the columns' units do not
    /// matter.
    static void repair(Dense& meat, const Dense& ways) {
        const Eigen::SelfAdjointEigenSolver<Dense> solver(meat);
        for (Index k = 0; k < meat.cols() && solver.eigenvalues()[k] < 0; ++k) {
            const Vector direction = copy_of(&solver.eigenvectors().coeffRef(0, k), meat.rows());
            Vector image = Vector::Zero(meat.rows());
            add_image(ways, direction.data(), image.data());
            const double lacking = direction.dot(image) - solver.eigenvalues()[k];
            for (Index j = 0; j < meat.cols(); ++j)
                add_scaled(lacking * direction[j], direction.data(), &meat(0, j), meat.rows());
        }
    }

private:
    /// And how many of the clusters have informative rows.
    std::pair<Dense, double> of_clustering(Index clustering, Index clusters) const {
        // A batch of clusters takes this many numbers, and half as many as X. Each batch of a Cox
        // model's needs all its risk sets, so their count must not grow with the rows.
        constexpr double batch_entries = 4e6;
        constexpr double risk_set_entries = 50;  // For each row.
        const Shape& shape = problem_->shape();
        const Index size = shape.size();
        const Index batch = std::max<Index>(
            Index(batch_entries + (shape.remote ? 0 : shape.stored / 2) +
                  (shape.family->couples_rows() ? risk_set_entries * double(shape.rows) : 0)) /
                size,
            Loss::block);
        const auto& [kept, factor, has_weak, second] = *information_;
        Dense meat = Dense::Zero(std::ssize(kept), std::ssize(kept));
        double count = 0;
        for (Index first = 0; first < clusters; first += batch) {
            problem_->workers().poll();
            const Dense scores = measure(*point_, {Statistic::cluster_scores,
                                                   {first, std::min(first + batch, clusters)},
                                                   clustering});
            Dense whitened = gather(scores, kept, all_indices(scores.cols()));
            if (has_weak) factor.solve_lower(whitened, problem_->workers());
            add_outer_products(meat, whitened);
            for (Index k = 0; k < scores.cols(); ++k) count += double(scores(size, k) > 0);
        }
        require(count >= 2,
                "clusters must have at least two different labels (among rows with weight that are "
                "neither singletons nor separated)");
        mirror_lower_triangle(meat);
        for (int side = 0; side < 2 && !has_weak; ++side) {
            factor.solve_lower(meat, problem_->workers());
            meat = transposed(meat);
        }
        return {std::move(meat), count};
    }

    const Dataset* dataset_;
    const Problem* problem_;
    const Information* information_;
    const Point* point_;
};

}  // namespace aamd::detail
