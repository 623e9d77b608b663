/* Network(...): copy and check the tables that Python passes in. _native.pyi describes them. */

#include "clocks.h"

static int refuse(const char *what) {
    PyErr_Format(PyExc_ValueError, "the network's %s do not fit", what);
    return -1;
}

void *allocate(size_t count, size_t size) {
    void *memory = PyErr_Occurred() ? NULL : PyMem_Calloc(count + 1, size);
    if (!memory && !PyErr_Occurred()) PyErr_NoMemory();
    return memory;
}

/* A copy of a contiguous buffer of items of one size. */
static void *copy_table(PyObject *table, size_t size, Py_ssize_t *count) {
    Py_buffer view;
    *count = 0;
    if (PyErr_Occurred() || PyObject_GetBuffer(table, &view, PyBUF_SIMPLE)) return NULL;
    *count = view.len / size;
    if (view.len % size || *count >= INT32_MAX) refuse("tables");
    void *copy = allocate(*count, size);
    if (copy && view.len) memcpy(copy, view.buf, view.len);
    PyBuffer_Release(&view);
    return copy;
}

static int read_plan(PyObject *table, Plan *plan) {
    Py_ssize_t count;
    plan->numbers = copy_table(table, sizeof(double), &count);
    plan->count = count;
    return plan->numbers ? 0 : -1;
}

static int read_graph(Network *self, PyObject *nodes, PyObject *first, PyObject *senders, PyObject *weights) {
    Py_ssize_t bounds, arcs, weighted;
    self->nodes = copy_table(nodes, sizeof(Node), &self->n);
    self->first = copy_table(first, sizeof(int32_t), &bounds);
    self->senders = copy_table(senders, sizeof(int32_t), &arcs);
    self->weights = weights == Py_None ? NULL : copy_table(weights, sizeof(double), &weighted);
    self->roles = allocate(self->n, 1);
    if (PyErr_Occurred()) return -1;
    if (self->weights && weighted != arcs) return refuse("weights");
    if (bounds != self->n + 1 || self->first[0] || self->first[self->n] != arcs) return refuse("arcs");
    for (Py_ssize_t i = 0; i < self->n; i++) {
        const Node *node = &self->nodes[i];
        const Py_ssize_t degree = (Py_ssize_t)self->first[i + 1] - self->first[i];
        if (degree < 0 || degree >= self->n) return refuse("arcs");
        if (node->role < HONEST || node->role > ABSENT || node->every < 0 || node->objective >= self->objective_count)
            return refuse("nodes");
        if (degree > self->most_senders) self->most_senders = degree;
        self->roles[i] = (uint8_t)node->role;
    }
    for (Py_ssize_t arc = 0; arc < arcs; arc++)
        if (self->senders[arc] < 0 || self->senders[arc] >= self->n) return refuse("arcs");
    self->links = allocate(arcs, sizeof(Link));
    return self->links ? 0 : -1;
}

static int read_parts(Network *self, PyObject *parts) {
    Py_ssize_t count, width = 0;
    int64_t *lengths = copy_table(parts, sizeof *lengths, &count);
    for (; self->part_count < count && count <= MOST_PARTS && (uint64_t)lengths[self->part_count] - 1 < INT32_MAX; self->part_count++)
        width += self->parts[self->part_count] = lengths[self->part_count];
    PyMem_Free(lengths);
    self->width = width;
    return PyErr_Occurred() ? -1 : count && self->part_count == count ? 0 : refuse("parts");
}

/* `out_arcs` is empty unless there are clocks or addresses. */
static int read_out_arcs(Network *self, PyObject *out_arcs, int is_needed) {
    Py_ssize_t count, total = 0;
    self->out_arcs = copy_table(out_arcs, sizeof(int32_t), &count);
    if (!(self->first_out = allocate(is_needed ? self->n : 0, sizeof(int32_t)))) return -1;
    for (Py_ssize_t i = 0; is_needed && i < self->n; i++) {
        if ((uint64_t)self->nodes[i].receivers > (uint64_t)(count - total)) return refuse("receivers");
        for (const Py_ssize_t end = total + self->nodes[i].receivers; total < end; total++) {
            const int32_t arc = self->out_arcs[total];
            if (arc >= self->first[self->n] || (arc >= 0 && self->senders[arc] != i)) return refuse("receivers");
        }
        self->first_out[i + 1] = (int32_t)total;
    }
    return 0;
}

