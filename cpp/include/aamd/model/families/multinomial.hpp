#pragma once

#include "aamd/model/families/loss.hpp"

namespace aamd::detail {

/// logsumexp(t) - t_y. The likeliest class is kept apart from the rest throughout, since 1 - p
/// would cancel for it.
class MultinomialLoss final : public Loss {
public:
    explicit MultinomialLoss(Index classes) : classes_(classes) {}

    const char* broken_rule(In y) const override { return class_rule(y); }

    void invert_link(Out t) const override {
        const Vector predictors = copy_of(t.data(), t.size());
        softmax({predictors.data(), t.size()}, t);
    }
    double typical_curvature(double /*mean*/) const override { return classifier_curvature; }

    void evaluate(In y, In t, Scratch& values, Out slopes) const override {
        const Leaders leaders = softmax(t, slopes);
        values = log1p(leaders.odds);
        for (Index i = 0; i < y.size(); ++i) {
            values[i] += t[leaders.place[i]] - t[label(y, i)];
            subtract_label(label(y, i), i, leaders, slopes);
        }
    }

    void curvature(In y, In t, double damping, Out curvatures) const override {
        barrier(y, t, damping, 0, curvatures);
    }

    /// p_k times the sum of the other classes' p.
    void barrier(In y, In t, double damping, double strength, Out curvatures) const override {
        const Leaders leaders = raised_softmax(y, t, damping, strength, curvatures);
        for (Index i = 0; i < y.size(); ++i) {
            double* p = &curvatures[i * classes_];
            const double lead = std::exchange(curvatures[leaders.place[i]], 0);
            double rest = 0;
            for (Index k = 0; k < classes_; ++k) rest += p[k];
            for (Index k = 0; k < classes_; ++k) p[k] *= lead + (rest - p[k]);
            curvatures[leaders.place[i]] = lead * rest;
        }
    }

    void coupling(In y, In t, double damping, double strength, Out p) const override {
        raised_softmax(y, t, damping, strength, p);
    }

    void variances(In y, In slopes, Out p) const override {
        std::copy_n(slopes.data(), slopes.size(), p.data());
        for (Index i = 0; i < y.size(); ++i) p[label(y, i)] = least_mean(slopes[label(y, i)], 1);
    }

    void recession(In y, Out directions) const override {
        fill(directions, -1);
        for (Index i = 0; i < y.size(); ++i) directions[label(y, i)] = 0;
    }

    void relate(In y, Out t) const override {
        for (Index i = 0; i < y.size(); ++i) {
            const double own = t[label(y, i)];
            for (Index k = 0; k < classes_; ++k) t[i * classes_ + k] -= own;
        }
    }

    /// p_k (1 + m_k - mean m), with the moves shortened where that would be negative. The gap is
    /// a Kullback-Leibler divergence, so the chi-square bounds it.
    void predict_slopes(In y, In t, In moves, Scratch& gaps, Out slopes) const override {
        const Leaders leaders = softmax(t, slopes);

        for (Index i = 0; i < y.size(); ++i) {
            double* p = &slopes[i * classes_];
            const auto relative = [&](Index k) {
                return moves[i * classes_ + k] - moves[leaders.place[i]];
            };
            double mean = gaps[i] = 0;
            for (Index k = 0; k < classes_; ++k) mean += p[k] * relative(k);
            const Index leader = leaders.place[i] - i * classes_;
            const double lead = p[leader];
            double handed_over = 0;
            for (Index k = 0; k < classes_; ++k) {
                if (k == leader) continue;
                const double growth = std::max(relative(k) - mean, -1.0);
                handed_over += p[k] * growth;
                gaps[i] += p[k] * growth * growth;
                p[k] += p[k] * growth;
            }
            gaps[i] += handed_over > lead ? infinity : square(handed_over) / lead;
            subtract_label(label(y, i), i, leaders, slopes);
            p[leader] -= handed_over;
        }
    }

private:
    /// How far a label is behind the leader where its loss counts as straight.
    static constexpr double straight_from = 8;

    struct Leaders {
        std::array<Index, block> place;  ///< Of each row's largest t.
        Scratch odds;                    ///< Against it.
    };

    Index label(In y, Index row) const { return row * classes_ + Index(y[row]); }

    static void subtract_label(Index place, Index row, const Leaders& leaders, Out p) {
        p[place] = place == leaders.place[row] ? -leaders.odds[row] * p[place] : p[place] - 1;
    }

    /// Damping raises the probabilities rather than the diagonal. Moving all classes alike then
    /// still has no curvature, so a row that is torn between two classes can leave a third behind.
    Leaders raised_softmax(In y, In t, double damping, double strength, Out p) const {
        const Leaders leaders = softmax(t, p);
        for (Index i = 0; i < y.size() && damping > 0; ++i) {
            const double top = t[leaders.place[i]];
            for (Index k = i * classes_; k < (i + 1) * classes_ && strength > 0; ++k)
                p[k] = std::max(p[k], strength / square(1 + top - t[k]));
            // Far behind the leader, the label's loss is straight, and its chord has this
            // curvature.
            if (const double error = top - t[label(y, i)]; error > straight_from)
                p[label(y, i)] += damping * 0.5 / error;
        }
        return leaders;
    }

    Leaders softmax(In t, Out p) const {
        const Index rows = t.size() / classes_;
        Leaders leaders;
        leaders.odds.resize(rows);
        for (Index i = 0; i < rows; ++i) {
            const double* row = t.data() + i * classes_;
            double top = row[0];
            Index leader = 0;
            for (Index k = 1; k < classes_; ++k) {
                leader = row[k] > top ? k : leader;
                top = std::max(top, row[k]);
            }
            leaders.place[i] = i * classes_ + leader;
            for (Index k = 0; k < classes_; ++k) p[i * classes_ + k] = row[k] - top;
        }
        exponentiate(p.data(), p.size());
        for (Index i = 0; i < rows; ++i) {
            double* row = p.data() + i * classes_;
            p[leaders.place[i]] = 0;
            double odds = 0;
            for (Index k = 0; k < classes_; ++k) odds += row[k];
            const double inverse = 1 / (1 + odds);
            for (Index k = 0; k < classes_; ++k) row[k] *= inverse;
            p[leaders.place[i]] = inverse;
            leaders.odds[i] = odds;
        }
        return leaders;
    }

    Index classes_;
};

}  // namespace aamd::detail
