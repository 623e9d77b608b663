/* coordinator/clocks/timetable.py, compiled. Its functions have the same names there. */

#include "clocks.h"

INLINE int is_before(const Clocks *clocks, Event a, Event b) {
    int is_first = a.time < b.time;
    if (a.time == b.time && (a.node != b.node || a.parcel == NONE)) is_first = a.node < b.node;
    else if (a.time == b.time) is_first = clocks->parcels.items[a.parcel].serial < clocks->parcels.items[b.parcel].serial;
    return is_first;
}

/* Put an event in the gap at `place`, or nearer the top. */
INLINE void raise_event(const Clocks *clocks, Event *events, size_t place, Event event) {
    for (; place && is_before(clocks, event, events[(place - 1) / 2]); place = (place - 1) / 2) events[place] = events[(place - 1) / 2];
    events[place] = event;
}

static int push(const Clocks *clocks, Heap *heap, double time, int32_t node, int32_t parcel) {
    if (MAKE_ROOM(*heap, 1)) return -1;
    raise_event(clocks, heap->items, heap->count++, (Event){time, node, parcel});
    return 0;
}

static Event pop(const Clocks *clocks, Heap *heap) {
    Event *events = heap->items;
    const Event first = events[0], last = events[--heap->count];
    size_t gap = 0;
    for (size_t child; (child = 2 * gap + 1) < heap->count; gap = child) {
        /* The last event is still there, just past the end. */
        child += (child + 1 < heap->count) & is_before(clocks, events[child + 1], events[child]);
        events[gap] = events[child];
    }
    raise_event(clocks, events, gap, last);
    return first;
}

INLINE double next_time(const Heap *heap) { return heap->count ? heap->items[0].time : INFINITY; }

INLINE double interval_of(const Timing *timing) { return timing->period * (1 + timing->drift / 1e6); }

/* Take the flight that `link` points to out of its list. */
INLINE void land(Clocks *clocks, int32_t *link) {
    const int32_t flight = *link;
    *link = clocks->flights.items[flight].next;
    clocks->flights.items[flight].next = clocks->free_flights;
    clocks->free_flights = flight;
}

/* `flipped` becomes a new parcel if the message is corrupted. */
static int meet_faults(Network *network, int32_t arc, int64_t update, double sent, double *delay, int32_t *flipped) {
    const int fate = travel(network, arc, update, sent, delay);
    if (fate < 0) return -1;
    if (fate == REJECTED) mishaps_of(network->clocks, arc)->rejected++;
    else if (*delay == INFINITY) mishaps_of(network->clocks, arc)->dropped++;
    if (fate != CORRUPTED) return 0;
    mishaps_of(network->clocks, arc)->corrupted++;
    if ((*flipped = new_parcel(network, update, 0, sent)) < 0) return -1;
    copy_doubles(value_of(network, *flipped), network->changed + network->links[arc].changed * network->width, network->width);
    return 0;
}

INLINE int delay_on(Network *network, int32_t arc, int64_t update, double sent, double *delay, int32_t *flipped) {
    network->clocks->inboxes[arc].sent++;
    *delay = 0, *flipped = NONE;
    if (!network->fault_count || network->links[arc].first_fault == network->links[arc + 1].first_fault) return 0;
    return meet_faults(network, arc, update, sent, delay, flipped);
}

/* The parcel that arrives in place of a sound one. */
static int32_t as_corrupted(Clocks *clocks, int32_t sound, int32_t flipped) {
    Parcel *parcels = clocks->parcels.items;
    parcels[flipped] = parcels[sound];
    parcels[flipped].source = sound;
    parcels[flipped].is_valid = 0;
    return flipped;
}

/* Send the parcel of the flight that `link` points to. */
INLINE int send_on(Network *network, int32_t arc, int32_t *link, int64_t round, double sent) {
    Clocks *clocks = network->clocks;
    Flight *flight = &clocks->flights.items[*link];
    double delay;
    int32_t flipped;
    if (delay_on(network, arc, round, sent, &delay, &flipped)) return -1;
    if (delay == INFINITY) return land(clocks, link), 0;
    if (flipped != NONE) flight->parcel = as_corrupted(clocks, flight->parcel, flipped);
    const double arrives = flight->arrives = sent + delay;
    const int32_t receiver = clocks->inboxes[arc].receiver;
    if (!clocks->has_quorum || clocks->nodes.items[receiver].timing.accept != QUORUM) return 0;
    return push(clocks, &clocks->updates, arrives, receiver, NONE);
}

INLINE int is_heard(const Network *network, int32_t number) { return network->roles[number] <= BYZANTINE && !network->nodes[number].mute; }

