/* byzopt.kernels._native. _native.pyi lists what it offers. */

#include "module.h"
#include "sorting.h"

void free_instance(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    ((freefunc)PyType_GetSlot(type, Py_tp_free))(self);
    Py_DECREF(type);
}

/* Types are made anew in each interpreter, so one is known by a function that only it has. */
int is_mixer(PyObject *object) {
    for (const PyType_Slot *slot = mixer_spec.slots; slot->slot; slot++)
        if (slot->slot == Py_tp_call) return PyType_GetSlot(Py_TYPE(object), Py_tp_call) == slot->pfunc;
    return 0;
}

static int add_type(PyObject *module, PyType_Spec *spec) {
    PyObject *type = PyType_FromModuleAndSpec(module, spec, NULL);
    int status = type ? PyModule_AddType(module, (PyTypeObject *)type) : -1;
    Py_XDECREF(type);
    return status;
}

static int fill_module(PyObject *module) {
    prepare_sorting();
    return add_type(module, &mixer_spec) ? -1 : add_type(module, &network_spec);
}

static PyModuleDef_Slot slots[] = {{Py_mod_exec, fill_module}, {0, NULL}};
static PyMethodDef functions[] = {
    {"descend", descend_once, METH_VARARGS, NULL}, {"with_same_crc", with_same_crc, METH_O, NULL}, {NULL, NULL, 0, NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = functions, .m_slots = slots};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&definition); }
