/* Requests as frames, through the real CAN listener: good, missing, stale and corrupt ones. */
#include "can_node.h"
#include "world.h"

#define UNDEFINED_REQUEST 15

/* Of the last good frame. The counter takes turns between 0 and 1. */
static request_t request;
static int32_t age_ms;
static unsigned counter;
static bool any_sent;

void requests_start(uint32_t now_ms) {
    can_listener_start(now_ms);
    request = REQUEST_LOST;
}

static hal_can_frame frame_with(int32_t value, unsigned frame_counter) {
    hal_can_frame frame = {.id = BMS_CAN_BASE_ID + BMS_CAN_REQUEST, .length = BMS_FRAME_BYTES};
    frame.data[0] = (uint8_t)value;
    frame.data[BMS_COUNTER_SHIFT / 8] = (uint8_t)(frame_counter << (BMS_COUNTER_SHIFT % 8));
    frame.data[BMS_FRAME_BYTES - 1] = can_checksum(BMS_CAN_REQUEST, frame.data);
    return frame;
}

static void send_good(int32_t value) {
    counter = 1 - counter;
    any_sent = true;
    request = value == UNDEFINED_REQUEST ? REQUEST_LOST : (request_t)value;
    age_ms = 0;
    hal_can_frame frame = frame_with(value, counter);
    can_hear(&frame);
}

/* A sender that hangs repeats its counter. In its first frame, nobody could tell. */
static void send_stale(request_t value) {
    if (any_sent) {
        hal_can_frame frame = frame_with(value, counter);
        can_hear(&frame);
    }
}

static void send_corrupt(request_t value) {
    hal_can_frame frame = frame_with(value, 1 - counter);
    frame.data[BMS_FRAME_BYTES - 1] ^= 1U;
    can_hear(&frame);
}

request_t requests_send(measurements_t *measured, uint32_t now_ms, int32_t step_ms) {
    can_pass_time(now_ms);
    age_ms += step_ms;
    if (age_ms > BMS_CAN_REQUEST_TIMEOUT_MS) {
        request = REQUEST_LOST;
        age_ms = 0;
    }
    int frame = choose(IN_FRAME);
    if (frame < FRAME_UNDEFINED) {
        send_good(frame);
    } else if (frame == FRAME_UNDEFINED) {
        send_good(UNDEFINED_REQUEST);
    } else if (frame == FRAME_STALE_OFF) {
        send_stale(REQUEST_NONE);
    } else if (frame == FRAME_STALE_ON) {
        send_stale(REQUEST_DRIVE);
    } else if (frame == FRAME_CORRUPT) {
        send_corrupt(REQUEST_NONE);
    }
    if (request == REQUEST_LOST) {
        age_ms = 0; /* it no longer matters */
    }
    can_fill(measured);
    return request;
}
