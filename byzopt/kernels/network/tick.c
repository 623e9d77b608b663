/* One tick of every agent: node/agent.py's plain default, compiled. */

#include "network.h"

#include <time.h>

/* Within a long tick, Ctrl-C and other threads get their turn this often. */
#define ATTEND_SECONDS 0.02
/* The clock is read after about this much work, counted as values squared times the dimension. A rule may cost
 * far more than that, but not on so few values. */
enum { WORK_BETWEEN_LOOKS = 2048 };

double seconds_now(void) {
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + 1e-9 * now.tv_nsec;
}

static int attend(Network *network) {
    const double now = seconds_now();
    if (fabs(now - network->attended) < ATTEND_SECONDS) return 0;
    network->attended = now;
    PyEval_RestoreThread(PyEval_SaveThread());
    return PyErr_CheckSignals();
}

int take_row(const Network *network, PyObject *result, double *row) {
    char *bytes;
    Py_ssize_t size;
    int status = result ? PyBytes_AsStringAndSize(result, &bytes, &size) : -1;
    if (!status && size != network->d * (Py_ssize_t)sizeof *row) {
        PyErr_SetString(PyExc_ValueError, "a value does not fit the dimension");
        status = -1;
    }
    if (!status) memcpy(row, bytes, size);
    Py_XDECREF(result);
    return status;
}

int reserve_scratch(Network *network, Py_ssize_t size) {
    if (size <= network->scratch_size) return 0;
    PyMem_Free(network->scratch);
    network->scratch = PyMem_Calloc(size, sizeof(double));
    network->scratch_size = network->scratch ? size : 0;
    return network->scratch ? 0 : (PyErr_NoMemory(), -1);
}

INLINE void copy_row(double *to, const double *from, ptrdiff_t d) {
    if (d == 2) memcpy(to, from, 2 * sizeof *to);
    else memcpy(to, from, d * sizeof *to);
}

/* Fill `rows` with the values that a node is to mix, and return how many there are, or -1. */
INLINE int listen_to_links(Network *network, int32_t number, const double *own) {
    const ptrdiff_t d = network->d;
    const int32_t first = network->first[number], end = network->first[number + 1];
    const int faultless = !network->max_age && (!network->fault_count ||
                                                network->links[first].first_fault == network->links[end].first_fault);
    const double **rows = network->rows;
    int count = 0;
    for (int32_t arc = first; arc < end; arc++) {
        const int32_t sender = network->senders[arc];
        if (faultless && network->plain[sender]) {
            rows[count++] = network->states + sender * d;
            continue;
        }
        Settled settled;
        if (settle(network, arc, network->changed + (network->fault_count ? count * d : 0), &settled)) return -1;
        if (settled.value || !network->drops_missing) rows[count++] = settled.value ? settled.value : own;
        if (network->logging && (settled.fate != DELIVERED || settled.surplus)) {
            const int64_t note[] = {number, sender, settled.fate, settled.age, settled.surplus};
            if (pack_item(&network->notes, 5, 0)) return -1;
            for (int i = 0; i < 5; i++) pack_integer(&network->notes, note[i]);
        }
    }
    return count;
}

static int find_mixer(Network *network, int32_t number, int count) {
    PyObject *found = PyObject_CallMethod(network->python, "kernel", "iLi", number, (long long)network->tick, count);
    if (!found) return -1;
    const Mixer *mixer = (const Mixer *)found;
    if (!is_mixer(found) || mixer->shape.m != count || mixer->shape.d != network->d) {
        Py_DECREF(found);
        found = Py_NewRef(Py_None);
    } else if (reserve_scratch(network, mixer->scratch_size)) {
        Py_DECREF(found);
        return -1;
    }
    network->mixers[count] = found;
    return 0;
}

static int mix_in_python(Network *network, int32_t number, const double *own, int count, double *mixed) {
    const Py_ssize_t row_size = network->d * (Py_ssize_t)sizeof(double);
    PyObject *rows = PyBytes_FromStringAndSize(NULL, count * row_size);
    if (!rows) return -1;
    for (int i = 0; i < count; i++) memcpy(PyBytes_AsString(rows) + i * row_size, network->rows[i], row_size);
    PyObject *result = PyObject_CallMethod(network->python, "mix", "iLy#N", number, (long long)network->tick,
                                           (const char *)own, row_size, rows);
    return take_row(network, result, mixed);
}

