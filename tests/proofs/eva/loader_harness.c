/* The loader: it serves any frames for ever, over a flash that holds anything. */
#include "any.h"
#include "flash.h"
#include "isotp.h"
#include "layout.h"
#include "programming.h"
#include "slots.h"

/* Three arrays, so that an access from one area into the next is out of bounds. */
static uint32_t order[LAYOUT_PAGE_BYTES / 4];
static uint32_t application[LAYOUT_SLOT_BYTES / 4];
static uint32_t staging[LAYOUT_SLOT_BYTES / 4];

static uint32_t *words_at(uint32_t address) {
    if (address >= LAYOUT_STAGING_START) {
        return &staging[(address - LAYOUT_STAGING_START) / 4];
    }
    if (address >= LAYOUT_APPLICATION_START) {
        return &application[(address - LAYOUT_APPLICATION_START) / 4];
    }
    return &order[(address - LAYOUT_ORDER_START) / 4];
}

const uint32_t *flash_words(uint32_t address) {
    return words_at(address);
}

/* A write may fail, and may leave anything in the whole area that it goes to. */
bool flash_write_page(uint32_t address, const uint32_t *words, uint32_t count) {
    if (address % LAYOUT_PAGE_BYTES != 0) { /* as in the real driver */
        return false;
    }
    uint32_t *page = words_at(address);
    //@ assert \valid(page + (0 .. LAYOUT_PAGE_BYTES / 4 - 1));
    //@ assert count <= LAYOUT_PAGE_BYTES / 4;
    //@ assert count == 0 || \valid_read(words + (0 .. count - 1));
    if (address >= LAYOUT_STAGING_START) {
        ANY_BYTES(staging, sizeof staging);
    } else if (address >= LAYOUT_APPLICATION_START) {
        ANY_BYTES(application, sizeof application);
    } else {
        ANY_BYTES(order, sizeof order);
    }
    return ANY_BOOL;
}

int main(void) {
    ANY_BYTES(order, sizeof order);
    ANY_BYTES(application, sizeof application);
    ANY_BYTES(staging, sizeof staging);
    slots_resume_install();
    programming_start(ANY_BOOL);
    //@ loop unroll 0;
    for (;;) {
        hal_can_frame frame;
        isotp_service();
        if (hal_can_receive(&frame)) {
            programming_hear(&frame, ANY_BOOL);
        }
    }
}
