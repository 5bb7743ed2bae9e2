
#include "aamd/optimize/mirrors/diagonal.hpp"
#include "aamd/optimize/mirrors/entropy.hpp"
#include "aamd/optimize/mirrors/norm_polynomial.hpp"
#include "aamd/optimize/mirrors/quadratic.hpp"
#include "aamd/optimize/mirrors/symmetrized_logistic.hpp"
#include "common.hpp"

namespace aamd::bindings {

namespace {

/// Calls a _CustomMirror.
class PythonMirror final : public MirrorMap {
public:
    explicit PythonMirror(py::object adapter)
        : adapter_(std::move(adapter)), name_(adapter_.attr("name").cast<std::string>()) {}

    std::string name() const override { return name_; }
    double value(const Vector& x) const override {
        const WithGil gil;
        return call(adapter_.attr("value"), copy_out(x)).cast<double>();
    }
    void gradient(const Vector& x, Vector& dual) const override {
        const WithGil gil;
        copy_in(call(adapter_.attr("gradient"), copy_out(x)), dual);
    }
    bool conjugate_gradient(const Vector& dual, Vector& x) const override {
        const WithGil gil;
        const py::object point = call(adapter_.attr("conjugate_gradient"), copy_out(dual));
        if (point.is_none()) return false;
        copy_in(point, x);
        return true;
    }
    double divergence(const Vector& x, const Vector& y) const override {
        const WithGil gil;
        return call(adapter_.attr("divergence"), copy_out(x), copy_out(y)).cast<double>();
    }

private:
    py::object adapter_;
    std::string name_;
};

/// The caller keeps the function alive.
mirrors::Quadratic::Operator to_operator(py::handle function) {
    if (function.is_none()) return {};
    return [function](const Vector& in, Vector& out) {
        const WithGil gil;
        out.resize(in.size());
        copy_in(call(py::reinterpret_borrow<py::object>(function), copy_out(in)), out);
    };
}

std::unique_ptr<MirrorMap> of_operators(py::handle solve, py::handle multiply, Index size) {
    return std::make_unique<mirrors::Quadratic>(size, to_operator(solve), to_operator(multiply));
}

}  // namespace

void bind_mirrors(py::module_& module) {
    using Numbers = std::vector<double>;
    py::class_<MirrorMap>(module, "Mirror", py::module_local())
        .def_static("euclidean", &make<MirrorMap, mirrors::Quadratic>)
        .def_static("quadratic", &make<MirrorMap, mirrors::Quadratic, Eigen::MatrixXd>)
        .def_static("operators", &of_operators, py::keep_alive<0, 1>(), py::keep_alive<0, 2>())
        .def_static("entropy", &make<MirrorMap, mirrors::Entropy>)
        .def_static("burg", &make<MirrorMap, mirrors::Burg>)
        .def_static("diagonal", &make<MirrorMap, mirrors::Diagonal, Vector>)
        .def_static("norm_polynomial", &make<MirrorMap, mirrors::NormPolynomial, Numbers, Numbers>)
        .def_static("symmetrized_logistic", &make<MirrorMap, mirrors::SymmetrizedLogistic>)
        .def_static("custom", &make<MirrorMap, PythonMirror, py::object>)
        .def("check_size", &MirrorMap::check_size)
        .def("value", &MirrorMap::value)
        .def("divergence", &MirrorMap::divergence)
        .def("gradient",
             [](const MirrorMap& map, const Vector& x) {
                 Vector dual(x.size());
                 map.gradient(x, dual);
                 return dual;
             })
        .def("conjugate_gradient", [](const MirrorMap& map, const Vector& dual) {
            Vector x(dual.size());
            return map.conjugate_gradient(dual, x) ? std::optional(x) : std::nullopt;
        });
}

}  // namespace aamd::bindings
