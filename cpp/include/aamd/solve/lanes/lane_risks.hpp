#pragma once

#include "aamd/design/matrices/sliced_rows.hpp"
#include "aamd/model/cox/risk_sets.hpp"
#include "aamd/solve/lanes/lane_loss.hpp"

namespace aamd::detail {

/// The partial likelihood in lanes, on the graph of the risk sets. Unlike Risks it scales no node,
/// so it is infinite at a predictor whose risk could overflow. Such points are then solved singly.
class LaneRisks final : public LaneSource {
public:
    explicit LaneRisks(const RiskRows& rows)
        : rows_(rows),
          pass_(*rows.matrix, lanes::count, false, *rows.workers),
          hazards_(rows.sets->count()) {
        for (Index i = 0; i < rows.rows->count(); ++i)
            if (rows.rows->weight(i) > 0) weighted_.push_back(i);
        // In the order of time, the links lead from one row to the next.
        weighted_ = ordered_by(weighted_, [&](Index i) { return double(rows.sets->span(i).end); });
    }

    std::unique_ptr<LaneLoss> select(const Indices& slots, const Vector& scales) override {
        return std::make_unique<Part>(*this, slots, scales);
    }
    const Matrix& matrix() const override { return *rows_.matrix; }

    Baseline baseline(Index lane) const override {
        const std::vector<RiskSets::Time>& times = rows_.sets->times();
        Baseline baseline{Indices(times.size()), Vector(times.size()), Vector(times.size())};
        double sum = 0;
        for (Index k = 0; k < std::ssize(times); ++k) {
            if (k > 0 && times[k].stratum != times[k - 1].stratum) sum = 0;
            baseline.strata[k] = times[k].stratum;
            baseline.times[k] = times[k].time;
            baseline.log_cumulative_hazard[k] = sum += hazards_[k][lane];
        }
        baseline.log_cumulative_hazard = baseline.log_cumulative_hazard.array().log();
        baseline.mean_predictor = rows_.scale * predictor_sums_[lane];
        return baseline;
    }

private:
    using Floats = lanes::Floats;
    using Doubles = lanes::Doubles;

    class Part final : public LaneLoss {
    public:
        Part(LaneRisks& whole, const Indices& slots, const Vector& scales)
            : LaneLoss(slots, *whole.rows_.shape),
              whole_(&whole),
              sets_(whole.rows_.sets),
              workers_(whole.rows_.workers),
              matrix_(whole.matrix(), whole.weighted_, slots, 1, scales, *workers_),
              place_of_(whole.rows_.rows->count()),
              rows_(matrix_.order().size()),
              entries_(sets_->entries()),
              per_row_(std::ssize(sets_->entries_of_row(0))),
              links_(per_row_ * rows_.size(), {std::int32_t(entries_.size()), 0}),
              point_(size_),
              risks_(rows_.size()),
              slopes_(rows_.size()),
              sums_(sets_->nodes()),
              inverses_(sums_.size()),
              flows_(sums_.size()),
              expected_(rows_.size()),
              moves_(rows_.size()),
              entry_shares_(entries_.size() + 1),
              join_shares_(sets_->joins().size()),
              means_(sums_.size()),
              times_(sets_->count()) {
            const Rows& rows = *whole.rows_.rows;
            for (Index k = 0; const Index i : whole.weighted_) {
                const Index place = place_of_[i] = matrix_.places()[k++];
                rows_[place] = {rows.weight(i), rows.weight(i) * rows.targets[i],
                                rows.offsets ? rows.offsets[i] : 0};
                std::ranges::copy(sets_->entries_of_row(i), &links_[place * per_row_]);
            }
            for (RiskSets::Link& entry : entries_) entry.from = std::int32_t(place_of_[entry.from]);
            for (const Range slices : matrix_.shares_of_work()) pieces_.push_back({slices});
        }

        float reach(Index slot) const override { return matrix_.largest(slot); }
        double product_cost() const override { return matrix_cost() + link_cost * links(); }
        double evaluation_cost() const override {
            return 4 * product_cost() + costs::loss * double(lanes::count * std::ssize(rows_));
        }

