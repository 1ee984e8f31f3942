/* The Python module delay_ranging._kernels. It needs no NumPy headers, so it suits any NumPy. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernels.h"

enum { MOST_ARGUMENTS = 16 };

/* A letter of `kinds` for each argument: n for a number, d for doubles, z for complex doubles, and
 * D for doubles that are written. */
static PyObject *call(ptrdiff_t (*kernel)(const Argument *), const char *kinds,
                      PyObject *const *given, Py_ssize_t count) {
  Py_buffer views[MOST_ARGUMENTS];
  Argument arguments[MOST_ARGUMENTS] = {{0}};
  int held = 0;
  PyObject *result = NULL;
  if (count != (Py_ssize_t)strlen(kinds)) {
    return PyErr_Format(PyExc_TypeError, "takes the arguments %s", kinds);
  }
  for (int k = 0; k < count; k++) {
    if (kinds[k] == 'n') {
      arguments[k].number = PyFloat_AsDouble(given[k]);
      if (PyErr_Occurred()) goto release;
      continue;
    }
    int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (kinds[k] == 'D' ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(given[k], &views[held], flags)) goto release;
    const Py_buffer *view = &views[held++];
    if (strcmp(view->format, kinds[k] == 'z' ? "Zd" : "d")) {
      PyErr_Format(PyExc_TypeError, "argument %d has the type %s", k, view->format);
      goto release;
    }
    arguments[k].data = view->buf;
    arguments[k].size = view->len / view->itemsize;
  }
  ptrdiff_t status = kernel(arguments);
  if (status == OUT_OF_MEMORY) {
    PyErr_NoMemory();
  } else if (status == WRONG_SIZE) {
    PyErr_SetString(PyExc_ValueError, "the arrays' sizes do not agree");
  } else {
    result = PyLong_FromSsize_t(status);
  }
release:
  while (held) PyBuffer_Release(&views[--held]);
  return result;
}

#define WRAP(name, kinds)                                                                   \
  static PyObject *call_##name(PyObject *module, PyObject *const *given, Py_ssize_t count) { \
    (void)module;                                                                           \
    return call(name, kinds, given, count);                                                 \
  }
#define METHOD(name) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL}

WRAP(frame_likelihood, "dddddddDD")
WRAP(beacon_shifts, "dddD")
WRAP(fit_paths, "dzdzdnnnD")
WRAP(noise_power, "dzD")
WRAP(quadrature_prior, "dddnD")
WRAP(quadrature_points, "ddD")
WRAP(quadrature_posterior, "DddnnnDD")

static PyMethodDef methods[] = {
    METHOD(frame_likelihood), METHOD(beacon_shifts), METHOD(fit_paths), METHOD(noise_power),
    METHOD(quadrature_prior), METHOD(quadrature_points), METHOD(quadrature_posterior),
    {NULL, NULL, 0, NULL}};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "delay_ranging._kernels", .m_methods = methods};

PyMODINIT_FUNC PyInit__kernels(void) { return PyModule_Create(&definition); }