/* A parcel goes on those arcs that have waited for it since it was made. */
static int send_parcel(Network *network, Event event) {
    Clocks *clocks = network->clocks;
    const Parcel parcel = clocks->parcels.items[event.parcel];
    const int heard = is_heard(network, event.node);
    clocks->nodes.items[event.node].sends += heard;
    for (int32_t place = network->first_out[event.node]; place < network->first_out[event.node + 1]; place++) {
        const int32_t arc = network->out_arcs[place];
        if (arc < 0) continue;
        int32_t *link = &clocks->inboxes[arc].flights;
        while (*link != NONE && clocks->parcels.items[clocks->flights.items[*link].parcel].serial != parcel.serial)
            link = &clocks->flights.items[*link].next;
        if (*link == NONE) continue;
        if (!heard) land(clocks, link);
        else if (send_on(network, arc, link, parcel.round, parcel.sent)) return -1;
    }
    return 0;
}

/* As in lockstep, a message that is made as a tick ends meets the faults of the tick that it is for. */
INLINE int is_deferred(const Network *network, double made) {
    return made == (network->tick + 1) * network->deadline && !network->clocks->has_quorum;
}

static int32_t parcel_for_arc(Network *network, int32_t parcel, int32_t arc) {
    const int32_t own = new_parcel(network, 0, 0, 0);
    if (own < 0) return -1;
    Parcel *parcels = network->clocks->parcels.items;
    parcels[own] = parcels[parcel];
    parcels[own].arc = arc;
    return parcels[parcel].next = own;
}

/* Plan the sending of a node's state, on all its arcs or as a `greeting` on the new ones. Returns the parcel. */
static int32_t publish(Network *network, int32_t number, double made, double sent, int greeting) {
    Clocks *clocks = network->clocks;
    Clock *clock = &clocks->nodes.items[number];
    const Node *node = &network->nodes[number];
    const int32_t parcel = new_parcel(network, clock->update, made, sent);
    if (parcel < 0 || MAKE_ROOM(clocks->flights, node->receivers)) return -1;
    clocks->parcels.items[parcel].level = clock->level;
    /* Nothing could come between its making and its sending, so it need not wait in the queue of events. */
    const int at_once = !greeting && sent == made && !node->mute && !is_deferred(network, made);
    clock->sends += at_once;
    for (int32_t place = network->first_out[number]; place < network->first_out[number + 1]; place++) {
        const int32_t arc = network->out_arcs[place];
        if (arc < 0 || (greeting && !clocks->inboxes[arc].is_new)) continue;
        const int32_t own = network->addressed ? parcel_for_arc(network, parcel, arc) : parcel;
        if (own < 0) return -1;
        int32_t *link = &clocks->inboxes[arc].flights, flight = clocks->free_flights;
        if (flight == NONE) flight = (int32_t)clocks->flights.count++;
        else clocks->free_flights = clocks->flights.items[flight].next;
        clocks->flights.items[flight] = (Flight){NAN, own, *link};
        *link = flight;
        if (at_once && send_on(network, arc, link, clock->update, sent)) return -1;
    }
    return at_once || !push(clocks, &clocks->sendings, sent, number, parcel) ? parcel : -1;
}

static int publish_state(Network *network, int32_t number, double made, double sent, int greeting) {
    const int32_t parcel = publish(network, number, made, sent, greeting);
    if (network->addressed) network->outboxes[number].tick = -1;
    return parcel < 0 ? -1 : fill_parcels(network, number, parcel);
}

/* Start the clocks of new nodes. Each sender tells its new receivers its state. */
static int follow(Network *network, double now) {
    Clocks *clocks = network->clocks;
    for (int32_t number = 0; number < network->n; number++) {
        Clock *clock = &clocks->nodes.items[number];
        if (number >= clocks->begun) {
            while (due_at(&clock->timing, clock->update) <= now) clock->update++;
            if (push(clocks, &clocks->updates, due_at(&clock->timing, clock->update), number, NONE)) return -1;
        }
        int greets = 0;
        for (int32_t place = network->first_out[number]; place < network->first_out[number + 1]; place++)
            greets |= network->out_arcs[place] >= 0 && clocks->inboxes[network->out_arcs[place]].is_new;
        const double time = greater(now, clock->timing.offset);
        if (greets && network->roles[number] == HONEST && publish_state(network, number, time, time, 1)) return -1;
    }
    for (int32_t arc = 0; arc < network->first[network->n]; arc++) clocks->inboxes[arc].is_new = 0;
    /* What really did not come cannot be offered later. */
    for (const Fault *fault = network->faults; fault < network->faults + network->fault_count; fault++) {
        Inbox *inbox = &clocks->inboxes[fault->arc];
        if (fault->kind != TIMEOUT) continue;
        while (inbox->flights != NONE) land(clocks, &inbox->flights);
        inbox->newest = -1;
        inbox->told = UNSETTLED;
    }
    clocks->begun = network->n;
    clocks->has_changed = 0;
    return 0;
}

