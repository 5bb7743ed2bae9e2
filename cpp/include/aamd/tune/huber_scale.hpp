#pragma once

#include "aamd/solve/workspace.hpp"

namespace aamd::detail {

/// The weighted median of the informative rows' |residuals|, to seven digits. Each histogram finds
/// twelve more of its bits, so the rows may live anywhere.
inline double median_residual(const Point& point) {
    constexpr int histograms = 3;
    constexpr double tie = 1e-12;  // A share of the weight.
    // Where the weight splits evenly, the median is midway between two residuals.
    std::array<Range, 2> keys{};
    keys.fill({0, Index(1) << 62});
    std::array<double, 2> wanted{};
    for (int level = 0; level < histograms; ++level) {
        const bool is_shared = keys[0].begin == keys[1].begin;
        Vector bins;
        for (int side = 0; side < 2; ++side) {
            if (side == 0 || !is_shared) bins = measure(point, {Statistic::histogram, keys[side]});
            if (level == 0)
                wanted[side] = (0.5 + (side == 0 ? -tie : tie)) * sum_of(bins.data(), bins.size());
            Index bin = 0;
            while (bin + 1 < bins.size() && wanted[side] > bins[bin]) wanted[side] -= bins[bin++];
            const Index width = keys[side].size() / bins.size();
            keys[side] = {keys[side].begin + bin * width, keys[side].begin + (bin + 1) * width};
        }
    }
    return (std::bit_cast<double>(std::int64_t(2 * keys[0].begin)) +
            std::bit_cast<double>(std::int64_t(2 * keys[1].begin))) /
           2;
}

/// Seeks the threshold that is 1.345 robust scales of its own fit's residuals, as MASS::rlm does.
/// That is a root in log(delta), which secants find within what is known to bracket it.
class HuberScale {
public:
    explicit HuberScale(Workspace& workspace) : workspace_(&workspace) {}

    /// Gives the data set the next threshold, from the fit to its present one. False if that is
    /// right.
    bool update(const Point& point) {
        LossSpec spec = workspace_->dataset.spec;
        const double wanted = efficient_threshold * median_residual(point) / normal_median;
        double& least = workspace_->memory.least_delta;
        if (least == 0) least = collapse * std::max(wanted, collapse * spec.corner.high);
        const double here = std::log(spec.corner.high);
        const double miss = std::log(std::max(wanted, least)) - here;
        has_collapsed_ = wanted < least;
        (miss > 0 ? lower_ : upper_) = here;
        if (std::abs(miss) < settled || upper_ - lower_ < settled) return false;
        const double stretch = (last_ - here) / (miss - last_miss_);
        double next =
            here +
            miss * (stretch > 0 && std::abs(miss) < 1 ? std::min(stretch, longest_stretch) : 1);
        if (!(next > lower_ && next < upper_)) next = (lower_ + upper_) / 2;
        last_ = here;
        last_miss_ = miss;
        spec.corner.high = std::max(std::exp(next), least);
        spec.corner.low = -spec.corner.high;
        workspace_->retune(spec);
        return true;
    }

    /// Whether most rows are fitted exactly, so that the residuals have no scale.
    bool has_collapsed() const { return has_collapsed_; }

private:
    /// It keeps 95% of least squares' efficiency under normal errors.
    static constexpr double efficient_threshold = 1.345;
    static constexpr double normal_median = 0.6745;  // Of |z|, with MASS's digits.
    static constexpr double settled = 1e-6;
    static constexpr double longest_stretch = 10;
    /// The threshold stays above this share of its first estimate.
    static constexpr double collapse = 1e-6;

    Workspace* workspace_;
    double lower_ = -infinity;
    double upper_ = infinity;
    double last_ = not_a_number;
    double last_miss_ = not_a_number;
    bool has_collapsed_ = false;
};

}  // namespace aamd::detail
