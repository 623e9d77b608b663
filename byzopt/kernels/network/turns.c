/* node/turns.py, compiled: the updates that the timetable has planned are made, a level at a time. */

#include "clocks.h"

/* NULL is a message that holds no valid value. */
void fill_parcel(Network *network, int32_t parcel, const double *value) {
    network->clocks->parcels.items[parcel].is_valid = value && is_finite_row(value, network->width);
    if (value) copy_doubles(value_of(network, parcel), value, network->width);
}

int fill_parcels(Network *network, int32_t number, int32_t parcel) {
    Clocks *clocks = network->clocks;
    const Parcel *parcels = clocks->parcels.items;
    int64_t count = network->nodes[number].receivers;
    fill_parcel(network, parcel, message_of(network, number));
    if (network->addressed) {
        /* A batch posts its messages as it updates. */
        if (network->outboxes[number].tick < 0 && ask_for_messages(network, &number, 1, parcels[parcel].round)) return -1;
        for (int32_t each = parcels[parcel].next; each != NONE; each = parcels[each].next)
            fill_parcel(network, each, honest_post(network, parcels[each].arc, 0).value);
        count = network->outboxes[number].count;
    }
    /* As in lockstep, a message that is made as a tick ends counts in the next. */
    const int is_next = parcels[parcel].made >= (network->tick + 1) * network->deadline;
    *(is_next ? &clocks->nodes.items[number].owed : &network->sent) += network->nodes[number].mute ? 0 : count;
    return 0;
}

/* Flip a corrupted parcel's bits into its source's value. Returns whether that is valid. */
static int corrupt_parcel(Network *network, int32_t parcel) {
    const Parcel *parcels = network->clocks->parcels.items;
    const int32_t source = parcels[parcel].source;
    if (source == NONE || !parcels[source].is_valid) return 0;
    uint8_t *to = (uint8_t *)value_of(network, parcel);
    for (size_t i = 0; i < network->width * sizeof(double); i++) to[i] ^= ((const uint8_t *)value_of(network, source))[i];
    return all_finite(value_of(network, parcel), network->width);
}

int take_offers(Network *network, int32_t number, const double **values) {
    Clocks *clocks = network->clocks;
    Clock *clock = &clocks->nodes.items[number];
    const Turn *turn = clocks->turn_of[number];
    const Parcel *parcels = clocks->parcels.items;
    const int32_t *offer = clocks->offers.items + turn->first_offer, first = network->first[number], end = network->first[number + 1];
    const int holds = clock->timing.accept == NEWEST;
    const double now = turn->time, expiry = clock->timing.expiry;
    double age_sum = clock->age_sum, oldest = clocks->oldest;
    int missing = 0;
    for (int32_t arc = first; arc < end; arc++, offer++) {
        Inbox *inbox = &clocks->inboxes[arc];
        if (*offer != NONE && (parcels[*offer].is_valid || corrupt_parcel(network, *offer))) inbox->held = *offer;
        const int32_t held = inbox->held;
        const double age = held == NONE ? 0 : now - parcels[held].sent;
        if (held != NONE && (holds ? age <= expiry : held == *offer)) {
            *values++ = value_of(network, held);
            age_sum += clocks->ages[arc] = age;
            oldest = greater(age, oldest);
        } else {
            *values++ = NULL;
            clocks->ages[arc] = INFINITY;
            missing++;
        }
    }
    if (network->roles[number] == HONEST) {
        clock->age_sum = age_sum;
        clocks->oldest = oldest;
        clocks->age_count += end - first - missing;
    }
    return missing;
}

/* None of these turns reads what another makes, and no two are of one node. */
static int take_level(Network *network, Turn *const *turns, Py_ssize_t count) {
    Clocks *clocks = network->clocks;
    for (Py_ssize_t i = 0; i < count; i++) {
        Turn *turn = turns[i];
        clocks->turn_of[network->due[i] = turn->node] = turn;
        clocks->nodes.items[turn->node].updates++;
        if (network->addressed) network->outboxes[turn->node].tick = -1;
    }
    if (update_due(network, count)) return -1;
    for (Py_ssize_t i = 0; i < count; i++) {
        const int32_t number = turns[i]->node;
        copy_doubles(network->states + number * network->front, network->next + number * network->front, network->front);
        network->finite[number] = (uint8_t)is_finite_row(message_of(network, number), network->width);
        network->honest_finite &= network->finite[number];
        if (turns[i]->parcel != NONE && fill_parcels(network, number, turns[i]->parcel)) return -1;
        clocks->turn_of[number] = NULL;
    }
    return 0;
}

int take_turns(Network *network) {
    Clocks *clocks = network->clocks;
    const size_t levels = clocks->highest - clocks->taken, count = clocks->turns.count;
    if (MAKE_ROOM(clocks->level_ends, levels + 1) || MAKE_ROOM(clocks->by_level, count)) return -1;
    size_t *ends = memset(clocks->level_ends.items, 0, (levels + 1) * sizeof *ends);
    Turn *turns = clocks->turns.items;
    /* A counting sort. Each level's entry is where it begins, and moves on to where it ends. */
    for (size_t i = 0; i < count; i++) ends[turns[i].level - clocks->taken]++;
    for (size_t level = 0; level < levels; level++) ends[level + 1] += ends[level];
    for (size_t i = 0; i < count; i++) clocks->by_level.items[ends[turns[i].level - clocks->taken - 1]++] = &turns[i];
    for (size_t level = 0, start = 0; level < levels; start = ends[level++])
        if (take_level(network, clocks->by_level.items + start, ends[level] - start)) return -1;
    clocks->taken = clocks->highest;
    clocks->turns.count = clocks->offers.count = 0;
    return 0;
}

static int fill_moments(Network *network, const Py_buffer *given, const Py_buffer *found) {
    const Py_ssize_t count = count_nodes(network, given);
    if (count < 0 || !network->clocks) return misfit();
    const Py_ssize_t columns = found->len / count / (Py_ssize_t)sizeof(double);
    if (!holds_doubles(found, count * columns)) return -1;
    double *row = found->buf;
    for (Py_ssize_t i = 0; i < count; i++, row += columns) {
        const int32_t number = ((const int32_t *)given->buf)[i], first = network->first[number];
        const Turn *turn = network->clocks->turn_of[number];
        if (!turn || (columns != 3 && columns != 3 + network->first[number + 1] - first)) return misfit();
        row[0] = (double)turn->update, row[1] = turn->time;
        if (step_for(network, turn->update, &row[2])) return -1;
        memcpy(row + 3, network->clocks->ages + first, (columns - 3) * sizeof *row);
    }
    return 0;
}

PyObject *load_moments(PyObject *object, PyObject *arguments) {
    Py_buffer numbers, found;
    if (!PyArg_ParseTuple(arguments, "y*w*", &numbers, &found)) return NULL;
    const int failed = fill_moments((Network *)object, &numbers, &found);
    PyBuffer_Release(&numbers);
    PyBuffer_Release(&found);
    return failed ? NULL : Py_BuildValue("");
}
