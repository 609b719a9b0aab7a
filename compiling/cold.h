/* Included before each file that mypyc writes. Most of that code handles errors. These
 * declarations let the compiler move it aside, so a packet's way takes fewer cache lines. */
#define COLD __attribute__((cold))

typedef struct _object PyObject;

COLD PyObject *PyErr_Occurred(void);
COLD void PyErr_SetString(PyObject *, const char *);
COLD void CPyError_OutOfMemory(void);
COLD void CPy_TypeError(const char *, PyObject *);
COLD void CPy_AddTraceback(const char *, const char *, int, PyObject *);
COLD void CPy_AttributeError(const char *, const char *, const char *, const char *, int,
                             PyObject *);
COLD void CPy_TypeErrorTraceback(const char *, const char *, int, PyObject *, const char *,
                                 PyObject *);
