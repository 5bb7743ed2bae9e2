#pragma once

#include "aamd/model/table.hpp"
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
    measure,
    discount
};

struct Request {
    Operation operation = Operation::summarize;
    detail::LossSpec spec{};

    Vector shift{};
    Vector x{};

    detail::HessianRequest hessian{};
    detail::DualRequest dual{};
    detail::Statistic statistic{};
    Vector ray{};  ///< The rows that it separates are not informative.

    /// visit(each field), in the order of the wire.
    template <class Visit>
    auto with_fields(const Visit& visit) {
        return visit(operation, spec.family, spec.width, spec.intercept, spec.scale, spec.parameter,
                     spec.origin, spec.corner.low, spec.corner.high, spec.corner.width,
                     spec.corner.target_limit, spec.proportions, spec.link, spec.unit, spec.gaps,
                     shift, x, hessian.coordinates, hessian.fraction, hessian.damping,
                     hessian.known, hessian.directions, hessian.margin, hessian.aside,
                     hessian.weighting, hessian.leverage_power, hessian.whitening, dual.moves,
                     dual.margin, dual.typical_slope, statistic.kind, statistic.range.begin,
                     statistic.range.end, statistic.clustering, statistic.parameter, statistic.phi,
                     ray);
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
        const detail::TargetSums s = table.summarize(request.spec, workers);
        const detail::Matrix::Layout& layout = table.rows().matrix->layout();
        std::vector<double> numbers{double(layout.rows), double(layout.stored)};
        for (const auto number : detail::TargetSums::numbers) numbers.push_back(s.*number);
        return join(numbers, s.class_weights);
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
    const detail::Point point{{}, data->about(request.x)};
    switch (request.operation) {
        case Operation::evaluate:
        case Operation::expand: {
            Vector gradient;
            const detail::Sums sums = point.about->evaluate(gradient);
            return join({sums.value, sums.slope_square}, gradient,
                        heavy ? point.about->hessian(request.hessian) : detail::Dense());
        }
        case Operation::dual_point: {
            const auto dual = point.about->dual_point(request.dual);
            return join({dual.sums.value, dual.sums.slope_square, dual.lost, dual.moves}, dual.z,
                        dual.squares);
        }
        case Operation::moments: {
            const auto own = request.x.size() > 0 ? point.about->moments(request.hessian.damping)
                                                  : data->column_moments(nullptr);
            return join({}, own.sums, own.squares);
        }
        case Operation::hessian:
            return join({}, point.about->hessian(request.hessian));
        case Operation::measure:
            return join({}, detail::measure(point, request.statistic));
        case Operation::check_finite:
            data->check_finite();
            [[fallthrough]];
        default:
            return join({separated.rows, separated.observations, separated.weight});
    }
}

inline Vector ask(const py::handle& client, Request request) {
    const WithGil gil;
    return call(client.attr("total"), request.pack()).cast<Vector>();
}

class RemoteLikelihood final : public detail::Source {
public:
    RemoteLikelihood(py::handle client, const detail::Shape& shape, const detail::LossSpec& spec)
        : Source(shape), client_(client), state_{.spec = spec} {}

    std::shared_ptr<detail::Expansion> about(const Vector& x) override {
        return std::make_shared<About>(*this, x);
    }
    detail::Moments column_moments(detail::Point* /*guess*/) override {
        return About(*this, {}).moments(0);
    }
    void recentre(const Vector& shift) override { state_.shift = shift; }
    void retune(const detail::LossSpec& spec) override { state_.spec = spec; }
    void check_finite() override { round({Operation::check_finite}); }

    detail::RowCounts discount_along(const Vector& ray) override {
        state_.ray = ray;
        const Vector counts = round({Operation::discount});
        return {counts[0], counts[1], counts[2]};
    }

private:
    class About final : public detail::SourceExpansion {
    public:
        About(RemoteLikelihood& of, Vector x)
            : SourceExpansion(of), of_(&of), x_(std::move(x)), size_(of.shape_.size()) {}