/* A lie meets its arc's faults as if it had been sent one period before the update. */
static int settle_lie(Network *network, int32_t arc, const Clock *clock, double now) {
    Inbox *inbox = &network->clocks->inboxes[arc];
    const Clock *sender = &network->clocks->nodes.items[network->senders[arc]];
    const double interval = interval_of(&clock->timing);
    double delay = INFINITY;
    const int is_silent = sender->timing.is_silent && is_lying(sender->liar, network->tick);
    if (is_heard(network, network->senders[arc]) && !is_silent &&
        delay_on(network, arc, clock->update, now - interval, &delay, &inbox->flipped))
        return -1;
    if (interval < delay && delay < INFINITY) mishaps_of(network->clocks, arc)->late++;
    inbox->told = delay <= interval ? ARRIVES : FAILS;
    return 0;
}

static int is_ready(Network *network, int32_t number, double now) {
    Clocks *clocks = network->clocks;
    Clock *clock = &clocks->nodes.items[number];
    const int32_t first = network->first[number], end = network->first[number + 1];
    if (now < due_at(&clock->timing, clock->update)) return 0;
    for (int32_t arc = first; clock->is_active && clock->hears_liars && arc < end; arc++)
        if (network->links[arc].post >= 0 && clocks->inboxes[arc].told == UNSETTLED && settle_lie(network, arc, clock, now))
            return -1;
    int lacking = 0;
    for (int32_t arc = first; clock->is_active && clock->timing.accept == QUORUM && arc < end; arc++) {
        int has_come = clocks->inboxes[arc].told == ARRIVES;
        for (int32_t i = clocks->inboxes[arc].flights; i != NONE && !has_come; i = clocks->flights.items[i].next)
            has_come = clocks->flights.items[i].arrives <= now && clocks->parcels.items[clocks->flights.items[i].parcel].round == clock->update;
        lacking += !has_come;
    }
    return !(clock->is_waiting = lacking > network->beta);
}

/* The parcel that an update is to read on an arc. Those that it can no longer use are forgotten. */
INLINE int32_t offer_on(Clocks *clocks, Inbox *inbox, int accept, int64_t update, double now) {
    Flight *flights = clocks->flights.items;
    const Parcel *parcels = clocks->parcels.items;
    int32_t chosen = NONE;
    for (int32_t *link = &inbox->flights; *link != NONE;) {
        const Flight *flight = &flights[*link];
        const Parcel *parcel = &parcels[flight->parcel];
        const int is_here = flight->arrives <= now && (parcel->made < now || accept == QUORUM);
        const int is_chosen = is_here && chosen == NONE && (accept == NEWEST ? parcel->round > inbox->newest : parcel->round == update);
        if (is_chosen) chosen = flight->parcel, inbox->newest = parcel->round;
        if (isnan(flight->arrives) || parcel->round > (accept == NEWEST ? inbox->newest : update)) {
            link = &flights[*link].next;
        } else {
            if (accept != NEWEST && !is_chosen) mishaps_of(clocks, (int32_t)(inbox - clocks->inboxes))->late++;
            land(clocks, link);
        }
    }
    return chosen;
}

/* The liars of the nodes that update at one instant speak, each once for each number of an update. */
static int let_liars_speak(Network *network, const int32_t *numbers, Py_ssize_t count) {
    Clocks *clocks = network->clocks;
    for (int is_speaking = 0; is_speaking < 2; is_speaking++)
        for (Py_ssize_t i = 0; i < count; i++) {
            const Clock *clock = &clocks->nodes.items[numbers[i]];
            if (!clock->is_active || !clock->hears_liars) continue;
            for (int32_t arc = network->first[numbers[i]]; arc < network->first[numbers[i] + 1]; arc++) {
                const Liar *liar = clocks->nodes.items[network->senders[arc]].liar;
                if (!liar) continue;
                int64_t *due = &network->posts[network->links[arc].post].due;
                const int is_blind = liar->attack && !liar->attack->reads_states && is_lying(liar, network->tick);
                if (!is_speaking) *due = clock->update;
                else if (*due >= 0 && ((!is_blind && take_turns(network)) || speak(network, liar, *due))) return -1;
            }
        }
    return 0;
}

