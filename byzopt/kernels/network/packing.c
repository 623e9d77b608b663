/* See packing.h. */

#include "packing.h"

/* The most bytes that an array's head takes, and that a field takes apart from its payload. */
enum { LONGEST_HEAD = 5, LONGEST_FIELD = 9 };

void packer_clear(Packer *packer) {
    packer->length = LONGEST_HEAD;
    packer->items = 0;
}

/* A mark, then the low `size` bytes of a number, the highest first. */
INLINE uint8_t *put(uint8_t *to, int mark, uint64_t number, int size) {
    *to++ = (uint8_t)mark;
    while (size--) *to++ = (uint8_t)(number >> 8 * size);
    return to;
}

INLINE int reserve(Packer *packer, size_t size) {
    const size_t needed = packer->length + size;
    if (needed > packer->room) {
        uint8_t *bytes = PyMem_Realloc(packer->bytes, 2 * needed);
        if (!bytes) return PyErr_NoMemory(), -1;
        packer->bytes = bytes;
        packer->room = 2 * needed;
    }
    return 0;
}

/* Count one more item, and make room for its bytes. */
INLINE int reserve_item(Packer *packer, size_t size) {
    packer->items++;
    return reserve(packer, size);
}

int pack_more(Packer *packer, size_t fields) { return reserve(packer, fields * LONGEST_FIELD); }

INLINE int array_head_size(size_t items) { return items < 16 ? 0 : items <= UINT16_MAX ? 2 : 4; }

INLINE uint8_t *put_array_head(uint8_t *to, size_t items) {
    const int size = array_head_size(items);
    return put(to, size == 0 ? 0x90 + (int)items : size == 2 ? 0xdc : 0xdd, items, size);
}

void pack_array_head(Packer *packer, size_t items) {
    packer->length = put_array_head(packer->bytes + packer->length, items) - packer->bytes;
}

void pack_double(Packer *packer, double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    packer->length = put(packer->bytes + packer->length, 0xcb, bits, 8) - packer->bytes;
}

int pack_item(Packer *packer, int fields, size_t payload) {
    if (reserve_item(packer, 1 + (size_t)fields * LONGEST_FIELD + payload)) return -1;
    packer->bytes[packer->length++] = (uint8_t)(0x90 + fields);
    return 0;
}

INLINE uint8_t *put_binary_head(uint8_t *to, size_t length) {
    return length <= UINT8_MAX ? put(to, 0xc4, length, 1) : length <= UINT16_MAX ? put(to, 0xc5, length, 2) : put(to, 0xc6, length, 4);
}

int pack_joined(Packer *packer, const void *head, size_t head_length, const void *tail, size_t tail_length) {
    if (reserve_item(packer, LONGEST_HEAD + head_length + tail_length)) return -1;
    uint8_t *to = put_binary_head(packer->bytes + packer->length, head_length + tail_length);
    if (head_length) memcpy(to, head, head_length);
    if (tail_length == 1) to[head_length] = *(const uint8_t *)tail;
    else if (tail_length) memcpy(to + head_length, tail, tail_length);
    packer->length = to + head_length + tail_length - packer->bytes;
    return 0;
}

void pack_integer(Packer *packer, int64_t value) {
    uint8_t *to = packer->bytes + packer->length;
    if (value >= -32 && value < 128) to = put(to, (uint8_t)value, 0, 0);
    else if (value > UINT32_MAX) to = put(to, 0xcf, value, 8);
    else if (value > UINT16_MAX) to = put(to, 0xce, value, 4);
    else if (value > UINT8_MAX) to = put(to, 0xcd, value, 2);
    else if (value > 0) to = put(to, 0xcc, value, 1);
    else if (value >= INT8_MIN) to = put(to, 0xd0, value, 1);
    else if (value >= INT16_MIN) to = put(to, 0xd1, value, 2);
    else if (value >= INT32_MIN) to = put(to, 0xd2, value, 4);
    else to = put(to, 0xd3, value, 8);
    packer->length = to - packer->bytes;
}

void pack_binary(Packer *packer, const void *bytes, size_t length) {
    uint8_t *to = packer->bytes + packer->length;
    to = bytes ? (uint8_t *)memcpy(put_binary_head(to, length), bytes, length) + length : put(to, 0xc0, 0, 0);
    packer->length = to - packer->bytes;
}

PyObject *packed(Packer *packer) {
    const size_t items = packer->items;
    if (!items) return PyBytes_FromStringAndSize("\x90", 1);
    /* The head goes at the end of the room that was left for it. */
    uint8_t *start = packer->bytes + LONGEST_HEAD - 1 - array_head_size(items);
    put_array_head(start, items);
    return PyBytes_FromStringAndSize((char *)start, packer->bytes + packer->length - start);
}
