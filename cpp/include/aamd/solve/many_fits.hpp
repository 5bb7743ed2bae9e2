#pragma once

#include "aamd/core/workers.hpp"
#include "aamd/optimize/minimize/options.hpp"

namespace aamd::detail {

/// Runs fits that do not depend on each other, within one limit of time.
class ManyFits {
public:
    using Fit = Callback<Index, const Options&>;

    /// `total` is for the user's progress bar.
    ManyFits(const Options& options, Workers& workers, const Clock& clock, Index total)
        : options_(&options), workers_(&workers), clock_(clock), total_(total) {}

    /// fit(k, the options with the time that is left), with a thread for each k.
    void side_by_side(Range fits, double nanoseconds, Fit fit) {
        workers_->run(fits.size(), nanoseconds, [&](Index k) { run(fits.begin + k, fit); });
        if (options_->progress) options_->progress(done_, total_);
    }
    /// The same with all the threads for one after another.
    void in_turn(Range fits, Fit fit) {
        for (Index k = fits.begin; k < fits.end; ++k) run(k, fit);
    }

private:
    static constexpr double report_seconds = 0.05;

    void run(Index k, Fit fit) {
        workers_->poll();
        Options left = *options_;
        left.progress = nullptr;
        if (options_->max_time < infinity)
            left.max_time = std::max(options_->max_time - clock_.seconds(), 0.0);
        fit(k, left);
        ++done_;
        if (!options_->progress || !workers_->is_owner() || clock_.seconds() < next_report_) return;
        next_report_ = clock_.seconds() + report_seconds;
        options_->progress(done_, total_);
    }

    const Options* options_;
    Workers* workers_;
    Clock clock_;
    Index total_;
    std::atomic<Index> done_ = 0;
    double next_report_ = 0;
};

}  // namespace aamd::detail
