
#include "aamd/optimize/penalties/group_l1.hpp"
#include "aamd/optimize/penalties/simplex.hpp"
#include "common.hpp"

namespace aamd::bindings {

namespace {

/// Calls a _CustomPenalty.
class PythonPenalty final : public Penalty {
public:
    explicit PythonPenalty(py::object adapter)
        : adapter_(std::move(adapter)), name_(adapter_.attr("name").cast<std::string>()) {}

    std::string name() const override { return name_; }
    double value(const Vector& x) const override {
        const WithGil gil;
        return call(adapter_.attr("value"), copy_out(x)).cast<double>();
    }
    void prox(const Vector& v, const Vector& steps, Vector& x, Vector& q) const override {
        const WithGil gil;
        copy_in(call(adapter_.attr("prox"), copy_out(v), steps[0]), x);
        q = (v - x) / steps[0];
    }

    /// A constraint's value() may be 0 everywhere. A vanishing step projects onto the domain and
    /// otherwise moves nothing.
    void make_feasible(Vector& x) const override {
        const Vector start = x;
        Vector unused(x.size());
        prox(start, Vector::Constant(x.size(), 1e-100), x, unused);
        if (x.allFinite()) return;
        x = start;
        Penalty::make_feasible(x);
    }

private:
    py::object adapter_;
    std::string name_;
};

}  // namespace

void bind_penalties(py::module_& module) {
    using Groups = std::vector<std::vector<Index>>;
    py::class_<Penalty>(module, "Penalty", py::module_local())
        .def_static("group_l1", &make<Penalty, penalties::GroupL1, double, Groups>)
        .def_static("bounded_elastic_net",
                    &make<Penalty, penalties::BoundedElasticNet, Vector, Vector, Vector, Vector>)
        .def_static("simplex", &make<Penalty, penalties::Simplex>)
        .def_static("custom", &make<Penalty, PythonPenalty, py::object>)
        .def("check_size", &Penalty::check_size)
        .def("value", &Penalty::value)
        .def("prox", [](const Penalty& penalty, const Vector& v, double step) {
            Vector x(v.size());
            Vector q(v.size());
            penalty.prox(v, Vector::Constant(v.size(), step), x, q);
            return x;
        });
}

}  // namespace aamd::bindings
