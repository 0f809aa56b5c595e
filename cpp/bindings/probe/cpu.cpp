// gammatwo._cpu: what the processor supports. Built with baseline flags, so it runs anywhere.
#include <Python.h>

namespace {

PyObject* has_avx2_fma(PyObject* /*module*/, PyObject* /*unused*/) {
#if defined(__x86_64__)
  return PyBool_FromLong(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"));
#else
  Py_RETURN_FALSE;
#endif
}

PyMethodDef methods[] = {{"has_avx2_fma", has_avx2_fma, METH_NOARGS, nullptr}, {}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

// NOLINTNEXTLINE(bugprone-reserved-identifier): Python fixes this name.
PyMODINIT_FUNC PyInit__cpu() { return PyModule_Create(&definition); }
