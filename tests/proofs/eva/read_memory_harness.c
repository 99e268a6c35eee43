/* That the loader reads out nothing but the application's slot. This rests on the sum of an offset
 * and a size, so the harness takes each size in turn. */
#include "any.h"
#include "programming.c"

#define REQUEST_BYTES 10u

static uint32_t slot[LAYOUT_SLOT_BYTES / 4];

const uint32_t *flash_words(uint32_t address) {
    //@ assert address == LAYOUT_APPLICATION_START;
    return slot;
}

void isotp_send(const uint8_t *data, size_t count) {
    //@ assert \valid_read(data + (0 .. count - 1));
}

/* The `loader` proof shows that no larger size gets as far as the copy. */
int main(void) {
    ANY_BYTES(slot, sizeof slot);
    ANY_BYTES(request, REQUEST_BYTES);
    for (uint32_t size = 0; size <= LAYOUT_PAGE_BYTES; size++) {
        request[6] = 0;
        request[7] = 0;
        request[8] = (uint8_t)(size >> 8);
        request[9] = (uint8_t)size;
        read_memory(REQUEST_BYTES);
    }
}