/* Add `count` objectives of one kernel. The first holds the memory of all their plans. */
static int add_objectives(Network *self, const char *name, PyObject *plans, Py_ssize_t count) {
    Objective *all = count > 0 ? PyMem_Realloc(self->objectives, (self->objective_count + count) * sizeof *all) : NULL;
    if (!all) return refuse("objectives");
    self->objectives = all;
    Plan joined;
    if (read_plan(plans, &joined)) return -1;
    const ObjectiveKernel *kernel = find_objective(name);
    const ptrdiff_t size = joined.count / count;
    for (Py_ssize_t i = 0; i < count; i++) {
        const Objective *added = &all[self->objective_count];
        all[self->objective_count++] = (Objective){kernel, {joined.numbers + i * size, size}, !i};
        if (!kernel || !kernel->fits(added->plan, self->d)) return refuse("objectives");
    }
    return reserve_scratch(self, self->d + size);
}

static int read_objectives(Network *self, PyObject *objectives, PyObject *constraint) {
    const char *name;
    PyObject *plans;
    for (Py_ssize_t i = 0, count; i < PyList_Size(objectives); i++)
        if (!PyArg_ParseTuple(PyList_GetItem(objectives, i), "sOn", &name, &plans, &count) || add_objectives(self, name, plans, count))
            return -1;
    self->constraint = constraint == Py_None ? -1 : self->objective_count;
    if (constraint == Py_None) return 0;
    return PyArg_ParseTuple(constraint, "sO", &name, &plans) ? add_objectives(self, name, plans, 1) : -1;
}

static int read_faults(Network *self, PyObject *faults, const Network *previous) {
    const int32_t arcs = self->first[self->n];
    self->faults = copy_table(faults, sizeof(Fault), &self->fault_count);
    self->fault_states = allocate(self->fault_count, sizeof(FaultState));
    self->drawing = allocate(self->fault_count, sizeof(int32_t));
    if (PyErr_Occurred()) return -1;
    int32_t arc = 0;
    for (int32_t i = 0; i < self->fault_count; i++) {
        const Fault *fault = &self->faults[i];
        if (fault->arc < arc - 1 || fault->arc < 0 || fault->arc >= arcs || fault->at < 0 || fault->on < 1 || fault->off < 0 ||
            fault->carried >= (previous ? previous->fault_count : 0))
            return refuse("faults");
        while (arc <= fault->arc) self->links[arc++].first_fault = i;
        self->fault_states[i] = (FaultState){{0.5, 0.5, 0.5}, 0};
        if (fault->carried >= 0) self->fault_states[i].memory = previous->fault_states[fault->carried].memory;
        if (fault->kind == CORRUPT || fault->kind <= PLUG_IN || fault->kind > BANDWIDTH)
            self->links[fault->arc].changed = (int32_t)self->changed_count++;
        if (needs_draws(fault)) self->drawing[self->drawing_count++] = i;
    }
    while (arc <= arcs) self->links[arc++].first_fault = (int32_t)self->fault_count;
    return 0;
}

/* Give each arc from a liar a post, so that a liar's posts are together and in the order of their receivers. */
static int number_posts(Network *self) {
    const int32_t arcs = self->first[self->n];
    Liar **liar_of = allocate(self->n, sizeof(Liar *));
    if (!liar_of) return -1;
    for (Py_ssize_t i = 0; i < self->liar_count; i++) liar_of[self->liars[i].number] = &self->liars[i];
    for (int32_t arc = 0; arc < arcs; arc++) {
        Liar *liar = liar_of[self->senders[arc]];
        self->links[arc].post = liar ? liar->post_count++ : -1;
    }
    int32_t posts = 0;
    for (Py_ssize_t i = 0; i < self->liar_count; i++) {
        self->liars[i].first_post = posts;
        posts += self->liars[i].post_count;
    }
    self->posts = allocate(posts, sizeof(Lie));
    self->post_arcs = allocate(posts, sizeof(int32_t));
    self->post_receivers = allocate(posts, sizeof(int32_t));
    self->victims = allocate(posts, sizeof(int32_t));
    self->vector_lies = allocate(posts, self->width * sizeof(double));
    self->lies = allocate(posts, self->width * sizeof(double));
    for (int32_t receiver = 0; self->lies && receiver < self->n; receiver++)
        for (int32_t arc = self->first[receiver]; arc < self->first[receiver + 1]; arc++) {
            if (self->links[arc].post < 0) continue;
            const int32_t post = self->links[arc].post += liar_of[self->senders[arc]]->first_post;
            self->post_arcs[post] = arc;
            self->post_receivers[post] = receiver;
        }
    PyMem_Free(liar_of);
    return self->lies ? 0 : -1;
}

