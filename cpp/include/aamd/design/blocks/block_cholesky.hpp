#pragma once

#include "aamd/core/cholesky.hpp"
#include "aamd/design/blocks/block_pattern.hpp"
#include "aamd/design/blocks/relative_factor.hpp"

namespace aamd::detail {

/// The Cholesky factor C of H = L^T A L + ridge, for a Gram matrix A and a RelativeFactor L.
///
/// A node with the panel (B; R) has D = L^T B L + I = C C^T, and keeps (C^-1; E = R L C^-T). What
/// is left of A loses E E^T. It gets its own L only when its turn comes.
class BlockCholesky {
public:
    BlockCholesky(const BlockPattern& pattern, Workers& workers)
        : pattern_(&pattern),
          design_(&pattern.design),
          workers_(&workers),
          L_(pattern.design),
          panels_(pattern.design.stages) {}

    /// False if H is not definite to rounding.
    bool factor(const BlockEntries& A, const RelativeFactor& L) {
        L_ = L;
        log_det_ = 0;
        Dense schur = A.tail;
        for (Index s = 0; s < design_->stages; ++s)
            s == 0 ? void(resize_large(panels_[0], A.stages[0].size()))
                   : void(panels_[s] = A.stages[s]);
        for (Index s = 0; s < design_->stages; ++s) {
            // A small tail can have a copy for each task.
            const bool is_shared = s + 1 == design_->stages &&
                                   double(schur.size()) * most_tasks * 10 < pattern_->cost(s);
            const Index tasks = is_shared ? Workers::pieces(pattern_->cost(s), most_tasks) : 1;
            std::vector<Dense> copies(tasks - 1,
                                      Dense::Zero(is_shared ? schur.rows() : 0, schur.cols()));
            Vector logs(tasks);
            workers_->run(tasks, pattern_->cost(s), [&](Index k) {
                const Range nodes = Range{0, design_->groups[s].levels}.piece(k, tasks);
                with_width(design_->groups[s].width, [&](auto width) {
                    logs[k] = eliminate(s, nodes, width, s == 0 ? A.stages[0] : panels_[s],
                                        k == 0 ? schur : copies[k - 1]);
                });
            });
            for (const Dense& copy : copies) add_scaled(1, copy.data(), schur.data(), schur.size());
            log_det_ += sum_of(logs.data(), tasks);
        }
        mirror_lower_triangle(schur);
        schur = on_both_sides(std::move(schur), true);
        for (Index j = 0; j < schur.cols(); ++j) schur(j, j) += L.ridge[design_->tail + j];
        const bool has_pivots = all_over(schur.cols(), [&](Index j) { return schur(j, j) > 0; });
        return tail_.factor(schur, epsilon, *workers_) && has_pivots && std::isfinite(log_det_);
    }

    const RelativeFactor& relative_factor() const { return L_; }

    /// Of the block of H before the coordinate `end`, which is not before the tail.
    double log_det(Index end) const {
        return log_det_ +
               sum_over(end - design_->tail, [&](Index j) { return std::log(tail_.pivot(j)); });
    }

    /// The block of C from `first` on: the factor of what the earlier coordinates leave of H.
    Dense trailing(Index first) const {
        Dense block = Dense::Zero(design_->size - first, design_->size - first);
        for (Index j = 0; j < block.cols(); ++j)
            for (Index i = j; i < block.rows(); ++i)
                block(i, j) = tail_(first - design_->tail + i, first - design_->tail + j);
        return block;
    }

    /// C^-1 r.
    Vector forward(Vector r) const {
        Vector lost = Vector::Zero(r.size() - first_listed());
        for (Index s = 0; s < design_->stages; ++s)
            with_width(design_->groups[s].width,
                       [&](auto width) { sweep_forward(s, width, r, lost); });
        Vector rest = copy_of(&lost[design_->tail - first_listed()], design_->tail_size());
        L_.map_tail(rest.data(), 1, true);
        add_scaled(1, &r[design_->tail], rest.data(), rest.size());
        tail_.solve_lower(rest);
        std::copy_n(rest.data(), rest.size(), &r[design_->tail]);
        return r;
    }