        /// A Hessian that costs less than a round comes along, with the damping likely to be
        /// wanted.
        detail::Sums evaluate(Vector& gradient) override {
            using Grade = detail::HessianStore::Grade;
            const detail::Indices all = detail::all_indices(size_);
            const bool expands = of_->shape_.precomputed && store()->missing_share(all) > 0;
            const Vector reply =
                of_->round({.operation = expands ? Operation::expand : Operation::evaluate,
                            .x = x_,
                            .hessian = {.coordinates = expands ? all : detail::Indices(),
                                        .damping = of_->damping_ / detail::damping_factor}});
            // Where the loss has straight parts, a proof cannot do with a damped Hessian.
            if (expands)
                store()->keep(all,
                              std::make_shared<detail::Dense>(matrix_of(reply, 2 + size_, size_)),
                              of_->shape_.family->straight ? Grade::damped : Grade::near);
            gradient = detail::copy_of(reply.data() + 2, size_);
            return {reply[0], reply[1]};
        }

        detail::DualPoint dual_point(const detail::DualRequest& request) override {
            const Vector reply =
                of_->round({.operation = Operation::dual_point, .x = x_, .dual = request});
            return {{reply[0], reply[1]},
                    reply[2],
                    reply[3],
                    detail::copy_of(reply.data() + 4, size_),
                    detail::copy_of(reply.data() + 4 + size_, reply.size() - 4 - size_)};
        }

        detail::Moments moments(double damping) override {
            const Vector reply = of_->round(
                {.operation = Operation::moments, .x = x_, .hessian = {.damping = damping}});
            return {detail::copy_of(reply.data(), size_),
                    detail::copy_of(reply.data() + size_, size_)};
        }

        detail::Dense measure(const detail::Statistic& statistic) override {
            const Vector reply =
                of_->round({.operation = Operation::measure, .x = x_, .statistic = statistic});
            return matrix_of(
                reply, 0,
                statistic.kind == detail::Statistic::cluster_scores ? size_ + 1 : reply.size());
        }

        std::shared_ptr<const detail::Dense> shared_hessian(
            const HessianRequest& request) override {
            if (request.damping > 0) of_->damping_ = request.damping;
            return SourceExpansion::shared_hessian(request);
        }

    private:
        detail::Dense form_hessian(const HessianRequest& request) override {
            return matrix_of(
                of_->round({.operation = Operation::hessian, .x = x_, .hessian = request}), 0,
                std::ssize(request.coordinates));
        }

        RemoteLikelihood* of_;
        Vector x_;
        Index size_;
    };

    Vector round(Request request) {
        request.spec = state_.spec;
        request.shift = state_.shift;
        request.ray = state_.ray;
        return ask(client_, std::move(request));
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

    detail::Indices clusterings() const override { return clusterings_; }
    detail::Names names() const override { return names_; }
    std::pair<Index, Index> extent() const override { return {0, layout_.cols}; }

    detail::TargetSums summarize(const detail::LossSpec& spec,
                                 detail::Workers& /*workers*/) override {
        const Vector s = ask(client_, {.spec = spec});
        if (s.size() == 0)
            throw std::invalid_argument(names_.matrix +
                                        " is empty: it needs at least one row and one column");
        layout_.rows = Index(s[0]);
        layout_.stored = Index(s[1]);
        layout_.sparse = layout_.stored < layout_.rows * layout_.cols;
        layout_.dense_cols = layout_.sparse ? 0 : layout_.cols;
        detail::TargetSums sums;
        Index place = 2;
        for (const auto number : detail::TargetSums::numbers) sums.*number = s[place++];
        sums.class_weights = detail::copy_of(s.data() + place, s.size() - place);
        return sums;
    }

    /// A round costs its scheduling too, which makes a good map all the more worthwhile.
    detail::Dataset open(const detail::LossSpec& spec, detail::Workers& /*workers*/,
                         detail::Use /*use*/) override {
        detail::Shape shape = detail::Shape::of(layout_, spec);
        shape.cost.pass = 2 * shape.cost.pass + round_cost;
        shape.remote = true;
        shape.precomputed =
            shape.size() <= most_sent_along &&
            double(shape.rows) * shape.hessian_row_cost(shape.size(), shape.width) <=
                shape.cost.pass;
        return {std::make_unique<RemoteLikelihood>(client_, shape, spec), spec};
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
