/* What the search offers to the world that it explores, and what it needs from it. */
#ifndef SEARCH_H
#define SEARCH_H

#include "choices.h"

/* From snapshot.ld. */
extern unsigned char snapshot_start[];
extern unsigned char snapshot_end[];

typedef enum {
    SAW_DRIVING,
    SAW_CHARGING,
    SAW_SLEEP,
    SAW_TRIP,
    SAW_RESET,
    SAW_LATE_RESET,
    SAW_REFUSED_RESET,
    SAW_IGNORED_REQUEST,
    SIGHT_COUNT
} sight_t;

/* These note what was reached, since a search that never drives or trips would prove nothing. */
void search_saw(sight_t sight);
void search_saw_fault(unsigned kind);
/* Prints a shortest run that ends in this step, and ends the program with status 1. */
void search_fail(const char *broken_rule);

/* The first call starts the core, and each later one runs a scan. */
void world_step(void);
void world_print_outputs(void);

#endif