static int read_liars(Network *self, PyObject *liars) {
    const Py_ssize_t count = PyList_Size(liars);
    if (!(self->liars = allocate(count, sizeof(Liar)))) return -1;
    self->liar_count = count;
    for (Liar *liar = self->liars; liar < self->liars + count; liar++) {
        const char *name;
        PyObject *plans;
        if (!PyArg_ParseTuple(PyList_GetItem(liars, liar - self->liars), "LLLLLzO!", &liar->number, &liar->at, &liar->until,
                              &liar->on, &liar->off, &name, &PyList_Type, &plans))
            return -1;
        if (name && PyList_Size(plans) != self->part_count) return refuse("liars");
        for (int part = 0; name && part < self->part_count; part++)
            if (read_plan(PyList_GetItem(plans, part), &liar->plans[part])) return -1;
        liar->attack = name ? find_attack(name) : NULL;
        if (liar->number < (liar > self->liars ? liar[-1].number + 1 : 0) || liar->number >= self->n || liar->at < 0 ||
            liar->on < 1 || liar->off < 0 || (name && !liar->attack))
            return refuse("liars");
    }
    if (number_posts(self)) return -1;
    for (const Liar *liar = self->liars; liar < self->liars + count; liar++) {
        Py_ssize_t victims = 0;
        for (int32_t i = 0; i < liar->post_count; i++)
            victims += self->roles[self->post_receivers[liar->first_post + i]] == HONEST;
        for (int part = 0; liar->attack && part < self->part_count; part++)
            if (victims > self->n || !liar->attack->fits(liar->plans[part], self->parts[part], victims)) return refuse("liars");
    }
    return reserve_scratch(self, 2 * (self->n + self->width));
}

/* A row of `carried` is an arc, its index in the previous network, and whether its sender's process is the same. */
static int take_over_links(Network *self, PyObject *carried, Network *previous) {
    Py_ssize_t count;
    int32_t(*rows)[3] = copy_table(carried, sizeof *rows, &count);
    for (Py_ssize_t i = 0; i < count && !PyErr_Occurred(); i++) {
        const int32_t arc = rows[i][0], before = rows[i][1], same_sender = rows[i][2];
        if (!previous || arc < 0 || arc >= self->first[self->n] || before < 0 || before >= previous->first[previous->n] ||
            self->links[arc].heard) {
            refuse("links");
            break;
        }
        Link *link = &self->links[arc], *old = &previous->links[before];
        *link = (Link){link->first_fault, link->post,     link->changed, old->closed && same_sender,
                       old->heard_count,  old->heard_room, old->heard};
        *old = (Link){old->first_fault, old->post, old->changed, 0, 0, 0, NULL};
        if (self->clocks) carry_inbox(self, arc, before, same_sender);
    }
    PyMem_Free(rows);
    return PyErr_Occurred() ? -1 : 0;
}

static int make_room(Network *self) {
    const size_t n = self->n;
    self->states = allocate(n, self->front * sizeof(double));
    self->next = allocate(n, self->front * sizeof(double));
    self->mixed = allocate(n, self->d * sizeof(double));
    self->tails = allocate(n, sizeof(Tail));
    self->changed = allocate(self->changed_count, self->width * sizeof(double));
    self->rows = allocate(self->most_senders, sizeof(double *));
    self->kept_weights = allocate(self->most_senders, sizeof(double));
    self->values = allocate(self->first[n], sizeof(double *));
    self->mixers = allocate(self->most_senders, sizeof(PyObject *));
    self->outboxes = allocate(self->addressed ? n : 0, sizeof(Outbox));
    self->messages = allocate(self->addressed ? self->first[n] : 0, self->width * sizeof(double));
    self->extras = allocate(self->addressed ? self->first[n] : 0, sizeof(int32_t));
    for (size_t i = 0; self->outboxes && self->addressed && i < n; i++) self->outboxes[i].tick = -1;
    self->due = allocate(n, sizeof(int32_t));
    self->counts = allocate(n, sizeof(int32_t));
    self->deferred = allocate(n, sizeof(int32_t));
    uint8_t **flags[] = {&self->logged_roles, &self->plain,        &self->finite, &self->whole,
                         &self->steady,       &self->plain_before, &self->lying};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) *flags[i] = allocate(n, 1);
    return PyErr_Occurred() ? -1 : 0;
}

static int read_states(Network *self, PyObject *states) {
    if (PyList_Size(states) != self->n) return refuse("states");
    for (int32_t number = 0; number < self->n; number++) {
        char *state;
        Py_ssize_t size;
        if (PyBytes_AsStringAndSize(PyList_GetItem(states, number), &state, &size) ||
            put_state(self, self->states, number, state, size))
            return -1;
    }
    return 0;
}

static int has_sound_settings(const Network *self) {
    const int sized = self->d >= 1 && self->front >= self->d && self->front >= self->width && self->front < INT32_MAX;
    return sized && self->max_age >= 0 && self->deadline > 0;
}