    /// C^-T f.
    Vector backward(Vector f) const {
        Vector rest = copy_of(&f[design_->tail], design_->tail_size());
        tail_.solve_upper(rest);
        std::copy_n(rest.data(), rest.size(), &f[design_->tail]);
        L_.map_tail(rest.data(), 1, false);
        Vector b(f.size() - first_listed());
        std::copy_n(rest.data(), rest.size(), &b[design_->tail - first_listed()]);
        for (Index s = design_->stages - 1; s >= 0; --s)
            with_width(design_->groups[s].width,
                       [&](auto width) { sweep_backward(s, width, f, b); });
        return f;
    }

    /// Solves H u = r before the coordinate `end`. From there on u is `held`, or else 0.
    Vector solve(const Vector& r, Index end, const Vector& held = {}) const {
        Vector f = forward(r);
        std::fill(f.data() + end, f.data() + f.size(), 0);
        if (held.size() > 0) add_transposed_image(trailing(end), held.data(), &f[end]);
        return backward(std::move(f));
    }

    /// Parts of the inverse of the block of H before `end`, padded with zeros.
    struct Inverse {
        Dense tail{};
        std::vector<Dense> sums{};   ///< For each group, of its levels' diagonal blocks.
        BlockEntries covariances{};  ///< L H^-1 L^T, on the whole pattern.
    };

    /// By Takahashi's recurrence, from the last node to the first.
    void invert(Index end, Inverse& inverse) {
        const Index size = design_->tail_size();
        tail_.truncate(end - design_->tail);
        inverse.tail.setZero(size, size);
        copy_panel(tail_.inverse(*workers_), inverse.tail);
        tail_.truncate(size);
        BlockEntries& K = inverse.covariances;
        K.tail = on_both_sides(inverse.tail, false);
        K.stages.resize(design_->stages);
        inverse.sums.resize(design_->groups.size());
        for (Index g = std::ssize(design_->groups) - 1; g >= 0; --g) {
            const BlockDesign::Group& group = design_->groups[g];
            Dense& sum = inverse.sums[g].setZero(group.width, group.width);
            if (g >= design_->stages) {
                for (Index first = group.start - design_->tail;
                     first < group.start - design_->tail + group.size(); first += group.width)
                    for (Index c = 0; c < group.width; ++c)
                        add_scaled(1, &inverse.tail(first, first + c), &sum(0, c), group.width);
                continue;
            }
            resize_large(K.stages[g], panels_[g].size());
            const Index tasks = Workers::pieces(2 * pattern_->cost(g), most_tasks);
            const Vector total = sum_of_vectors(
                tasks, sum.size(), 2 * pattern_->cost(g), *workers_, [&](Index k, double* own) {
                    with_width(group.width, [&](auto width) {
                        invert_nodes(g, Range{0, group.levels}.piece(k, tasks), width, K, own);
                    });
                });
            std::copy_n(total.data(), total.size(), sum.data());
        }
    }

private:
    static constexpr Index most_tasks = 16;
    static constexpr Index nodes_between_polls = 1024;

    /// A square matrix that lives in registers, if its width is a constant.
    template <class Width>
    struct Square {
        explicit Square(Width own) : width(own) {
            if constexpr (std::is_integral_v<Width>) entries.resize(width * width);
        }
        Square(Width own, const double* from) : Square(own) {
            std::copy_n(from, width * width, entries.data());
        }

        double& operator()(Index i, Index j) { return entries[j * width + i]; }
        template <class Term>
        [[gnu::always_inline]] void fill(const Term& term) {
            for (Index j = 0; j < width; ++j)
                for (Index i = 0; i < width; ++i)
                    (*this)(i, j) = sum_to(width, [&](Index l) { return term(i, l, j); });
        }

