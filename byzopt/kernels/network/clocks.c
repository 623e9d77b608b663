/* The tables of clocks.h: their memory, their passing from one network to the next, and what the log has of them. */

#include "clocks.h"

int grow(void **items, size_t *room, size_t needed, size_t size) {
    void *larger = needed < PY_SSIZE_T_MAX / 2 / size ? PyMem_Realloc(*items, 2 * needed * size) : NULL;
    if (!larger) return PyErr_NoMemory(), -1;
    *items = larger;
    *room = 2 * needed;
    return 0;
}

int32_t new_parcel(Network *network, int64_t round, double made, double sent) {
    Clocks *clocks = network->clocks;
    if (clocks->parcels.count >= INT32_MAX || clocks->flights.count >= INT32_MAX / 2) return PyErr_NoMemory(), -1;
    if (MAKE_ROOM(clocks->parcels, 1) || MAKE_ROOM(clocks->values, network->width)) return -1;
    const int32_t parcel = clocks->free_parcels.count ? clocks->free_parcels.items[--clocks->free_parcels.count]
                                                      : (int32_t)clocks->parcels.count++;
    clocks->values.count = clocks->parcels.count * network->width;
    clocks->parcels.items[parcel] = (Parcel){round, 0, clocks->serial++, made, sent, NONE, NONE, NONE, 0, 0};
    return parcel;
}

/* Free the parcels and flights that no arc and no event has, as between ticks. */
static int sweep(Network *network) {
    Clocks *clocks = network->clocks;
    Parcel *parcels = clocks->parcels.items;
    Flight *flights = clocks->flights.items;
    uint8_t *is_flying = allocate(clocks->flights.count, 1);
    clocks->free_parcels.count = 0;
    if (!is_flying || MAKE_ROOM(clocks->free_parcels, clocks->parcels.count)) return PyMem_Free(is_flying), -1;
    for (size_t i = 0; i < clocks->sendings.count; i++) parcels[clocks->sendings.items[i].parcel].is_used = 1;
    for (const Inbox *inbox = clocks->inboxes; inbox < clocks->inboxes + network->first[network->n]; inbox++) {
        if (inbox->held != NONE) parcels[inbox->held].is_used = 1;
        if (inbox->flipped != NONE) parcels[inbox->flipped].is_used = 1;
        for (int32_t i = inbox->flights; i != NONE; i = flights[i].next) {
            Parcel *parcel = &parcels[flights[i].parcel];
            is_flying[i] = parcel->is_used = 1;
            if (parcel->source != NONE) parcels[parcel->source].is_used = 1;
        }
    }
    for (int32_t i = (int32_t)clocks->parcels.count; i--; parcels[i].is_used = 0)
        if (!parcels[i].is_used) clocks->free_parcels.items[clocks->free_parcels.count++] = i;
    clocks->free_flights = NONE;
    for (int32_t i = (int32_t)clocks->flights.count; i--;)
        if (!is_flying[i]) flights[i].next = clocks->free_flights, clocks->free_flights = i;
    clocks->next_sweep = clocks->serial + 4 * (int64_t)(clocks->parcels.count - clocks->free_parcels.count);
    PyMem_Free(is_flying);
    return 0;
}

int end_tick(Network *network) {
    Clocks *clocks = network->clocks;
    for (Clock *clock = clocks->nodes.items; clock < clocks->nodes.items + network->n; clock++) {
        clocks->age_sum += clock->age_sum;
        clock->age_sum = 0;
    }
    return clocks->serial > clocks->next_sweep ? sweep(network) : 0;
}

int follow_network(Network *network, const Timing *timings, size_t queues) {
    Clocks *clocks = network->clocks;
    const size_t n = network->n, arcs = network->first[n];
    if (!clocks->flights.count) clocks->free_flights = NONE;
    if (queues > clocks->queue_count) {
        double *more = allocate(queues, sizeof *more);
        if (!more) return -1;
        if (clocks->queues) memcpy(more, clocks->queues, clocks->queue_count * sizeof *more);
        PyMem_Free(clocks->queues);
        clocks->queues = more, clocks->queue_count = queues;
    }
    void *stale[] = {clocks->old_inboxes, clocks->ready, (void *)clocks->turn_of, clocks->ages, clocks->mishaps};
    for (size_t i = 0; i < sizeof stale / sizeof *stale; i++) PyMem_Free(stale[i]);
    clocks->old_inboxes = clocks->inboxes;
    clocks->inboxes = allocate(arcs, sizeof(Inbox));
    clocks->mishaps = allocate(arcs, sizeof(Mishaps));
    clocks->ready = allocate(n, sizeof(int32_t));
    clocks->turn_of = allocate(n, sizeof(Turn *));
    clocks->ages = allocate(arcs, sizeof(double));
    if (PyErr_Occurred() || MAKE_ROOM(clocks->nodes, n - clocks->nodes.count)) return -1;
    while (clocks->nodes.count < n) clocks->nodes.items[clocks->nodes.count++] = (Clock){.update = 0};
    for (int32_t number = 0; number < network->n; number++) {
        Clock *clock = &clocks->nodes.items[number];
        clock->timing = timings[number];
        if (!(clock->timing.period > 0)) return misfit();
        clock->liar = NULL;
        clock->hears_liars = 0;
        clocks->has_quorum |= clock->timing.accept == QUORUM;
        for (int32_t arc = network->first[number]; arc < network->first[number + 1]; arc++) {
            clocks->inboxes[arc] = (Inbox){.newest = -1, .flights = NONE, .held = NONE, .flipped = NONE, .receiver = number, .is_new = 1};
            clock->hears_liars |= network->links[arc].post >= 0;
        }
    }
    for (const Liar *liar = network->liars; liar < network->liars + network->liar_count; liar++)
        clocks->nodes.items[liar->number].liar = liar;
    clocks->has_changed = 1;
    return 0;
}