INLINE int mix(Network *network, int32_t number, const double *own, int count, double *mixed) {
    if (count < network->needs || (network->drops_missing && !count)) {
        copy_row(mixed, own, network->d);
        return 0;
    }
    if (!network->mixers[count] && find_mixer(network, number, count)) return -1;
    if (network->mixers[count] != Py_None) {
        const Mixer *mixer = (const Mixer *)network->mixers[count];
        if (mixer->rule->mix(&mixer->shape, own, network->rows, network->scratch, mixed) == MIXED) return 0;
    }
    return mix_in_python(network, number, own, count, mixed);
}

INLINE int descend(Network *network, int32_t number, const double *mixed, double step, double *next) {
    const ptrdiff_t d = network->d;
    const int64_t index = network->nodes[number].objective;
    if (index >= 0) {
        const Objective *objective = &network->objectives[index];
        const ObjectiveCall call = {objective->plan, d, network->hypot, network->scratch};
        const int outcome = step_down(objective->kernel, &call, mixed, step, next);
        if (outcome == FLAT) copy_row(next, mixed, d);
        if (outcome != DECLINED) return outcome == FAILED ? -1 : 0;
    }
    PyObject *result = PyObject_CallMethod(network->python, "descend", "iLy#", number, (long long)network->tick,
                                           (const char *)mixed, d * (Py_ssize_t)sizeof(double));
    return take_row(network, result, next);
}

INLINE int is_finite_row(const double *row, ptrdiff_t d) {
    return d == 2 ? isfinite(row[0]) && isfinite(row[1]) : all_finite(row, d);
}

/* Mark who is heard without more ado and who updates, and have the liars speak. */
static int begin_tick(Network *network) {
    int honest_finite = 1;
    for (Py_ssize_t i = 0; i < network->n; i++) {
        const Node *node = &network->nodes[i];
        const int finite = is_finite_row(network->states + i * network->d, network->d);
        const int due = node->every == 1 || (node->every && network->tick % node->every == 0);
        network->finite[i] = (uint8_t)finite;
        network->plain[i] = node->role == HONEST && !node->mute && finite;
        network->logged_roles[i] = (uint8_t)(node->role + (due && node->role <= BYZANTINE ? UPDATED : 0));
        if (node->role == HONEST && !finite) honest_finite = 0;
    }
    packer_clear(&network->notes);
    packer_clear(&network->told);
    for (const Liar *liar = network->liars; liar < network->liars + network->liar_count; liar++) {
        if (is_lying(liar, network->tick)) network->logged_roles[liar->number] = BYZANTINE;
        if (speak(network, liar, honest_finite)) return -1;
    }
    draw_for_faults(network);
    return 0;
}

/* Write the next states to `next`. Returns how many nodes updated, or -1. */
int run_tick(Network *network, double step) {
    const ptrdiff_t d = network->d;
    int updated = 0;
    double work = 0;
    if (begin_tick(network)) return -1;
    for (int32_t number = 0; number < network->n; number++) {
        const double *own = network->states + number * d;
        double *next = network->next + number * d;
        if (network->logged_roles[number] < UPDATED) {
            copy_row(next, own, d);
            continue;
        }
        double *mixed = network->mixed + updated++ * d;
        const int count = listen_to_links(network, number, own);
        if (count < 0) return -1;
        /* A state that has overflowed stays as it is, for the results to show. */
        if (!network->finite[number]) copy_row(mixed, own, d);
        else if (mix(network, number, own, count, mixed)) return -1;
        if (!is_finite_row(mixed, d)) copy_row(next, mixed, d);
        else if (descend(network, number, mixed, step, next)) return -1;
        if ((work += (double)count * count * d) > WORK_BETWEEN_LOOKS) {
            work = 0;
            if (attend(network)) return -1;
        }
    }
    return updated;
}