        Width width;
        std::conditional_t<std::is_integral_v<Width>, std::vector<double>, std::array<double, 4>>
            entries{};
    };

    template <class Width, class Term>
    [[gnu::always_inline]] static double sum_to(Width width, const Term& term) {
        double sum = term(0);
        for (Index l = 1; l < width; ++l) sum += term(l);
        return sum;
    }

    /// No list has a coordinate of the first stage.
    Index first_listed() const { return design_->stages > 0 ? design_->groups[0].size() : 0; }

    /// L^T M L or L M L^T on the tail, for a symmetric M.
    Dense on_both_sides(Dense M, bool transposes) const {
        for (Index j = 0; j < M.cols(); ++j) L_.map_tail(&M(0, j), 1, transposes);
        M = transposed(M);
        for (Index j = 0; j < M.cols(); ++j) L_.map_tail(&M(0, j), 1, transposes);
        return M;
    }

    /// Returns the nodes' part of the log-determinant.
    template <class Width>
    double eliminate(Index s, Range nodes, Width width, const Vector& source, Dense& schur) {
        constexpr double least_product = 1e-100;  // A logarithm costs more than a node.
        Square L(width, L_.groups[s].data());
        Square half(width), D(width), F(width), row(width);
        double logs = 0;
        double product = 1;
        for (Index node = nodes.begin; node < nodes.end; ++node) {
            if (node % nodes_between_polls == 0) workers_->poll();
            const BlockPattern::List list = pattern_->list(s, node);
            const double* B = &source[pattern_->offset(s, node)];
            double* panel = &panels_[s][pattern_->offset(s, node)];
            half.fill([&](Index i, Index l, Index j) {
                return B[std::min(i, l) * width + std::max(i, l)] * L(l, j);
            });
            D.fill([&](Index i, Index l, Index j) { return L(l, i) * half(l, j); });
            for (Index c = 0; c < width; ++c) D(c, c) += 1;
            product *= invert_factor({D.entries.data(), width, width, width});
            if (product < least_product) logs += std::log(std::exchange(product, 1));
            F.fill([&](Index i, Index l, Index j) { return L(i, l) * D(j, l); });
            std::copy_n(D.entries.data(), width * width, panel);
            double* E = panel + width * width;
            for (Index r = 0; r < std::ssize(list); ++r) {
                std::copy_n(B + (width + r) * width, width, row.entries.data());
                for (Index c = 0; c < width; ++c)
                    E[r * width + c] = sum_to(width, [&](Index l) { return row(l, 0) * F(l, c); });
            }
            pattern_->each_pair(s, list, panels_, schur, [&](Index r, Index q, double& entry) {
                entry -=
                    sum_to(width, [&](Index l) { return E[r * width + l] * E[q * width + l]; });
            });
        }
        return -2 * (logs + std::log(product));
    }

    template <class Width>
    void sweep_forward(Index s, Width width, Vector& r, Vector& lost) const {
        const BlockDesign::Group& group = design_->groups[s];
        const Index origin = first_listed();
        Square L(width, L_.groups[s].data());
        Square own(width);
        const double* panel = panels_[s].data();
        for (Index node = 0; node < group.levels; ++node) {
            const Index first = group.start + node * width;
            for (Index c = 0; c < width; ++c)
                own(c, 0) = r[first + c] + (s == 0 ? 0 : sum_to(width, [&](Index l) {
                                return L(l, c) * lost[first - origin + l];
                            }));
            for (Index c = 0; c < width; ++c)
                r[first + c] =
                    sum_to(width, [&](Index l) { return panel[l * width + c] * own(l, 0); });
            panel += width * width;
            for (const Index j : pattern_->list(s, node)) {
                lost[j - origin] -= sum_to(width, [&](Index l) { return panel[l] * r[first + l]; });
                panel += width;
            }
        }
    }

