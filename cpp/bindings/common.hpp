#pragma once

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>

#include "aamd/matrices/matrix.hpp"
#include "aamd/solver/options.hpp"

namespace aamd::bindings {

namespace py = pybind11;

/// A matrix, and the arrays it views.
struct HeldMatrix {
    py::tuple arrays;
    std::shared_ptr<const detail::Matrix> matrix;
};

/// A fresh array, which a callback may keep or overwrite.
inline py::array_t<double> copy_out(const Vector& vector) {
    return py::array_t<double>(vector.size(), vector.data());
}

/// Python has checked the shape already; this guards the memory.
inline void copy_in(const py::handle& array, Vector& vector) {
    const auto values =
        array.cast<py::array_t<double, py::array::c_style | py::array::forcecast>>();
    detail::require(values.size() == vector.size(),
                    "a callback returned an array of the wrong size");
    std::copy_n(values.data(), vector.size(), vector.data());
}

/// Raises KeyboardInterrupt after Ctrl-C.
inline void check_signals() {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

template <class Action>
auto without_gil(const Action& action) {
    const py::gil_scoped_release released;
    return action();
}

/// From a _Settings object, which must outlive the solve.
Options to_options(const py::handle& settings);
py::dict to_dict(const Result& result);

void bind_matrices(py::module_& module);
void bind_mirrors(py::module_& module);
void bind_penalties(py::module_& module);
void bind_minimize(py::module_& module);
void bind_tables(py::module_& module);
void bind_models(py::module_& module);

}  // namespace aamd::bindings
