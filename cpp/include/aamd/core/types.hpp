#pragma once

// Nearly every header needs these, and has them from here.
#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <chrono>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <limits>
#include <memory>
#include <numbers>
#include <numeric>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

// The library is header-only, unless a program links aamd::compiled. That defines AAMD_COMPILED,
// and holds the definitions of the *_inl.hpp files.
#ifdef AAMD_COMPILED
#define AAMD_INLINE
#else
#define AAMD_INLINE inline
#endif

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
/// Keeps a quotient or a logarithm finite, and is below the square of any entry that is admitted.
inline constexpr double tiny = 1e-300;

/// The half-open interval [begin, end).
struct Range {
    Index begin = 0;
    Index end = 0;

    Index size() const { return end - begin; }
    /// Piece `index` of `count` nearly equal pieces.
    Range piece(Index index, Index count) const {
        return {begin + size() * index / count, begin + size() * (index + 1) / count};
    }
};

inline double square(double value) { return value * value; }

/// Takes a literal, so that a passing check allocates nothing.
inline void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

inline Indices all_indices(Index count, Index first = 0) {
    Indices indices(count);
    for (Index i = 0; i < count; ++i) indices[i] = first + i;
    return indices;
}

/// A call of someone else's function object, with its type erased so that the caller is compiled
/// once.
template <class... Arguments>
class Callback {
public:
    template <class Function>
    Callback(const Function& function)
        : function_(&function), call_([](const void* erased, Arguments... arguments) {
              (*static_cast<const Function*>(erased))(arguments...);
          }) {}
    void operator()(Arguments... arguments) const { call_(function_, arguments...); }

private:
    const void* function_;
    void (*call_)(const void*, Arguments...);
};

}  // namespace detail
}  // namespace aamd