    template <class Width>
    void sweep_backward(Index s, Width width, Vector& f, Vector& b) const {
        const BlockDesign::Group& group = design_->groups[s];
        const Index origin = first_listed();
        Square L(width, L_.groups[s].data());
        Square own(width);
        for (Index node = 0; node < group.levels; ++node) {
            const Index first = group.start + node * width;
            const double* panel = &panels_[s][pattern_->offset(s, node)];
            const double* E = panel + width * width;
            std::copy_n(&f[first], width, own.entries.data());
            for (const Index j : pattern_->list(s, node))
                for (Index c = 0; c < width; ++c) own(c, 0) -= *E++ * b[j - origin];
            for (Index c = 0; c < width; ++c)
                f[first + c] =
                    sum_to(width, [&](Index l) { return panel[c * width + l] * own(l, 0); });
            for (Index c = 0; c < width && s > 0; ++c)
                b[first - origin + c] =
                    sum_to(width, [&](Index l) { return L(c, l) * f[first + l]; });
        }
    }

    /// With Y = K E on the list, the node's block of H^-1 is C^-T (I + E^T Y) C^-1, and its
    /// covariance with the list is -Y C^-1 L^T.
    template <class Width>
    void invert_nodes(Index s, Range nodes, Width width, BlockEntries& K, double* total) const {
        Square L(width, L_.groups[s].data());
        Square middle(width), half(width), block(width), F(width), row(width), sum(width);
        for (Index node = nodes.begin; node < nodes.end; ++node) {
            if (node % nodes_between_polls == 0) workers_->poll();
            const BlockPattern::List list = pattern_->list(s, node);
            const double* inverse = &panels_[s][pattern_->offset(s, node)];
            const double* __restrict E = inverse + width * width;
            double* panel = &K.stages[s][pattern_->offset(s, node)];
            double* __restrict Y = panel + width * width;
            for (Index k = 0; k < std::ssize(list) * width; ++k) Y[k] = 0;
            pattern_->each_pair(s, list, std::as_const(K.stages), std::as_const(K.tail),
                                [&](Index r, Index q, double entry) {
                                    for (Index c = 0; c < width; ++c) {
                                        Y[q * width + c] += entry * E[r * width + c];
                                        if (r != q) Y[r * width + c] += entry * E[q * width + c];
                                    }
                                });
            F.fill([&](Index i, Index l, Index j) { return inverse[l * width + i] * L(j, l); });
            for (Index k = 0; k < width * width; ++k) middle.entries[k] = k % (width + 1) == 0;
            for (Index r = 0; r < std::ssize(list); ++r) {
                std::copy_n(Y + r * width, width, row.entries.data());
                for (Index c = 0; c < width; ++c) {
                    for (Index l = 0; l < width; ++l) middle(l, c) += E[r * width + l] * row(c, 0);
                    Y[r * width + c] = -sum_to(width, [&](Index l) { return row(l, 0) * F(l, c); });
                }
            }
            half.fill(
                [&](Index i, Index l, Index j) { return middle(i, l) * inverse[j * width + l]; });
            block.fill(
                [&](Index i, Index l, Index j) { return inverse[i * width + l] * half(l, j); });
            for (Index k = 0; k < width * width; ++k) sum.entries[k] += block.entries[k];
            half.fill([&](Index i, Index l, Index j) { return middle(i, l) * F(l, j); });
            block.fill([&](Index i, Index l, Index j) { return F(l, i) * half(l, j); });
            std::copy_n(block.entries.data(), width * width, panel);
        }
        std::copy_n(sum.entries.data(), width * width, total);
    }

    const BlockPattern* pattern_;
    const BlockDesign* design_;
    Workers* workers_;
    RelativeFactor L_;
    std::vector<Vector> panels_;
    Cholesky tail_;
    double log_det_ = 0;  // Of the stages.
};

}  // namespace aamd::detail