        EachSums evaluate(const Vector& x, Vector& gradient) override {
            for (Index j = 0; j < size_; ++j) point_[j] = Doubles::load(&x[j * lanes::count]);
            each_piece(2 * matrix_cost(), [&](Piece& piece) { predict(piece); });
            const auto [logs, pearson] = follow_links();
            each_piece(3 * matrix_cost(), [&](Piece& piece) { accumulate(piece); });
            Piece& whole = pieces_.front();
            for (const Piece& piece : std::span(pieces_).subspan(1)) whole.add(piece);
            whole_->predictor_sums_ = whole.predictors;
            gradient.resize(x.size());
            for (Index j = 0; j < size_; ++j) {
                whole.gradient[j].store(&gradient[j * lanes::count]);
                if (is_fitted_) continue;
                // As if all risk sets had one mean.
                whole.second[j] =
                    lanes::max(whole.second[j] - whole.first[j] * whole.first[j] / whole.total,
                               least_variance * whole.second[j]);
            }
            if (!std::exchange(is_fitted_, true)) centre(whole.second, whole.first);
            const double scale = whole_->rows_.scale;
            EachSums sums;
            for (Index l = 0; l < lanes::count; ++l)
                sums[l] = {.value = whole.is_safe ? scale * (logs[l] - whole.events[l]) : infinity,
                           .slope_square = scale * whole.slope_square[l],
                           .pearson = scale * pearson[l]};
            return sums;
        }

        void whole_gradient(Vector& gradient) override {
            const auto visit = [&](Range rows, double*, double* slopes, Pass::Totals&) {
                for (Index i = rows.begin; i < rows.end; ++i, slopes += lanes::count)
                    (whole_->rows_.rows->weight(i) > 0 ? slopes_[place_of_[i]] : Doubles{})
                        .store(slopes);
            };
            whole_->pass_.run(nullptr, visit, &gradient);
        }

        Dense intercept_hessian(Index /*lane*/) const override { return {}; }

    private:
        static constexpr Index height = SlicedRows::height;
        static constexpr double link_cost = 3;  // Nanoseconds, there and back.
        static constexpr double largest_predictor = 150;

        struct Row {
            double weight = 0;  ///< Padding has none.
            double events = 0;  ///< With their weight.
            double offset = 0;
        };
        /// As in Risks.
        struct Time {
            Floats rest, own, between;
        };
        /// The weighted sum of the denominators' logarithms, and that of the chi-squares between a
        /// time's events and its denominators. Shrinking the slopes by a share e moves each
        /// distribution that far towards the events, which costs at most e^2 times the second.
        struct Totals {
            Doubles logs{}, pearson{};
        };
        /// Some slices, with their own sums.
        struct Piece {
            Range slices;
            bool is_safe = true;
            Doubles predictors{}, events{}, slope_square{};
            Floats total{};
            std::vector<Doubles> gradient{};
            std::vector<Floats> first{}, second{};  ///< The columns' moments, or a product.

            void add(const Piece& other) {
                is_safe = is_safe && other.is_safe;
                predictors += other.predictors;
                events += other.events;
                slope_square += other.slope_square;
                total += other.total;
                for (std::size_t j = 0; j < gradient.size(); ++j) {
                    gradient[j] += other.gradient[j];
                    first[j] += other.first[j];
                    second[j] += other.second[j];
                }
            }
        };

        double matrix_cost() const { return matrix_.cost_before(matrix_.slices()); }
        std::span<const RiskSets::Link> links_of(Index place) const {
            return std::span(links_).subspan(place * per_row_, per_row_);
        }
        double links() const { return double(entries_.size() + join_shares_.size()); }

        template <class Task>
        void each_piece(double cost, const Task& task) {
            workers_->run(std::ssize(pieces_), cost, [&](Index k) { task(pieces_[k]); });
        }

        void predict(Piece& piece) {
            piece.predictors = piece.events = Doubles{};
            const Range places{piece.slices.begin * height, piece.slices.end * height};
            for (Index place = places.begin; place < places.end;) {
                for (Doubles t : matrix_.multiply(place / height, 0, point_.data(), Doubles{})) {
                    risks_[place] = t = t + rows_[place].offset;
                    piece.predictors += t * rows_[place].weight;
                    piece.events += t * rows_[place++].events;
                }
            }
            auto* numbers = reinterpret_cast<double*>(risks_.data() + places.begin);
            const Index count = places.size() * lanes::count;
            piece.is_safe = sum_over(count, [&](Index p) {
                                return std::abs(numbers[p]) <= largest_predictor ? 0.0 : 1.0;
                            }) == 0;
            exponentiate(numbers, count);
            for (Index place = places.begin; place < places.end; ++place)
                risks_[place] = risks_[place] * rows_[place].weight;
        }

