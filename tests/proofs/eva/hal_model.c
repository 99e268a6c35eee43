/* The hardware at its worst: any time, any bytes, any frames. It checks what it is handed. */
#include "any.h"
#include "hal.h"

uint32_t hal_now_ms(void) {
    return ANY_U32;
}

uint32_t hal_now_us(void) {
    return ANY_U32;
}

void hal_wait_us(uint32_t duration_us) {
}

void hal_watchdog_feed(uint32_t timeout_ms) {
}

bool hal_eeprom_is_safe_to_write(void) {
    return ANY_BOOL;
}

bool hal_start_follows_press(void) {
    return ANY_BOOL;
}

bool hal_is_simulated(void) {
    return ANY_BOOL;
}

/* The chain */

void hal_chain_set_baud(uint32_t baud) {
}

void hal_chain_break(uint32_t duration_us) {
}

void hal_chain_wake(uint32_t duration_us) {
}

void hal_chain_discard_input(void) {
}

void hal_chain_write(const uint8_t *data, size_t count) {
    //@ assert \valid_read(data + (0 .. count - 1));
    //@ assert \initialized(data + (0 .. count - 1));
}

size_t hal_chain_read(uint8_t *data, size_t count, uint32_t timeout_us) {
    //@ assert \valid(data + (0 .. count - 1));
    const size_t arrived = ANY(0, count);
    ANY_BYTES(data, arrived);
    return arrived;
}

/* CAN */

void hal_can_start(uint32_t bitrate, hal_can_frame *queue, size_t capacity) {
    //@ assert \valid(queue + (0 .. capacity - 1));
}

bool hal_can_listen(uint32_t id, bool extended) {
    return ANY_BOOL;
}

/* Even a frame that no filter lets through. The driver limits only the length. */
bool hal_can_receive(hal_can_frame *frame) {
    frame->id = ANY_U32;
    frame->extended = ANY_BOOL;
    frame->length = ANY(0, sizeof frame->data);
    ANY_BYTES(frame->data, sizeof frame->data);
    return ANY_BOOL;
}

bool hal_can_send(const hal_can_frame *frame) {
    //@ assert frame->length <= sizeof(frame->data);
    //@ assert \initialized(&frame->data[0 .. 7]);
    return ANY_BOOL;
}

size_t hal_can_room(void) {
    return ANY_U32;
}

bool hal_can_service(void) {
    return ANY_BOOL;
}
