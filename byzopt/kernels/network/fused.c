/* Update agents without Python, by the operations that coordinator/engines/compiled/tracing.py has recorded.
 *
 * Each operation is done for a group of agents at once, and leaves a row for each in a register of its own. The rows
 * for which a kernel is missing, or declines, are left to Python, as they are in a batch. */

#include "clocks.h"

/* The doubles in a register, unless one row has more. A group's registers then stay in the processor's cache. */
enum { REGISTER_SIZE = 4096 };

typedef struct {
    const int32_t *numbers;
    Py_ssize_t count;
} Group;

int read_operations(Network *self, Py_ssize_t tail) {
    const Py_ssize_t row = self->d * (Py_ssize_t)sizeof(double), front = self->front * (Py_ssize_t)sizeof(double);
    for (Py_ssize_t i = 0; i < self->operation_count; i++) {
        const Operation *each = &self->operations[i];
        const int reads = each->code == ADD || each->code == SUBTRACT ? 2 : each->code == STORE || each->code > FILTER;
        int sound = each->code >= LOAD && each->code <= STEP;
        sound &= (reads < 1 || (uint64_t)each->first < (uint64_t)i) && (reads < 2 || (uint64_t)each->second < (uint64_t)i);
        if (each->code == LOAD || each->code == STORE) sound &= each->second >= 0 && each->second <= front + tail - row;
        if (each->code == MIX || each->code == FILTER) sound &= each->second >= 0 && each->second <= self->width - self->d;
        if (!sound) return misfit();
    }
    self->group_size = self->d < REGISTER_SIZE ? REGISTER_SIZE / self->d : 1;
    if (self->group_size > self->n) self->group_size = self->n;
    self->is_plain = !tail;
    self->registers = allocate(self->operation_count * self->group_size, row);
    self->left = allocate(self->operation_count ? self->group_size : 0, sizeof *self->left);
    return PyErr_Occurred() ? -1 : 0;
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

/* What one agent is about to mix. `weights` is NULL if they are equal. */
typedef struct {
    const double *own, *const *rows, *weights;
    int count;
} Neighbourhood;

static int mix_in_python(Network *network, int32_t number, int64_t call, Neighbourhood heard, double *mixed) {
    const Py_ssize_t row_size = network->d * (Py_ssize_t)sizeof(double);
    PyObject *rows = PyBytes_FromStringAndSize(NULL, heard.count * row_size);
    if (!rows) return -1;
    for (int i = 0; i < heard.count; i++) memcpy(PyBytes_AsString(rows) + i * row_size, heard.rows[i], row_size);
    PyObject *result = PyObject_CallMethod(network->python, "mix", "iLLy#Ny#", number, (long long)network->tick, (long long)call,
                                           (const char *)heard.own, row_size, rows, (const char *)heard.weights,
                                           heard.count * (Py_ssize_t)sizeof(double));
    return take_doubles(result, mixed, network->d);
}

/* batch_view.kept_weights. */
static const double *kept_weights(Network *network, Neighbourhood all) {
    double *kept = network->kept_weights;
    int count = 0;
    for (int i = 0; i < all.count; i++)
        if (all.rows[i]) kept[count++] = all.weights[i];
    const double total = pairwise_sum(kept, count, 1) + greater(1 - pairwise_sum(all.weights, all.count, 1), 0);
    for (int i = 0; total && i < count; i++) kept[i] /= total;
    return kept;
}

/* The part that begins `start` doubles into each message. */
INLINE Neighbourhood neighbourhood_of(Network *network, int32_t number, ptrdiff_t start) {
    const int32_t first = network->first[number];
    const double *own = message_of(network, number) + start, *const *values = network->values + first, **rows = network->rows;
    const Neighbourhood all = {own, values, network->weights ? network->weights + first : NULL, network->first[number + 1] - first};
    if (network->whole[number] && !start) return all;
    Neighbourhood heard = {own, rows, all.weights, 0};
    if (network->whole[number]) {
        for (; heard.count < all.count; heard.count++) rows[heard.count] = values[heard.count] + start;
        return heard;
    }
    for (int i = 0; i < all.count; i++)
        if (values[i] || !network->drops_missing) rows[heard.count++] = values[i] ? values[i] + start : own;
    if (all.weights && network->drops_missing) heard.weights = kept_weights(network, all);
    return heard;
}

static int mix(Network *network, Group group, const Operation *operation, double *mixed) {
    const ptrdiff_t d = network->d;
    /* With no values, only the plain default asks its rule, and only if none were dropped. */
    const Py_ssize_t needs = network->needs ? network->needs : network->drops_missing || !network->is_plain;
    for (Py_ssize_t i = 0; i < group.count; i++, mixed += d) {
        const int32_t number = group.numbers[i];
        const Neighbourhood heard = neighbourhood_of(network, number, operation->second);
        const int is_finite = network->finite[number] || all_finite(heard.own, d);
        if (operation->code == MIX && (heard.count < needs || !is_finite)) {
            copy_doubles(mixed, heard.own, d);
            continue;
        }
        if (!network->mixers[heard.count] && find_mixer(network, number, heard.count)) return -1;
        const Mixer *mixer = (const Mixer *)network->mixers[heard.count];
        int outcome = DECLINED;
        if ((PyObject *)mixer != Py_None && is_finite) {
            Shape shape = mixer->shape;
            shape.weights = heard.weights;
            outcome = mixer->rule->mix(&shape, heard.own, heard.rows, network->scratch, mixed);
        }
        if (outcome != MIXED && mix_in_python(network, number, operation->first, heard, mixed)) return -1;
        if (count_work(&network->attention, heard.count, d)) return -1;
    }
    return 0;
}

/* Have Python find the rows of `to` whose places are `left`. */
static int apply_in_python(Network *network, Group group, const char *method, Py_ssize_t left, const double *from, double *to) {
    const ptrdiff_t d = network->d;
    PyObject *numbers = PyBytes_FromStringAndSize(NULL, left * (Py_ssize_t)sizeof(int32_t));
    PyObject *points = numbers ? PyByteArray_FromStringAndSize(NULL, left * d * (Py_ssize_t)sizeof(double)) : NULL;
    if (!points) return Py_XDECREF(numbers), -1;
    int32_t *number = (int32_t *)PyBytes_AsString(numbers);
    double *rows = (double *)PyByteArray_AsString(points);
    for (Py_ssize_t i = 0; i < left; i++) {
        number[i] = group.numbers[network->left[i]];
        copy_doubles(rows + i * d, from + network->left[i] * d, d);
    }
    PyObject *result = PyObject_CallMethod(network->python, "apply", "sLNO", method, (long long)network->tick, numbers, points);
    const int status = take_doubles(result, rows, left * d);
    for (Py_ssize_t i = 0; !status && i < left; i++) copy_doubles(to + network->left[i] * d, rows + i * d, d);
    Py_DECREF(points);
    return status;
}

/* Each agent's subgradient at its row of `from`, or the constraint's nearest point to it. */
static int apply(Network *network, Group group, int64_t code, const double *from, double *to) {
    const ptrdiff_t d = network->d;
    Py_ssize_t left = 0;
    for (Py_ssize_t i = 0; i < group.count; i++) {
        const int64_t index = code == PROJECT ? network->constraint : network->nodes[group.numbers[i]].objective;
        int outcome = DECLINED;
        if (index >= 0) {
            const Objective *objective = &network->objectives[index];
            const ObjectiveCall call = {objective->plan, d, network->hypot, network->scratch};
            outcome = call_kernel(objective->kernel, &call, from + i * d, to + i * d);
        }
        if (outcome == FAILED) return -1;
        if (outcome == DECLINED) network->left[left++] = (int32_t)i;
    }
    return left ? apply_in_python(network, group, code == PROJECT ? "project" : "gradient", left, from, to) : 0;
}

/* Multiply by the step size of this update, or of one that is `ahead`. */
static int scale_by_step(Network *network, Group group, int64_t ahead, const double *from, double *to) {
    const ptrdiff_t run = network->clocks ? network->d : group.count * network->d;
    for (Py_ssize_t i = 0; i < (network->clocks ? group.count : 1); i++) {
        const int64_t update = network->clocks ? network->clocks->turn_of[group.numbers[i]]->update : network->tick;
        double step;
        if (step_for(network, update + ahead, &step)) return -1;
        for (ptrdiff_t j = i * run; j < (i + 1) * run; j++) to[j] = step * from[j];
    }
    return 0;
}

/* The log has the mix of x. The plain default takes no step from one that has overflowed. */
static void keep_mixed(Network *network, Group group, const double *mixed) {
    const ptrdiff_t d = network->d;
    const int may_overflow = network->is_plain && mixed && !all_finite(mixed, group.count * d);
    for (Py_ssize_t i = 0; i < group.count; i++) {
        double *kept = network->mixed + group.numbers[i] * d;
        if (mixed) copy_doubles(kept, mixed + i * d, d);
        for (ptrdiff_t j = 0; !mixed && j < d; j++) kept[j] = fabs(NAN);
        if (may_overflow && !all_finite(kept, d)) copy_doubles(network->next + group.numbers[i] * network->front, kept, d);
    }
}

static int update_group(Network *network, Group group) {
    const ptrdiff_t size = group.count * network->d, row = network->d * (ptrdiff_t)sizeof(double);
    const double *mixed = NULL;
    for (Py_ssize_t i = 0; i < network->operation_count; i++) {
        const Operation *each = &network->operations[i];
        double *const registers = network->registers, *to = registers + i * size;
        int status = 0;
        switch (each->code) {
        case LOAD:
            status = copy_entry(network, network->states, group.numbers, group.count, each->second, (char *)to, row, 0);
            break;
        case STORE:
            to = registers + each->first * size;
            status = copy_entry(network, network->next, group.numbers, group.count, each->second, (char *)to, row, 1);
            break;
        case MIX:
        case FILTER:
            status = mix(network, group, each, to);
            if (each->code == MIX && !mixed && !each->second && network->width == network->front) mixed = to;
            break;
        case GRADIENT:
        case PROJECT:
            status = apply(network, group, each->code, registers + each->first * size, to);
            break;
        case STEP:
            status = scale_by_step(network, group, each->second, registers + each->first * size, to);
            break;
        case SCALE:
            for (ptrdiff_t j = 0, first = each->first * size; j < size; j++) to[j] = each->factor * registers[first + j];
            break;
        default: {
            const double *a = registers + each->first * size, *b = registers + each->second * size;
            if (each->code == ADD)
                for (ptrdiff_t j = 0; j < size; j++) to[j] = a[j] + b[j];
            else
                for (ptrdiff_t j = 0; j < size; j++) to[j] = a[j] - b[j];
        }
        }
        if (status) return -1;
    }
    keep_mixed(network, group, mixed);
    return 0;
}

int update_fused(Network *network, const int32_t *numbers, Py_ssize_t count) {
    for (Py_ssize_t done = 0; done < count; done += network->group_size)
        if (update_group(network, (Group){numbers + done, count - done < network->group_size ? count - done : network->group_size}))
            return -1;
    return 0;
}
