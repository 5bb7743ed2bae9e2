#pragma once

#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

#if defined(__linux__) && !defined(__ANDROID__)
#include <pthread.h>
#include <sched.h>
#endif

#include "aamd/core/loops.hpp"
#include "aamd/core/memory.hpp"

namespace aamd::detail {

class Clock {
public:
    explicit Clock(double limit = infinity) : limit_(limit) {}

    double seconds() const {
        return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
    }
    bool expired() const { return limit_ < infinity && seconds() >= limit_; }

private:
    double limit_;
    std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

/// Linux often queues a new thread behind its busy parent, until a tick some milliseconds later.
/// Barring it from this core for a moment moves it at once. It is then as free as it was.
inline void send_to_another_core([[maybe_unused]] std::thread& thread) {
#if defined(__linux__) && !defined(__ANDROID__)
    cpu_set_t allowed;
    const int here = sched_getcpu();
    if (here < 0 || sched_getaffinity(0, sizeof allowed, &allowed) != 0) return;
    cpu_set_t others = allowed;
    CPU_CLR(here, &others);
    if (pthread_setaffinity_np(thread.native_handle(), sizeof others, &others) == 0)
        pthread_setaffinity_np(thread.native_handle(), sizeof allowed, &allowed);
#endif
}

/// The threads of one solve. They start at the first parallel job and end with this object, so
/// none is alive across a fork. Callers split work by the data's shape alone and add the pieces
/// in order, which gives the same bits at any thread count.
class Workers {
public:
    static constexpr Index most_pieces = 64;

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

    /// For a benchmark that projects more cores than it has. While this thread has set it, each job
    /// that could be shared runs here instead, and leaves the seconds of its tasks in it.
    static inline thread_local std::vector<std::vector<double>>* timed_jobs = nullptr;

    /// Calls task(0), ..., task(count - 1). `nanoseconds` is a rough serial cost. Short jobs stay
    /// on this thread, as do the jobs of a task.
    void run(Index count, double nanoseconds, Callback<Index> task) {
        const bool is_short = busy_ || count <= 1 || nanoseconds < waking_cost;
        if (is_short ||
            (!timed_jobs && (threads_ <= 1 || (helpers_.empty() && nanoseconds < starting_cost)))) {
            for (Index i = 0; i < count; ++i) task(i);
            return;
        }
        busy_ = true;
        if (timed_jobs)
            time_tasks(count, task);
        else
            share(count, task);
        busy_ = false;
        if (failed_.exchange(false)) std::rethrow_exception(std::exchange(failure_, nullptr));
    }

    /// How many tasks such work is cut into: a power of two, which most numbers of cores divide.
    static Index pieces(double nanoseconds, Index most = most_pieces) {
        return Index(std::bit_floor(std::size_t(std::clamp(
            nanoseconds / waking_cost, 1.0, double(std::clamp<Index>(most, 1, most_pieces))))));
    }

    /// task(a piece of [0, count)) for each piece.
    void split(Index count, double nanoseconds, Callback<Range> task) {
        const Index parts = pieces(nanoseconds, count);
        run(parts, nanoseconds, [&](Index k) { task(Range{0, count}.piece(k, parts)); });
    }

    /// The sum of term(a piece of [0, count)).
    template <class Term>
    double sum(Index count, double nanoseconds, const Term& term) {
        const Index parts = pieces(nanoseconds, count);
        std::array<double, most_pieces> sums;
        run(parts, nanoseconds, [&](Index k) { sums[k] = term(Range{0, count}.piece(k, parts)); });
        for (Index k = 1; k < parts; ++k) sums[0] += sums[k];
        return sums[0];
    }

    /// Whether this is the constructing thread.
    bool is_owner() const { return std::this_thread::get_id() == owner_; }

    /// Long tasks call this now and then, from any thread, so that they can be interrupted.
    void poll() {
        if (failed_.load(std::memory_order_relaxed)) throw Cancelled();
        if (!interrupt_ || !is_owner()) return;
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
    static constexpr std::chrono::microseconds spin_time{4000};

    struct Cancelled : std::exception {};

    void share(Index count, Callback<Index> task) {
        hire(std::min<Index>(threads_, count) - 1);
        task_ = &task;

        last_claimed_ = count;
        unfinished_ = count;
        unclaimed_ = count;
        if (const Index missing = std::min<Index>(threads_, count) - 1 - helping_; missing > 0) {
            helping_ += missing;
            wake(missing);
        }
        for (Index next = 0; unclaimed_-- > 0;) perform(next++);
        while (unfinished_ > 0) {
            guarded([this] { poll(); });
            std::this_thread::yield();
        }
    }

    [[gnu::noinline]] void time_tasks(Index count, Callback<Index> task) {
        std::vector<double> seconds;
        for (Index i = 0; i < count; ++i) {
            const Clock clock;
            guarded([&] { task(i); });
            seconds.push_back(clock.seconds());
        }
        timed_jobs->push_back(std::move(seconds));
    }

    /// Where the system refuses a thread, the work goes on with fewer.
    void hire(Index wanted) {
        try {
            while (std::ssize(helpers_) < wanted)
                send_to_another_core(helpers_.emplace_back([this] { wait_for_calls(); }));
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
    /// Helpers start from the last task and the owner from the first, so that the same rows return
    /// to the same cache.
    void drain() {
        while (unclaimed_-- > 0) perform(--last_claimed_);
    }

    void perform(Index task) {
        guarded([&] { (*task_)(task); });
        --unfinished_;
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
    bool busy_ = false;
    std::atomic<Index> last_claimed_ = 0;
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

/// The loops of loops.hpp on all threads, for terms that take about a nanosecond.
template <class Entry>
Vector tabulate(Index count, Workers& workers, const Entry& entry) {
    Vector vector;
    resize_large(vector, count);
    workers.split(count, double(count), [&](Range mine) {
        for (Index i = mine.begin; i < mine.end; ++i) vector[i] = entry(i);
    });
    return vector;
}

/// The sum of what add(k, a vector of zeros) leaves, for k below `count`.
inline Vector sum_of_vectors(Index count, Index size, double nanoseconds, Workers& workers,
                             Callback<Index, double*> add) {
    std::vector<Vector> sums(count);
    workers.run(count, nanoseconds, [&](Index k) { add(k, sums[k].setZero(size).data()); });
    workers.split(size, double(size * (count - 1)) / 2, [&](Range mine) {
        for (Index k = 1; k < count; ++k)
            add_scaled(1, sums[k].data() + mine.begin, sums[0].data() + mine.begin, mine.size());
    });
    return std::move(sums[0]);
}

template <class Term>
double sum_over(Index count, Workers& workers, const Term& term) {
    return workers.sum(count, double(count), [&](Range mine) {
        return sum_over(mine.size(), [&](Index i) { return term(mine.begin + i); });
    });
}

}  // namespace aamd::detail
