/* Writes a msgpack array, in the shortest form as msgspec does, for the notes, lies, rests and times of a record. */

#ifndef BYZOPT_PACKING_H
#define BYZOPT_PACKING_H

#include "../base/binding.h"

typedef struct {
    uint8_t *bytes;
    size_t length, room, items;
} Packer;

void packer_clear(Packer *packer);
/* Begin an item of up to 15 fields, whose binary strings have `payload` bytes in all. -1 if memory runs out. */
int pack_item(Packer *packer, int fields, size_t payload);
/* Add an item that is one binary string, made of two parts. -1 if memory runs out. */
int pack_joined(Packer *packer, const void *head, size_t head_length, const void *tail, size_t tail_length);
/* Make room for this many more fields of the last item, or heads of arrays. -1 if memory runs out. */
int pack_more(Packer *packer, size_t fields);
void pack_array_head(Packer *packer, size_t items);
void pack_double(Packer *packer, double value);
void pack_integer(Packer *packer, int64_t value);
/* NULL is nil. */
void pack_binary(Packer *packer, const void *bytes, size_t length);
/* The whole array, as bytes. */
PyObject *packed(Packer *packer);

/* How many bytes an integer that is not negative takes. */
INLINE int packed_size(int64_t value) {
    return value < 128 ? 1 : value <= UINT8_MAX ? 2 : value <= UINT16_MAX ? 3 : value <= UINT32_MAX ? 5 : 9;
}

#endif