/* What was on its way goes with the sender's process. The value that the receiver holds stays. */
void carry_inbox(Network *network, int32_t arc, int32_t before, int same_sender) {
    Inbox *inbox = &network->clocks->inboxes[arc];
    const Inbox *old = &network->clocks->old_inboxes[before];
    if (same_sender) *inbox = *old;
    inbox->held = old->held;
}

void free_clocks(Clocks *clocks) {
    if (!clocks) return;
    void *owned[] = {clocks->nodes.items,    clocks->inboxes,       clocks->old_inboxes,      clocks->sendings.items,
                     clocks->deferred.items, clocks->updates.items, clocks->parcels.items,    clocks->values.items,
                     clocks->flights.items,  clocks->queues,        clocks->free_parcels.items, clocks->turns.items,
                     clocks->offers.items,   clocks->ready,         clocks->level_ends.items, clocks->by_level.items,
                     clocks->ages,           clocks->times.bytes,   (void *)clocks->turn_of,  clocks->mishaps,
                     clocks};
    for (size_t i = 0; i < sizeof owned / sizeof *owned; i++) PyMem_Free(owned[i]);
}

/* Whether a waiting node can still get an arc's value, if the nodes that are `stuck` never update. */
static int may_come(const Network *network, int32_t arc, const uint8_t *stuck) {
    const Clocks *clocks = network->clocks;
    const Inbox *inbox = &clocks->inboxes[arc];
    const int32_t sender = network->senders[arc];
    const int64_t update = clocks->nodes.items[inbox->receiver].update;
    if (clocks->nodes.items[sender].liar) return inbox->told == ARRIVES;
    for (int32_t i = inbox->flights; i != NONE; i = clocks->flights.items[i].next)
        if (isnan(clocks->flights.items[i].arrives) || clocks->parcels.items[clocks->flights.items[i].parcel].round == update) return 1;
    return network->roles[sender] == HONEST && clocks->nodes.items[sender].update < update && !stuck[sender];
}

static int count_lacking(const Network *network, int32_t number, const uint8_t *stuck) {
    int count = 0;
    for (int32_t arc = network->first[number]; arc < network->first[number + 1]; arc++) count += !may_come(network, arc, stuck);
    return count;
}

/* `Plan.blocked`. */
static int pack_blocked(Network *network, Packer *packer) {
    uint8_t *stuck = network->whole;
    Py_ssize_t count = 0;
    for (int32_t number = 0; number < network->n; number++) count += stuck[number] = (uint8_t)network->clocks->nodes.items[number].is_waiting;
    for (Py_ssize_t before = 0; count && count != before;) {
        before = count;
        for (int32_t number = 0; number < network->n; number++)
            if (stuck[number] && count_lacking(network, number, stuck) <= network->beta) stuck[number] = 0, count--;
    }
    pack_array_head(packer, count);
    for (int32_t number = 0; count && number < network->n; number++) {
        if (!stuck[number]) continue;
        if (pack_more(packer, 4 + network->first[number + 1] - network->first[number])) return -1;
        pack_array_head(packer, 2);
        pack_integer(packer, number);
        pack_array_head(packer, count_lacking(network, number, stuck));
        for (int32_t arc = network->first[number]; arc < network->first[number + 1]; arc++)
            if (!may_come(network, arc, stuck)) pack_integer(packer, network->senders[arc]);
    }
    return 0;
}

/* The arcs that did not simply deliver what their sender sent. */
static int pack_traffic(Network *network, Packer *packer) {
    Clocks *clocks = network->clocks;
    const int32_t arcs = network->first[network->n];
    if (MAKE_ROOM(clocks->offers, arcs)) return -1;
    int32_t *noted = clocks->offers.items, count = 0;
    for (int32_t arc = 0; arc < arcs; arc++) {
        const Inbox *inbox = &clocks->inboxes[arc];
        const int64_t usual = network->roles[inbox->receiver] == HONEST ? clocks->nodes.items[network->senders[arc]].sends : 0;
        if (inbox->sent != usual || inbox->has_mishaps) noted[count++] = arc;
    }
    if (pack_more(packer, 1 + 8 * (size_t)count)) return -1;
    pack_array_head(packer, count);
    for (int32_t i = 0; i < count; i++) {
        const Inbox *inbox = &clocks->inboxes[noted[i]];
        const Mishaps *mishaps = mishaps_of(clocks, noted[i]);
        const int32_t fields[] = {network->senders[noted[i]], inbox->receiver,   inbox->sent,       mishaps->dropped,
                                  mishaps->late,              mishaps->rejected, mishaps->corrupted};
        pack_array_head(packer, 7);
        for (int field = 0; field < 7; field++) pack_integer(packer, fields[field]);
    }
    return 0;
}

PyObject *packed_times(Network *network) {
    Clocks *clocks = network->clocks;
    const Clock *const first = clocks->nodes.items, *const end = first + network->n;
    Packer *packer = &clocks->times;
    packer_clear(packer);
    if (pack_more(packer, network->n + 5)) return NULL;
    pack_array_head(packer, network->n);
    for (const Clock *clock = first; clock < end; clock++) pack_integer(packer, clock->updates);
    pack_double(packer, clocks->age_sum);
    pack_integer(packer, clocks->age_count);
    pack_double(packer, clocks->oldest);
    if (pack_blocked(network, packer) || pack_traffic(network, packer) || pack_more(packer, network->n + 1)) return NULL;
    pack_array_head(packer, network->n);
    for (const Clock *clock = first; clock < end; clock++) pack_integer(packer, clock->sends);
    packer->items = 7;
    return packed(packer);
}
