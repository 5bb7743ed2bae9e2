#pragma once

#include <cstdint>
#include <type_traits>
#include <utility>

#include "aamd/data/table.hpp"
#include "common.hpp"

// Rows that are spread over other processes. The client's Python object has one duty:
// `total(request)` adds up `serve(block, request)` over the blocks,
// padding short replies with zeros.
namespace aamd::bindings {

using detail::HessianRequest;

enum class Operation : std::uint8_t {
    summarize,
    check_finite,
    evaluate,
    expand,
    moments,
    hessian,
    dual_point,
    total,
    cluster_scores,
    discount,
    residual_histogram
};

struct Request {
    Operation operation = Operation::summarize;
    detail::LossSpec spec{};

    Vector shift{};
    Vector x{};

    detail::HessianRequest hessian{};
    detail::Data::DualRequest dual{};
    detail::Source::Statistic statistic{};
    Index clustering = 0;
    detail::Range clusters{};
    Vector ray{};  ///< The rows that it separates are not informative.
    detail::Range keys{};

    /// visit(each field), in the order of the wire.
    template <class Visit>
    auto with_fields(const Visit& visit) {
        return visit(operation, spec.family, spec.width, spec.intercept, spec.scale, spec.parameter,
                     spec.origin, spec.corner.low, spec.corner.high, spec.corner.width,
                     spec.corner.target_limit, spec.proportions, shift, x, hessian.coordinates,
                     hessian.fraction, hessian.damping, hessian.known, hessian.directions,
                     hessian.margin, hessian.aside, hessian.weighting, hessian.single,
                     hessian.leverage_power, hessian.whitening, dual.moves, dual.margin,
                     dual.typical_slope, statistic, clustering, clusters.begin, clusters.end, ray,
                     keys.begin, keys.end);
    }

    /// Plain numbers and arrays, which pickle.
    py::tuple pack() {
        return with_fields([](const auto&... fields) { return py::make_tuple(plain(fields)...); });
    }

    static Request unpack(const py::tuple& wire) {
        Request request;
        request.with_fields([&]<class... Field>(Field&... fields) {
            std::size_t place = 0;
            ((fields = Field(wire[place++].template cast<decltype(plain(fields))>())), ...);
        });
        return request;
    }

private:
    template <class Field>
    static std::conditional_t<std::is_enum_v<Field>, int, Field> plain(const Field& field) {
        return static_cast<std::conditional_t<std::is_enum_v<Field>, int, Field>>(field);
    }
};

/// Some numbers, and then the entries of vectors or matrices.
template <class... Parts>
Vector join(std::vector<double> numbers, const Parts&... parts) {
    (numbers.insert(numbers.end(), parts.data(), parts.data() + parts.size()), ...);
    return detail::copy_of(numbers.data(), std::ssize(numbers));
}

inline detail::Dense matrix_of(const Vector& reply, Index first, Index rows) {
    detail::Dense matrix(rows, (reply.size() - first) / rows);
    std::copy_n(reply.data() + first, matrix.size(), matrix.data());
    return matrix;
}

/// One block's share of the reply.
inline Vector serve(detail::LocalTable& table, const Request& request) {
    detail::Workers workers;
    if (request.operation == Operation::summarize) {
        const detail::Summary s = table.summarize(request.spec, workers);
        const detail::Matrix::Layout& layout = table.rows().matrix->layout();
        return join({double(layout.rows), double(layout.stored), s.weight, s.target,
                     s.target_square, s.offset, s.offset_rows, s.least_loss, s.zero_labels,
                     s.negative_labels, s.weighted_rows, s.inverse_weight, s.observations,
                     s.log_size, s.nonzero_weight, s.rows_with_precision, s.events},
                    s.class_weights);
    }
    // A Hessian repays the compact form within one call; a single pass does not.
    const bool heavy =
        request.operation == Operation::hessian || request.operation == Operation::expand;
    const std::unique_ptr<detail::Source> data =
        table
            .open(request.spec, workers, heavy ? detail::Use::many_passes : detail::Use::few_passes)
            .source;
    if (request.shift.size() > 0) data->recentre(request.shift);
    const detail::RowCounts separated =
        request.ray.size() > 0 ? data->discount_along(request.ray) : detail::RowCounts();
    Vector first;
    Vector second;
    detail::Data::Sums sums;
    switch (request.operation) {
        case Operation::evaluate:
            sums = data->evaluate(request.x, first);
            break;
        case Operation::expand:
            sums = data->evaluate(request.x, first);
            first = join({}, first, data->hessian(request.x, request.hessian));
            break;
        case Operation::dual_point: {
            const auto dual = data->dual_point(request.x, request.dual);
            return join({dual.sums.value, dual.sums.slope_square, dual.lost, dual.moves}, dual.z,
                        dual.squares);
        }
        case Operation::moments:
            data->moments(request.x.size() > 0 ? &request.x : nullptr, request.hessian.damping,
                          first, second);
            return join({}, first, second);
        case Operation::hessian:
            return join({}, data->hessian(request.x, request.hessian));
        case Operation::total: {
            return join({}, data->total(request.x, request.statistic));
        }
        case Operation::discount:
            return join({separated.rows, separated.observations, separated.weight});
        case Operation::residual_histogram:
            return data->residual_histogram(request.x, request.spec.origin, request.keys);
        case Operation::cluster_scores:
            return join({}, data->cluster_scores(request.x, request.clustering, request.clusters));
        default:
            data->check_finite();
    }
    return join({sums.value, sums.slope_square}, first);
}

inline Vector ask(const py::handle& client, Request request) {
    const WithGil gil;
    return call(client.attr("total"), request.pack()).cast<Vector>();
}

class RemoteData final : public detail::Source {
public:
    RemoteData(py::handle client, const Shape& shape, const detail::LossSpec& spec)
        : Source(shape), client_(client), state_{.spec = spec} {}