        /// Leaves each node's hazard in `flows_`.
        Totals follow_links() {
            const std::vector<RiskSets::Link>& joins = sets_->joins();
            std::ranges::fill(sums_, Doubles{});
            for (const auto [place, node] : entries_) sums_[node] += risks_[place];
            for (const auto [from, to] : joins) sums_[to] += sums_[from];
            std::array<Totals, Workers::most_pieces> totals;
            sets_->split(*workers_, 4 * link_cost, [&](Range nodes, Index piece) {
                for (Index node = nodes.begin; node < nodes.end; ++node) {
                    inverses_[node] = (sums_[node] + tiny).inverse();
                    flows_[node] = Doubles{};
                }
                for (auto [e, end] = sets_->entries_of(nodes); e < end; ++e)
                    entry_shares_[e] =
                        lanes::narrowed(risks_[entries_[e].from] * inverses_[entries_[e].to]);
                totals[piece] = mix({nodes.begin / 2, std::min(nodes.end / 2, sets_->count())});
            });
            for (const auto& [logs, pearson] : std::span(totals).subspan(1)) {
                totals[0].logs += logs;
                totals[0].pearson += pearson;
            }
            for (Index e = std::ssize(joins) - 1; e >= 0; --e) {
                const auto [from, to] = joins[e];
                flows_[from] += flows_[to];
                join_shares_[e] = lanes::narrowed(sums_[from] * inverses_[to]);
            }
            return totals[0];
        }

        /// follow_links() for the denominators of some times.
        Totals mix(Range times) {
            const double scale = whole_->rows_.scale;
            lanes::LogSum logs;
            Doubles pearson{};
            for (Index k = times.begin; k < times.end; ++k) {
                const RiskSets::Time& time = sets_->times()[k];
                const Doubles rest = sums_[RiskSets::rest(k)];
                const Doubles own = sums_[RiskSets::own(k)];
                const Index terms = sets_->terms(time);
                const double weight = time.weight / double(terms);
                Doubles hazard{}, own_hazard{}, between{}, sizes{};
                for (Index j = 0; j < terms; ++j) {
                    const double left = double(terms - j) / double(terms);
                    const Doubles denominator = rest + own * left;
                    const Doubles inverse = denominator.inverse();
                    logs.add(denominator, weight);
                    hazard += inverse * weight;
                    own_hazard += inverse * (weight * left);
                    between += rest * inverse * (own * inverse) * (weight * left);
                    sizes += denominator * (weight / left);
                }
                for (auto [e, end] = sets_->entries_of({RiskSets::own(k), RiskSets::own(k) + 1});
                     e < end; ++e) {
                    const Index place = entries_[e].from;
                    pearson +=
                        sizes * risks_[place].inverse() * square(rows_[place].weight / time.weight);
                }
                flows_[RiskSets::rest(k)] = whole_->hazards_[k] = hazard;
                flows_[RiskSets::own(k)] = own_hazard;
                times_[k] = {lanes::narrowed(hazard * rest * scale),
                             lanes::narrowed(own_hazard * own * scale),
                             lanes::narrowed(between * scale)};
            }
            return {logs.total(), pearson};
        }

