#pragma once

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "aamd/model/result.hpp"
#include "aamd/optimize/minimize/options.hpp"
#include "interpreter.hpp"

namespace aamd::bindings {

using Array = py::array_t<double, py::array::c_style>;

/// A matrix, and the arrays it views.
struct HeldMatrix {
    py::tuple arrays;
    std::shared_ptr<const detail::Matrix> matrix;
};

/// A fresh array, which a callback may keep or overwrite. NumPy's own copy would release the GIL.
inline py::array_t<double> copy_out(const Vector& vector) {
    py::array_t<double> array(vector.size());
    std::copy_n(vector.data(), vector.size(), array.mutable_data());
    return array;
}

/// Python has checked the shape already; this guards the memory.
inline void copy_in(const py::handle& array, Vector& vector) {
    const auto values =
        array.cast<py::array_t<double, py::array::c_style | py::array::forcecast>>();
    detail::require(values.size() == vector.size(),
                    "a callback returned an array of the wrong size");
    std::copy_n(values.data(), vector.size(), vector.data());
}

template <std::size_t Size>
struct Name {
    constexpr Name(const char (&given)[Size]) { std::copy_n(given, Size, text.data()); }  // NOLINT
    std::array<char, Size> text{};
};

/// A Python string that is made once. A small fit would spend as long on its names as on its rows.
template <Name name>
py::handle operator""_key() {
    static const py::handle key = PyUnicode_InternFromString(name.text.data());
    if (!key) throw py::error_already_set();
    return key;
}

/// Most of a model's arrays and lists are empty.
template <class Container>
Container cast_unless_empty(const py::object& given) {
    return py::len(given) == 0 ? Container() : given.cast<Container>();
}

template <class Base, class Kind, class... Arguments>
std::unique_ptr<Base> make(const Arguments&... arguments) {
    return std::make_unique<Kind>(arguments...);
}

/// From a Settings object, which must outlive the solve.
Options to_options(const py::handle& settings);
Glm to_family(const py::handle& loss);
Glm to_model(const py::handle& description);
py::dict to_dict(const Result& result, const py::handle& settings);
/// With its covariance, which it takes.
py::dict to_fit_dict(GlmResult& result, const py::handle& settings);

/// fit(options, workers) without the GIL.
template <class Fit>
auto solve(const py::handle& settings, const Fit& fit) {
    const Options options = to_options(settings);
    return without_gil([&] {
        detail::Workers workers(options.n_threads, options.interrupt);
        return fit(options, workers);
    });
}

void bind_matrices(py::module_& module);
void bind_mirrors(py::module_& module);
void bind_penalties(py::module_& module);
void bind_minimize(py::module_& module);
void bind_tables(py::module_& module);
void bind_models(py::module_& module);
void bind_groups(py::module_& module);
void bind_blocks(py::module_& module);
void bind_predictions(py::module_& module);

}  // namespace aamd::bindings
