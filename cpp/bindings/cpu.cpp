#include <Python.h>

// Says whether the AVX2 build can run. It is a module of its own so that asking loads neither
// build, and uses Python's own interface since pybind11 would take seconds to compile.
PyMODINIT_FUNC PyInit__cpu() {  // NOLINT(bugprone-reserved-identifier)
    static PyModuleDef definition{PyModuleDef_HEAD_INIT, "_cpu", nullptr, -1};
    bool runs_avx2 = false;
#ifdef AAMD_HAS_AVX2_BUILD
    // These also check that the operating system saves the AVX registers.
    __builtin_cpu_init();
    runs_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
    PyObject* module = PyModule_Create(&definition);
    if (module && PyModule_AddObjectRef(module, "runs_avx2", runs_avx2 ? Py_True : Py_False) < 0)
        Py_CLEAR(module);
#ifdef Py_GIL_DISABLED
    if (module && PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED) < 0) Py_CLEAR(module);
#endif
    return module;
}
