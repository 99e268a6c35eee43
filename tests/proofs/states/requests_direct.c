/* Any request in any step. That includes all that the switches or the CAN listener can give. */
#include "world.h"

void requests_start(uint32_t now_ms) {
}

request_t requests_send(measurements_t *measured, uint32_t now_ms, int32_t step_ms) {
    measured->inputs.request = (request_t)choose(IN_REQUEST);
    return measured->inputs.request;
}