    Sums evaluate(const Vector& x, Vector& gradient) override {
        const detail::Indices all = detail::all_indices(shape().size());
        if (!shape().precomputed || (shape().quadratic && missing_share(all) == 0))
            return split(round(Operation::evaluate, x), gradient);
        // A Hessian that costs less than a round comes along, with the damping likely to be wanted.
        const Index size = shape().size();
        const Vector reply =
            round(Operation::expand, x,
                  {.coordinates = all, .damping = damping_ / detail::damping_factor});
        // Where the loss has straight parts, a certificate cannot do with a damped Hessian.
        using Grade = detail::HessianStore::Grade;
        store_.keep(x, all, std::make_shared<detail::Dense>(matrix_of(reply, 2 + size, size)),
                    detail::has_straight_parts(state_.spec.family) ? Grade::damped : Grade::near);
        return split(reply, gradient);
    }

    DualPoint dual_point(const Vector& x, const DualRequest& request) override {
        const Vector reply = round(Operation::dual_point, x, {}, request);
        const Index size = shape().size();
        return {{reply[0], reply[1]},
                reply[2],
                reply[3],
                detail::copy_of(reply.data() + 4, size),
                detail::copy_of(reply.data() + 4 + size, reply.size() - 4 - size)};
    }

    void moments(const Vector* x, double damping, Vector& sums, Vector& squares) override {
        const Vector reply = round(Operation::moments, x ? *x : Vector(), {.damping = damping});
        sums = detail::copy_of(reply.data() + 0, shape().size());
        squares = detail::copy_of(reply.data() + shape().size(), shape().size());
    }

    std::shared_ptr<const detail::Dense> shared_hessian(const Vector& x,
                                                        const HessianRequest& request) override {
        if (request.damping > 0) damping_ = request.damping;
        return Source::shared_hessian(x, request);
    }

    detail::Dense form_hessian(const Vector& x, const HessianRequest& request) override {
        return matrix_of(round(Operation::hessian, x, request), 0, std::ssize(request.coordinates));
    }

    void recentre(const Vector& shift) override {
        state_.shift = shift;
        store_.clear();
    }

    void check_finite() override { round(Operation::check_finite, {}); }