        void accumulate(Piece& piece) {
            const double scale = whole_->rows_.scale;
            piece.gradient.assign(size_, Doubles{});
            piece.first.assign(size_, Floats{});
            piece.second.assign(size_, Floats{});
            piece.slope_square = Doubles{};
            piece.total = Floats{};
            for (Index slice = piece.slices.begin; slice < piece.slices.end; ++slice) {
                SlicedRows::Slice<Doubles> slopes;
                SlicedRows::Slice<Floats> curvatures;
                for (Index i = 0, place = slice * height; i < height; ++i, ++place) {
                    Doubles expected{};
                    for (const auto [e, node] : links_of(place))
                        if (e < std::ssize(entries_)) expected += flows_[node] * risks_[place];
                    const Doubles terms = expected + rows_[place].events;
                    piece.slope_square += terms * terms * (1 / (rows_[place].weight + tiny));
                    slopes[i] = slopes_[place] = (expected + -rows_[place].events) * scale;
                    piece.total += curvatures[i] = expected_[place] =
                        lanes::narrowed(expected * scale);
                }
                matrix_.accumulate(slice, 0, slopes, piece.gradient.data());
                if (is_fitted_) continue;
                matrix_.accumulate(slice, 0, curvatures, piece.first.data());
                matrix_.accumulate<true>(slice, 0, curvatures, piece.second.data());
            }
        }

        /// A row's image is its expected events times its move, less those of each denominator
        /// times the mean move there.
        void multiply_uncentred(const Floats* move, Floats* product) override {
            each_piece(matrix_cost() / 2, [&](const Piece& piece) {
                for (Index slice = piece.slices.begin; slice < piece.slices.end; ++slice)
                    std::ranges::copy(matrix_.multiply(slice, 0, move, Floats{}),
                                      &moves_[slice * height]);
            });
            spread_means();
            each_piece(matrix_cost() / 2, [&](Piece& piece) {
                std::ranges::fill(piece.first, Floats{});
                for (Index slice = piece.slices.begin; slice < piece.slices.end; ++slice) {
                    SlicedRows::Slice<Floats> images;
                    for (Index i = 0, place = slice * height; i < height; ++i, ++place) {
                        images[i] = expected_[place] * moves_[place];
                        for (const auto [e, node] : links_of(place))
                            images[i] -= entry_shares_[e] * means_[node];
                    }
                    matrix_.accumulate(slice, 0, images, piece.first.data());
                }
            });
            std::ranges::copy(pieces_[0].first, product);
            for (const Piece& piece : std::span(pieces_).subspan(1))
                for (Index j = 0; j < size_; ++j) product[j] += piece.first[j];
        }

        /// Leaves in `means_` what all the denominators that hold a node take from it.
        void spread_means() {
            const std::vector<RiskSets::Link>& joins = sets_->joins();
            Floats* __restrict nodes = means_.data();
            std::ranges::fill(means_, Floats{});
            for (Index e = 0; const auto [place, node] : entries_)
                nodes[node] += entry_shares_[e++] * moves_[place];
            for (Index e = 0; const auto [from, to] : joins)
                nodes[to] += join_shares_[e++] * nodes[from];
            for (Index k = 0; const Time& time : times_) {
                Floats& rest = nodes[RiskSets::rest(k)];
                Floats& own = nodes[RiskSets::own(k++)];
                const Floats exchange = time.between * (rest - own);
                rest = time.rest * rest - exchange;
                own = time.own * own + exchange;
            }
            std::fill(means_.begin() + 2 * sets_->count(), means_.end(), Floats{});
            for (Index e = std::ssize(joins) - 1; e >= 0; --e)
                nodes[joins[e].from] += join_shares_[e] * nodes[joins[e].to];
        }

        LaneRisks* whole_;
        const RiskSets* sets_;
        Workers* workers_;
        SlicedRows matrix_;
        Indices place_of_;  // For each row of X.
        // What is known of rows is in the matrix's order, and an entry comes from a place there.
        std::vector<Row> rows_;
        std::vector<RiskSets::Link> entries_;
        Index per_row_;
        std::vector<RiskSets::Link> links_;  // As RiskSets::entries_of_row().
        std::vector<Doubles> point_, risks_, slopes_;
        std::vector<Doubles> sums_, inverses_, flows_;  // A node's risk, and its hazard.
        std::vector<Floats> expected_, moves_, entry_shares_, join_shares_, means_;
        std::vector<Time> times_;
        std::vector<Piece> pieces_;
        bool is_fitted_ = false;  // The diagonal only preconditions, so the first serves.
    };

    RiskRows rows_;
    Pass pass_;
    Indices weighted_;
    // Of the last evaluation.
    std::vector<Doubles> hazards_;
    Doubles predictor_sums_{};
};

}  // namespace aamd::detail