/* The clocks of the previous network go on in this one. */
static int read_clocks(Network *self, PyObject *table, Network *previous) {
    size_t queues = 0;
    for (const Fault *fault = self->faults; fault < self->faults + self->fault_count; fault++) {
        const double queue = fault->kind == BANDWIDTH ? fault->settings[2] : 0;
        if (!(queue >= 0 && queue < INT32_MAX) || (queue && (queue < 1 || table == Py_None))) return refuse("queues");
        if (queue > queues) queues = (size_t)queue;
    }
    if (table == Py_None) return 0;
    if (previous && (!previous->clocks || previous->n > self->n)) return refuse("clocks");
    if (!(self->clocks = previous ? previous->clocks : allocate(0, sizeof(Clocks)))) return -1;
    if (previous) previous->clocks = NULL;
    Py_ssize_t count;
    Timing *timings = copy_table(table, sizeof(Timing), &count);
    const int status = !timings ? -1 : count != self->n ? refuse("clocks") : follow_network(self, timings, queues);
    PyMem_Free(timings);
    return status;
}

PyObject *network_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    static char *names[] = {"dimension", "parts",   "front",         "addressed", "beta",       "needs",      "deadline",
                            "max_age",   "drops_missing", "states",  "nodes",     "first",      "senders",    "weights",
                            "out_arcs",  "objectives", "constraint", "operations", "tail",      "liars",      "faults",
                            "timings",   "carried", "previous",      NULL};
    PyObject *parts, *states, *nodes, *first, *senders, *weights, *out_arcs, *objectives, *constraint, *operations, *liars, *faults,
        *timings, *carried, *given;
    Py_ssize_t tail;
    Network *self = (Network *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    int sound = PyArg_ParseTupleAndKeywords(
        arguments, keywords, "nOnpnndnpO!OOOOOO!OOnO!OOOO", names, &self->d, &parts, &self->front, &self->addressed, &self->beta,
        &self->needs, &self->deadline, &self->max_age, &self->drops_missing, &PyList_Type, &states, &nodes, &first, &senders,
        &weights, &out_arcs, &PyList_Type, &objectives, &constraint, &operations, &tail, &PyList_Type, &liars, &faults,
        &timings, &carried, &given);
    sound = sound && !read_parts(self, parts) && (self->operations = copy_table(operations, sizeof(Operation), &self->operation_count));
    Network *previous = sound && Py_IS_TYPE(given, type) ? (Network *)given : NULL;
    if (sound && (!has_sound_settings(self) || (previous && previous->width != self->width))) sound = !refuse("settings");
    if (previous) self->sent = previous->sent;
    if (!sound || read_objectives(self, objectives, constraint) ||
        read_graph(self, nodes, first, senders, weights) || read_operations(self, tail) ||
        read_out_arcs(self, out_arcs, self->addressed || timings != Py_None) || read_faults(self, faults, previous) ||
        read_liars(self, liars) || make_room(self) || read_states(self, states) || read_clocks(self, timings, previous) ||
        take_over_links(self, carried, previous))
        Py_CLEAR(self);
    return (PyObject *)self;
}

void network_free(PyObject *object) {
    Network *self = (Network *)object;
    for (Py_ssize_t i = 0; i < self->objective_count; i++)
        if (self->objectives[i].holds_memory) PyMem_Free(self->objectives[i].plan.numbers);
    for (Py_ssize_t i = 0; i < self->liar_count * MOST_PARTS; i++) PyMem_Free(self->liars[i / MOST_PARTS].plans[i % MOST_PARTS].numbers);
    free_clocks(self->clocks);
    for (int32_t arc = 0; self->links && arc < self->first[self->n]; arc++)
        if (self->links[arc].heard) forget_heard(&self->links[arc]);
    for (Py_ssize_t count = 0; self->mixers && count <= self->most_senders; count++) Py_XDECREF(self->mixers[count]);
    for (Py_ssize_t i = 0; self->tails && i < self->n; i++) PyMem_Free(self->tails[i].bytes);
    void *owned[] = {self->nodes,        self->first,   self->senders,     self->links,          self->faults,
                     self->fault_states, self->drawing, self->liars,       self->posts,          self->post_arcs,
                     self->victims,      self->mixers,  self->objectives,  self->post_receivers, self->states,
                     self->next,         self->mixed,   self->roles,       self->logged_roles,   self->plain,
                     self->finite,       self->lies,    self->changed,     (void *)self->rows,   self->scratch,
                     self->notes.bytes,  self->told.bytes, self->rests.bytes, self->tails,       self->vector_lies,
                     self->counts,       self->whole,   self->deferred,    (void *)self->values, self->due,
                     self->first_out,    self->out_arcs, self->outboxes,   self->messages,       self->extras,
                     self->weights,      self->steady,  self->operations,  self->registers,      self->left,
                     self->kept_weights, self->lying,   self->plain_before};
    for (size_t i = 0; i < sizeof owned / sizeof *owned; i++) PyMem_Free(owned[i]);
    free_instance(object);
}
