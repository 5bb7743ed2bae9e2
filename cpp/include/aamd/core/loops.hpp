#pragma once

#include "aamd/core/costs.hpp"

// Each distinct Eigen expression takes a few tenths of a second to compile. So the core keeps Eigen
// for plain vector algebra, and writes other work on entries as loops, with these helpers.

namespace aamd::detail {

/// Eigen's sum() of stored entries starts its packets at an aligned address, so its bits would
/// depend on where they lie, and thus on the thread. Its dot() starts at the first entry.
inline double sum_of(const double* entries, Index count) {
    return Vector::Map(entries, count).dot(Vector::Ones(count));
}

inline double dot(const double* a, const double* b, Index count) {
    return Vector::Map(a, count).dot(Vector::Map(b, count));
}

/// out += factor * in.
inline void add_scaled(double factor, const double* __restrict in, double* __restrict out,
                       Index count) {
    for (Index i = 0; i < count; ++i) out[i] += factor * in[i];
}

/// use(term(first), term(first + 1), ..., their count) for one run of terms after another. A
/// compiler may vectorize filling a run, but may not reorder a sum.
template <class Term, class Use>
void by_runs(Index count, const Term& term, const Use& use) {
    std::array<double, 256> run;
    for (Index first = 0; first < count; first += std::ssize(run)) {
        const Index length = std::min(std::ssize(run), count - first);
        for (Index i = 0; i < length; ++i) run[i] = term(first + i);
        use(std::as_const(run).data(), length);
    }
}

/// term(0) + ... + term(count - 1).
template <class Term>
double sum_over(Index count, const Term& term) {
    double sum = 0;
    by_runs(count, term, [&](const double* run, Index length) { sum += sum_of(run, length); });
    return sum;
}

/// The largest of those terms, or -infinity if there are none.
template <class Term>
double max_over(Index count, const Term& term) {
    double most = -infinity;
    by_runs(count, term, [&](const double* run, Index length) {
        most = std::max(most, Vector::Map(run, length).maxCoeff());
    });
    return most;
}

template <class Test>
bool all_over(Index count, const Test& test) {
    return sum_over(count, [&](Index i) { return test(i) ? 0.0 : 1.0; }) == 0;
}

/// The Euclidean norm of the terms, also where their squares overflow or underflow.
template <class Term>
double norm_over(Index count, const Term& term) {
    constexpr double safe_square = 1e280;
    double sum = 0;
    for (Index i = 0; i < count; ++i) sum += square(term(i));
    if (sum > 1 / safe_square && sum < safe_square) return std::sqrt(sum);
    double norm = 0;
    for (Index i = 0; i < count; ++i)
        if (const double next = term(i); next != 0) norm = std::hypot(norm, next);
    return norm;
}

/// A sum that carries its rounding errors along, as if it had twice the precision.
class ExactSum {
public:
    void add(double term) {
        const double next = sum_ + term;
        const double taken = next - sum_;
        error_ += (sum_ - (next - taken)) + (term - taken);
        sum_ = next;
    }

    void add_product(double a, double b) {
        const double product = std::fma(a, b, 0);
        add(product);
        error_ += std::fma(a, b, -product);
    }

    double total() const { return std::isfinite(sum_) ? sum_ + error_ : sum_; }

private:
    double sum_ = 0;
    double error_ = 0;
};

template <class Entry>
Vector tabulate(Index count, const Entry& entry) {
    Vector vector(count);
    for (Index i = 0; i < count; ++i) vector[i] = entry(i);
    return vector;
}

/// visit(i) for each i below `count`, from four stretches in turn. Neighbouring rows often add to
/// the same sum, and would wait for each other.
template <class Visit>
[[gnu::always_inline]] inline void interleave(Index count, const Visit& visit) {
    const Index stretch = count / 4;
    for (Index i = 0; i < stretch; ++i)
        for (Index k = 0; k < 4; ++k) visit(k * stretch + i);
    for (Index i = 4 * stretch; i < count; ++i) visit(i);
}

inline double safe_norm(const Vector& x) {
    return norm_over(x.size(), [&](Index j) { return x[j]; });
}

inline double max_abs(const Vector& x) { return x.size() > 0 ? x.cwiseAbs().maxCoeff() : 0; }

/// sum_j |a_j b_j|: the scale of the rounding in a.dot(b).
inline double abs_dot(const Vector& a, const Vector& b) {
    return a.cwiseProduct(b).cwiseAbs().sum();
}

/// sum_j weights_j x_j^2.
inline double weighted_square(const Vector& x, const Vector& weights) {
    return x.cwiseProduct(weights).dot(x);
}

/// 0 * infinity and 0 * NaN are NaN.
inline bool all_finite(const double* entries, Index count) {
    return sum_over(count, [&](Index i) { return 0 * entries[i]; }) == 0;
}
inline bool all_finite(const Vector& x) { return all_finite(x.data(), x.size()); }

inline bool all_zero(const Vector& x) {
    return std::all_of(x.data(), x.data() + x.size(), [](double entry) { return entry == 0; });
}

/// Whether their entries are equal. Comparing the bits is faster, but tells 0 from -0.
inline bool is_same(const Vector& a, const Vector& b) {
    return a.size() == b.size() &&
           (a.size() == 0 || std::memcmp(a.data(), b.data(), sizeof(double) * a.size()) == 0 ||
            std::equal(a.data(), a.data() + a.size(), b.data()));
}

inline Vector copy_of(const double* entries, Index count) {
    return tabulate(count, [&](Index i) { return entries[i]; });
}

inline void sort(Indices& indices) { std::sort(indices.begin(), indices.end()); }

/// The indices in increasing order of key(index), and of the index where keys are equal.
template <class Key>
Indices ordered_by(Indices indices, const Key& key) {
    std::vector<std::pair<double, Index>> keyed(indices.size());
    for (std::size_t k = 0; k < keyed.size(); ++k) keyed[k] = {key(indices[k]), indices[k]};
    std::sort(keyed.begin(), keyed.end());
    for (std::size_t k = 0; k < keyed.size(); ++k) indices[k] = keyed[k].second;
    return indices;
}

/// The `count` candidates with the largest scores, in increasing order of index.
inline Indices largest(Indices candidates, Index count, const Vector& scores) {
    if (count < std::ssize(candidates)) {
        std::nth_element(candidates.begin(), candidates.begin() + count, candidates.end(),
                         [&](Index a, Index b) { return scores[a] > scores[b]; });
        candidates.resize(count);
    }
    sort(candidates);
    return candidates;
}

/// x(places), and x(places) = values.
inline Vector gather(const Vector& x, std::span<const Index> places) {
    return tabulate(std::ssize(places), [&](Index k) { return x[places[k]]; });
}
inline void scatter(const Vector& values, std::span<const Index> places, Vector& x) {
    for (Index k = 0; k < std::ssize(places); ++k) x[places[k]] = values[k];
}

/// The same for a matrix.
inline Dense gather(const Dense& matrix, std::span<const Index> rows, std::span<const Index> cols) {
    Dense part(std::ssize(rows), std::ssize(cols));
    for (Index j = 0; j < part.cols(); ++j)
        for (Index i = 0; i < part.rows(); ++i) part(i, j) = matrix(rows[i], cols[j]);
    return part;
}
inline void scatter(const Dense& part, std::span<const Index> rows, std::span<const Index> cols,
                    Dense& matrix) {
    for (Index j = 0; j < std::ssize(cols); ++j)
        for (Index i = 0; i < std::ssize(rows); ++i) matrix(rows[i], cols[j]) = part(i, j);
}

}  // namespace aamd::detail