    void retune(const detail::LossSpec& spec) override {
        state_.spec = spec;
        store_.clear();
    }

    detail::Loss::Pair total(const Vector& x, Statistic statistic) override {
        state_.statistic = statistic;
        const Vector sums = round(Operation::total, x);
        return {sums[0], sums[1]};
    }

    detail::RowCounts discount_along(const Vector& ray) override {
        state_.ray = ray;
        const Vector counts = round(Operation::discount, {});
        return {counts[0], counts[1], counts[2]};
    }

    Vector residual_histogram(const Vector& x, double /*origin*/, detail::Range keys) override {
        state_.keys = keys;
        return round(Operation::residual_histogram, x);
    }

    detail::Dense cluster_scores(const Vector& x, Index clustering,
                                 detail::Range clusters) override {
        state_.clustering = clustering;
        state_.clusters = clusters;
        return matrix_of(round(Operation::cluster_scores, x), 0, shape().size() + 1);
    }

private:
    Vector round(Operation operation, const Vector& x, const HessianRequest& hessian = {},
                 const DualRequest& dual = {}) {
        return ask(client_,
                   {operation, state_.spec, state_.shift, x, hessian, dual, state_.statistic,
                    state_.clustering, state_.clusters, state_.ray, state_.keys});
    }

    Sums split(const Vector& reply, Vector& gradient) const {
        gradient = detail::copy_of(reply.data() + 2, shape().size());
        return {reply[0], reply[1]};
    }

    py::handle client_;
    Request state_;

    double damping_ = detail::damping_factor;
};

class RemoteTable final : public detail::Table {
public:
    RemoteTable(py::object client, Index features, detail::Indices clusterings, detail::Names names)
        : client_(std::move(client)),
          names_(std::move(names)),
          clusterings_(std::move(clusterings)) {
        layout_.cols = features;
    }

    [[nodiscard]] detail::Indices clusterings() const override { return clusterings_; }
    [[nodiscard]] detail::Names names() const override { return names_; }
    [[nodiscard]] std::pair<Index, Index> extent() const override { return {0, layout_.cols}; }

    [[nodiscard]] detail::Summary summarize(const detail::LossSpec& spec,
                                            detail::Workers& /*workers*/) override {
        const Vector s = ask(client_, {.spec = spec});
        if (s.size() == 0)
            throw std::invalid_argument(names_.matrix +
                                        " is empty: it needs at least one row and one column");
        layout_.rows = Index(s[0]);
        layout_.stored = Index(s[1]);
        layout_.sparse = layout_.stored < layout_.rows * layout_.cols;
        layout_.dense_cols = layout_.sparse ? 0 : layout_.cols;
        return {s[2],  s[3],  s[4],  s[5],
                s[6],  s[7],  s[8],  s[9],
                s[10], s[11], s[12], s[13],
                s[14], s[15], s[16], detail::copy_of(s.data() + 17, s.size() - 17)};
    }

    /// A round costs its scheduling too, which makes a good map all the more worthwhile.
    [[nodiscard]] detail::Dataset open(const detail::LossSpec& spec, detail::Workers& /*workers*/,
                                       detail::Use /*use*/) override {
        detail::Data::Shape shape =
            detail::Data::Shape::of(layout_, spec.predictors(), *detail::make_loss(spec));
        shape.pass_cost = 2 * shape.pass_cost + round_cost;
        shape.remote = true;
        shape.precomputed =
            shape.size() <= most_sent_along &&
            double(shape.rows) * shape.hessian_row_cost(shape.size(), shape.width) <=
                shape.pass_cost;
        return {std::make_unique<RemoteData>(client_, shape, spec), spec};
    }

private:
    static constexpr double round_cost = 5e7;  // Nanoseconds.
    /// A Hessian of this size takes no longer to send than a round.
    static constexpr Index most_sent_along = 256;

    py::object client_;
    detail::Names names_;
    detail::Indices clusterings_;
    detail::Matrix::Layout layout_;
};

}  // namespace aamd::bindings
