#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

#include "aamd/core/types.hpp"

namespace aamd::detail {

/// The threads of one solve. They start at the first parallel job and end with this object, so
/// none is alive across a fork. Callers split work by the data's shape alone and add the pieces
/// in order, which gives the same bits at any thread count.
class Workers {
public:
    /// `interrupt` runs on the constructing thread every 50 ms or so, and may throw.
    explicit Workers(int threads = 1, std::function<void()> interrupt = {})
        : threads_(threads), interrupt_(std::move(interrupt)) {}

    Workers(const Workers&) = delete;
    Workers& operator=(const Workers&) = delete;
    ~Workers() {
        closing_ = true;
        wake(0);
        for (std::thread& helper : helpers_) helper.join();
    }

    /// Calls task(0), ..., task(count - 1). `nanoseconds` is a rough serial cost: short jobs
    /// stay on this thread.
    void run(Index count, double nanoseconds, Callback<Index> task) {
        const double worthwhile = helpers_.empty() ? starting_cost : waking_cost;
        if (threads_ <= 1 || count <= 1 || nanoseconds < worthwhile) {
            for (Index i = 0; i < count; ++i) task(i);
            return;
        }
        hire(std::min<Index>(threads_, count) - 1);
        task_ = &task;

        count_ = count;
        unfinished_ = count;
        unclaimed_ = count;
        if (const Index missing = std::min<Index>(threads_, count) - 1 - helping_; missing > 0) {
            helping_ += missing;
            wake(missing);
        }
        drain();
        while (unfinished_ > 0) {
            guarded([this] { poll(); });
            std::this_thread::yield();
        }
        if (failed_.exchange(false)) std::rethrow_exception(std::exchange(failure_, nullptr));
    }

    /// Long tasks call this now and then, from any thread, so that they can be interrupted.
    void poll() {
        if (failed_.load(std::memory_order_relaxed)) throw Cancelled();
        if (!interrupt_ || std::this_thread::get_id() != owner_) return;
        const auto now = std::chrono::steady_clock::now();
        if (now - last_poll_ < poll_interval) return;
        last_poll_ = now;
        interrupt_();
    }

private:
    // Nanoseconds of the shortest jobs that repay starting a thread, and waking one.
    static constexpr double starting_cost = 1e5;
    static constexpr double waking_cost = 2e4;
    static constexpr std::chrono::milliseconds poll_interval{50};
    /// Waking a thread takes as long as a small pass, so it stays up this long for the next job.
    static constexpr std::chrono::microseconds spin_time{500};

    struct Cancelled : std::exception {};

    /// Where the system refuses a thread, the work goes on with fewer.
    void hire(Index wanted) {
        try {
            while (std::ssize(helpers_) < wanted)
                helpers_.emplace_back([this] { wait_for_calls(); });
        } catch (const std::exception&) {
            threads_ = int(helpers_.size()) + 1;
        }
    }

    void wake(Index count) {
        if (helpers_.empty()) return;
        {
            const std::scoped_lock lock(mutex_);
            calls_ += count;
        }
        called_.notify_all();
    }

    void wait_for_calls() {
        for (;;) {
            {
                std::unique_lock lock(mutex_);
                called_.wait(lock, [this] { return calls_ > 0 || closing_; });
                if (closing_) return;
                --calls_;
            }
            help();
        }
    }

    void help() {
        auto last_job = std::chrono::steady_clock::now();
        while (!closing_ && std::chrono::steady_clock::now() - last_job < spin_time) {
            if (unclaimed_ > 0) {
                drain();
                last_job = std::chrono::steady_clock::now();
            }
            std::this_thread::yield();
        }
        --helping_;
        drain();  // A job posted just now still counted on this thread.
    }

    /// A worker that wakes late finds no ticket, or a ticket of the next job; both are fine.
    void drain() {
        for (Index ticket = unclaimed_--; ticket > 0; ticket = unclaimed_--) {
            guarded([&] { (*task_)(count_ - ticket); });
            --unfinished_;
        }
    }

    template <class Action>
    void guarded(const Action& action) {
        if (failed_) return;
        try {
            action();
        } catch (...) {
            if (!failed_.exchange(true)) failure_ = std::current_exception();
        }
    }

    int threads_;
    std::function<void()> interrupt_;
    std::thread::id owner_ = std::this_thread::get_id();
    std::chrono::steady_clock::time_point last_poll_ = std::chrono::steady_clock::now();
    const Callback<Index>* task_ = nullptr;
    Index count_ = 0;
    std::atomic<Index> unclaimed_ = 0;
    std::atomic<Index> unfinished_ = 0;
    std::atomic<Index> helping_ = 0;
    std::atomic<bool> closing_ = false;
    std::atomic<bool> failed_ = false;
    std::exception_ptr failure_;
    std::mutex mutex_;
    std::condition_variable called_;
    Index calls_ = 0;
    std::vector<std::thread> helpers_;
};

}  // namespace aamd::detail
