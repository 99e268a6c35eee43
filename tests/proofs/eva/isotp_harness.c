/* That ISO-TP stays within its buffers, by induction.
 *
 * This rests on sums of two variables, which Eva's ranges cannot express. So the harness takes each
 * position in the buffer in turn, and shows that one more frame keeps the rule. */
#include "any.h"
#include "isotp.c"

/* Any rest that takes more than one frame is the same case. */
#define LONG_REST 8u

static uint8_t buffer[BUFFER_BYTES];

static size_t any_rest(size_t position, size_t rest) {
    return rest < LONG_REST ? rest : ANY(LONG_REST, BUFFER_BYTES - position);
}

static void check_request(void) {
    //@ assert request.length == 0 || request.received < request.length <= BUFFER_BYTES;
    //@ assert request.length == 0 || request.received % CONSECUTIVE_FRAME_DATA == FIRST_FRAME_DATA;
}

static void start_receiving(const hal_can_frame *frame) {
    take_first_frame(frame);
    check_request();
}

static void receive_at(size_t position, size_t rest, const hal_can_frame *frame) {
    request.received = position;
    request.length = position + any_rest(position, rest);
    request.next_index = ANY_U8;
    request.heard_ms = ANY_U32;
    take_consecutive_frame(frame);
    check_request();
}

static void check_reply(void) {
    const size_t position = reply.unsent - buffer;
    //@ assert position + reply.unsent_count <= BUFFER_BYTES;
    //@ assert reply.unsent_count == 0 || position % CONSECUTIVE_FRAME_DATA == FIRST_FRAME_DATA;
}

static void start_sending(size_t rest) {
    reply.unsent = buffer;
    reply.unsent_count = any_rest(0, rest);
    send_first_part();
    check_reply();
}

static void send_at(size_t position, size_t rest) {
    reply.unsent = &buffer[position];
    reply.unsent_count = any_rest(position, rest);
    reply.next_index = ANY_U8;
    reply.frames_left = ANY_U8;
    send_next_part();
    check_reply();
}

int main(void) {
    const isotp_settings_t given = {ANY_U32, buffer, sizeof buffer, ANY_U32};
    isotp_start(&given);
    hal_can_frame frame;
    hal_can_receive(&frame);
    start_receiving(&frame);
    for (size_t rest = 1; rest <= LONG_REST; rest++) {
        start_sending(rest);
        for (size_t position = FIRST_FRAME_DATA; position + rest <= BUFFER_BYTES;
             position += CONSECUTIVE_FRAME_DATA) {
            receive_at(position, rest, &frame);
            send_at(position, rest);
        }
    }
}
