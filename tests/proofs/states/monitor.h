/* The three safety rules, judged on what goes into the core and what comes out of it. */
#ifndef MONITOR_H
#define MONITOR_H

#include "signals.h"

typedef struct {
    request_t request;
    bool button_down;
    bool circuit_open;
} controls_t;

void monitor_start(unsigned restored_faults, const report_t *report);
void monitor_step(const controls_t *controls, const report_t *report);

#endif
