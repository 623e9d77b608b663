/* node/liar.py's `speak`, compiled: a liar fills the posts of its arcs, and its lies are noted for the log. */

#include "network.h"

int is_lying(const Liar *liar, int64_t tick) {
    if (tick < liar->at || tick >= liar->until) return 0;
    return !liar->off || (uint64_t)(tick - liar->at) % ((uint64_t)liar->on + liar->off) < (uint64_t)liar->on;
}

/* The value is kept in the post's own row. An addressed message is logged as its receiver reads it. */
static void send_on(Network *network, int32_t post, Post sent) {
    Lie *lie = &network->posts[post];
    double *row = network->lies + post * network->width;
    const int valid = sent.value && all_finite(memmove(row, sent.value, network->width * sizeof *row), network->width);
    lie->post = (Post){sent.count, sent.size, valid ? row : NULL};
    lie->has_value = network->addressed ? valid : sent.value != NULL;
    lie->is_told = 1;
    lie->messages = sent.count;
    lie->head_size = 0;
    lie->longest = 0;
}

int log_lies(Network *network) {
    const size_t row_size = network->width * sizeof(double);
    Packer *told = &network->told;
    packer_clear(told);
    for (const Liar *liar = network->liars; liar < network->liars + network->liar_count; liar++)
        for (int32_t post = liar->first_post; post < liar->first_post + liar->post_count; post++) {
            const Lie *lie = &network->posts[post];
            if (!lie->is_told) continue;
            if (pack_item(told, 6, row_size + lie->head_size)) return -1;
            pack_integer(told, liar->number);
            pack_integer(told, network->post_receivers[post]);
            pack_binary(told, lie->has_value ? network->lies + post * network->width : NULL, row_size);
            pack_integer(told, lie->messages);
            pack_binary(told, lie->head, lie->head_size);
            pack_integer(told, lie->longest);
        }
    return 0;
}

static int is_victim(const Network *network, int32_t post) { return network->roles[network->post_receivers[post]] == HONEST; }

static int is_lied_to(const Network *network, int32_t post, int64_t update) {
    return network->posts[post].due == update && is_victim(network, post);
}

/* `item` is the bytes of a value, or else a raw_lies.RawLie. */
static int send_item(Network *network, int32_t post, Post sent, PyObject *item) {
    double *row = network->lies + post * network->width;
    PyObject *value = item, *messages;
    const char *head = "";
    Py_ssize_t head_size = 0;
    long long size = sent.size, longest = 0;
    int closes = 0;
    if (PyTuple_Check(item)) {
        if (!PyArg_ParseTuple(item, "O!OLy#Lp", &PyList_Type, &messages, &value, &size, &head, &head_size, &longest, &closes))
            return -1;
        if (head_size > HEAD_BYTES) return misfit();
        sent.count = PyList_Size(messages);
    }
    if (value != Py_None && take_doubles(Py_NewRef(value), row, network->width)) return -1;
    send_on(network, post, (Post){sent.count, size, value == Py_None ? NULL : row});
    Lie *lie = &network->posts[post];
    memcpy(lie->head, head, lie->head_size = (int)head_size);
    lie->longest = longest;
    network->links[network->post_arcs[post]].closed |= closes;
    return 0;
}

static int lie_in_python(Network *network, const Liar *liar, int64_t update) {
    const int32_t end = liar->first_post + liar->post_count;
    Py_ssize_t count = 0, next = 0;
    for (int32_t post = liar->first_post; post < end; post++)
        if (is_lied_to(network, post, update)) network->victims[count++] = network->post_receivers[post];
    PyObject *items = PyObject_CallMethod(network->python, "lie", "LLLy#y#", liar->number, (long long)network->tick,
                                          (long long)update, (const char *)network->states,
                                          network->n * network->front * (Py_ssize_t)sizeof(double),
                                          (const char *)network->victims, count * (Py_ssize_t)sizeof(int32_t));
    int status = items ? 0 : -1;
    for (int32_t post = liar->first_post; !status && post < end; post++) {
        if (!is_lied_to(network, post, update)) continue;
        PyObject *item = PyList_GetItem(items, next++);
        status = item ? send_item(network, post, (Post){1, message_size(network, liar->number, update), NULL}, item) : -1;
    }
    Py_XDECREF(items);
    return status;
}

/* The attack works on each part in turn, for all its victims. Their rows follow one another in `vector_lies`. */
static int lie(Network *network, const Liar *liar, int64_t update) {
    const AttackKernel *attack = liar->attack;
    const int32_t first = liar->first_post, end = first + liar->post_count;
    if (!attack || (attack->reads_states && !network->honest_finite)) return lie_in_python(network, liar, update);
    ptrdiff_t count = 0, start = 0;
    for (int32_t post = first; post < end; post++)
        if (is_victim(network, post)) network->victims[count++] = network->post_receivers[post];
    int outcome = LIED;
    for (int part = 0; part < network->part_count && outcome == LIED; start += network->parts[part++]) {
        const ptrdiff_t d = network->parts[part];
        double *rows = network->vector_lies;
        const View view = {liar->plans[part], update, network->n, d, network->front, message_of(network, 0) + start,
                           network->roles, network->first, network->senders, (int32_t)liar->number, network->victims,
                           count, network->scratch};
        outcome = attack->lie(&view, rows);
        if (outcome == DECLINED || (outcome == LIED && attack->reads_states && !all_finite(rows, count * d)))
            return lie_in_python(network, liar, update);
        for (int32_t post = first; post < end; rows += d * is_victim(network, post++))
            if (is_lied_to(network, post, update)) copy_doubles(network->lies + post * network->width + start, rows, d);
    }
    const Post silence = {0, 0, NULL};
    for (int32_t post = first; post < end; post++) {
        const Post sent = {1, message_size(network, liar->number, update), network->lies + post * network->width};
        if (is_lied_to(network, post, update)) send_on(network, post, outcome == LIED ? sent : silence);
    }
    return 0;
}

int speak(Network *network, const Liar *liar, int64_t update) {
    Lie *const first = network->posts + liar->first_post, *const end = first + liar->post_count;
    const int is_mute = network->nodes[liar->number].mute != 0, lies = is_lying(liar, network->tick);
    for (Lie *each = first; each < end; each++)
        if (each->due == update) each->post = (Post){0, 0, NULL};
    const int32_t number = (int32_t)liar->number;
    if (!is_mute && lies && lie(network, liar, update)) return -1;
    if (!is_mute && !lies && network->clocks && network->addressed && ask_for_messages(network, &number, 1, update)) return -1;
    for (Lie *each = first; each < end; each++) {
        if (each->due != update) continue;
        each->due = -1;
        if (is_mute || lies) continue;
        const int32_t post = (int32_t)(each - network->posts);
        const Post sent = honest_post(network, network->post_arcs[post], update);
        if (sent.count) send_on(network, post, sent);
    }
    return 0;
}
