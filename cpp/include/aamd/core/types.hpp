#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <limits>
#include <stdexcept>
#include <string>
#include <vector>

namespace aamd {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;

namespace detail {

using Dense = Eigen::MatrixXd;
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Indices = std::vector<Index>;

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
inline constexpr double epsilon = std::numeric_limits<double>::epsilon();

/// The half-open interval [begin, end).
struct Range {
    Index begin = 0;
    Index end = 0;

    [[nodiscard]] Index size() const { return end - begin; }
    /// Piece `index` of `count` nearly equal pieces.
    [[nodiscard]] Range piece(Index index, Index count) const {
        return {begin + size() * index / count, begin + size() * (index + 1) / count};
    }
};

inline double square(double value) { return value * value; }

/// Takes a literal, so that a passing check allocates nothing.
inline void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

inline Indices all_indices(Index count) {
    Indices indices(count);
    for (Index i = 0; i < count; ++i) indices[i] = i;
    return indices;
}

/// The `count` candidates with the largest scores, in increasing order of index.
inline Indices largest(Indices candidates, Index count, const Vector& scores) {
    if (count < std::ssize(candidates)) {
        std::ranges::nth_element(candidates, candidates.begin() + count,
                                 [&](Index a, Index b) { return scores[a] > scores[b]; });
        candidates.resize(count);
    }
    std::ranges::sort(candidates);
    return candidates;
}

/// Views a list as an index for Eigen, which would copy a std::vector at every use.
inline auto at(const Indices& indices) {
    return Eigen::Map<const Eigen::Array<Index, Eigen::Dynamic, 1>>(indices.data(),
                                                                    std::ssize(indices));
}

}  // namespace detail
}  // namespace aamd