static int plan_turn(Network *network, int32_t number, double now) {
    Clocks *clocks = network->clocks;
    Clock *clock = &clocks->nodes.items[number];
    const int32_t first = network->first[number], end = network->first[number + 1];
    if (MAKE_ROOM(clocks->turns, 1) || MAKE_ROOM(clocks->offers, end - first)) return -1;
    int32_t *offers = clocks->offers.items + clocks->offers.count;
    int64_t level = clock->level > clocks->taken ? clock->level : clocks->taken;
    const int accept = (int)clock->timing.accept;
    for (int32_t arc = first; arc < end; arc++)
        if (clocks->inboxes[arc].flights != NONE) PREFETCH(&clocks->flights.items[clocks->inboxes[arc].flights]);
    for (int32_t arc = first; arc < end; arc++) {
        Inbox *inbox = &clocks->inboxes[arc];
        int32_t offer = offer_on(clocks, inbox, accept, clock->update, now);
        if (inbox->told == ARRIVES && !network->links[arc].closed) {
            if ((offer = new_parcel(network, clock->update, now, now - interval_of(&clock->timing))) < 0) return -1;
            fill_parcel(network, offer, network->posts[network->links[arc].post].post.value);
            if (inbox->flipped != NONE) offer = as_corrupted(clocks, offer, inbox->flipped);
        }
        if (offer != NONE && clocks->parcels.items[offer].level > level) level = clocks->parcels.items[offer].level;
        offers[arc - first] = offer;
    }
    clocks->turns.items[clocks->turns.count++] = (Turn){clock->update, clock->level = level + 1, now, clocks->offers.count, number, NONE};
    clocks->offers.count += end - first;
    if (clock->level > clocks->highest) clocks->highest = clock->level;
    return 0;
}

/* Updates of one instant. None of them sees what another makes. */
static int plan_turns(Network *network, const int32_t *numbers, Py_ssize_t count, double now) {
    Clocks *clocks = network->clocks;
    if (network->liar_count && let_liars_speak(network, numbers, count)) return -1;
    size_t turn = clocks->turns.count;
    for (Py_ssize_t i = 0; i < count; i++)
        if (clocks->nodes.items[numbers[i]].is_active && plan_turn(network, numbers[i], now)) return -1;
    for (Py_ssize_t i = 0; i < count; i++) {
        const int32_t number = numbers[i];
        Clock *clock = &clocks->nodes.items[number];
        const double sent = now + clock->timing.compute;
        clock->update++;
        for (int32_t arc = network->first[number]; clock->hears_liars && arc < network->first[number + 1]; arc++)
            clocks->inboxes[arc].told = UNSETTLED;
        if (network->roles[number] == HONEST && clock->is_active) {
            if ((clocks->turns.items[turn].parcel = publish(network, number, now, sent, 0)) < 0) return -1;
        } else if (network->roles[number] == HONEST && publish_state(network, number, now, sent, 0)) {
            return -1;
        }
        turn += clock->is_active;
        if (push(clocks, &clocks->updates, greater(due_at(&clock->timing, clock->update), now), number, NONE)) return -1;
    }
    return 0;
}

static int run_instant(Network *network, double now) {
    Clocks *clocks = network->clocks;
    while (next_time(&clocks->sendings) == now) {
        const Event event = pop(clocks, &clocks->sendings);
        if (is_deferred(network, clocks->parcels.items[event.parcel].made) ? push(clocks, &clocks->deferred, now, event.node, event.parcel)
                                                                          : send_parcel(network, event))
            return -1;
    }
    Py_ssize_t count = 0;
    for (int32_t last = NONE; next_time(&clocks->updates) == now;) {
        const int32_t number = pop(clocks, &clocks->updates).node;
        const int ready = number == last ? 0 : is_ready(network, number, now);
        if (ready < 0) return -1;
        if (ready) clocks->ready[count++] = number;
        last = number;
    }
    return plan_turns(network, clocks->ready, count, now);
}

int run_timetable(Network *network, Py_ssize_t active) {
    Clocks *clocks = network->clocks;
    const double start = network->tick * network->deadline, end = (network->tick + 1) * network->deadline;
    for (int32_t arc = 0; arc < network->first[network->n]; arc++)
        clocks->inboxes[arc].sent = clocks->inboxes[arc].has_mishaps = 0;
    for (int32_t number = 0; number < network->n; number++) {
        Clock *clock = &clocks->nodes.items[number];
        network->sent += network->roles[number] == HONEST ? clock->owed : 0;
        clock->is_active = 0;
        clock->sends = clock->owed = 0;
        /* Its neighbours may have changed, or it may have been paused. The tick before has ended. */
        if (clock->is_waiting && push(clocks, &clocks->updates, nextafter(start, INFINITY), number, NONE)) return -1;
    }
    while (active) clocks->nodes.items[network->due[--active]].is_active = 1;
    if (clocks->has_changed && follow(network, start)) return -1;
    for (double now; (now = lesser(next_time(&clocks->sendings), next_time(&clocks->updates))) <= end;)
        if (run_instant(network, now)) return -1;
    while (clocks->deferred.count) {
        const Event event = pop(clocks, &clocks->deferred);
        if (push(clocks, &clocks->sendings, event.time, event.node, event.parcel)) return -1;
    }
    return take_turns(network) ? -1 : end_tick(network);
}
