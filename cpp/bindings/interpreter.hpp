#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

// Every way into Python from a solve. While the interpreter exits, it ends any other thread that
// asks for the GIL by unwinding its stack, through destructors that need the GIL. That would abort
// the process, so such a thread sleeps until the end instead, as it does from Python 3.14 on.
namespace aamd::bindings {

namespace py = pybind11;

/// For a call of Python's C interface, which throws nothing itself.
template <class Call>
auto or_sleep(const Call& call) {
    struct Guard {
        bool returned = false;
        ~Guard() {
            while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
        }
    } guard;
    const auto result = call();
    guard.returned = true;
    return result;
}

/// Holds the GIL while it lives.
class WithGil {
public:
    WithGil() : state_(or_sleep(PyGILState_Ensure)) {}
    WithGil(const WithGil&) = delete;
    WithGil& operator=(const WithGil&) = delete;
    ~WithGil() { PyGILState_Release(state_); }

private:
    PyGILState_STATE state_;
};

template <class Action>
auto without_gil(const Action& action) {
    struct Released {
        PyThreadState* state = PyEval_SaveThread();
        ~Released() {
            or_sleep([this] {
                PyEval_RestoreThread(state);
                return true;
            });
        }
    } released;
    return action();
}

/// Python code gives up the GIL now and then, so it too may never return.
template <class... Arguments>
py::object call(const py::object& function, const Arguments&... arguments) {
    const py::tuple tuple = py::make_tuple(arguments...);
    PyObject* result = or_sleep([&] { return PyObject_CallObject(function.ptr(), tuple.ptr()); });
    if (!result) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(result);
}

/// Raises KeyboardInterrupt after Ctrl-C.
inline void check_signals() {
    const WithGil gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

}  // namespace aamd::bindings
