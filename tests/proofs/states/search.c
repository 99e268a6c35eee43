/* Visits every state that can be reached, breadth first, until no step leads to a new one.
 * A state is a copy of all variables. Two states are the same only if every byte is. */
#include "search.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bms_config.h"

#define MOST_STATES 1000000U
#define SLOT_BITS 21U /* twice as many slots as states */
#define SLOTS (1U << SLOT_BITS)

typedef struct {
    unsigned char *memory;
    uint64_t hash;
    unsigned parent;
    choices_t choices; /* that led here from the parent */
} visited_t;

/* In the order of their discovery, so this is the queue too. State 0 is before the start. */
static visited_t states[MOST_STATES];
static unsigned state_count;
static unsigned current;
static unsigned slots[SLOTS]; /* a hash table of state numbers; 0 is an empty slot */
static size_t snapshot_bytes;

static const char *const sight_names[SIGHT_COUNT] = {
    "driving", "charging",   "sleep",         "trip",
    "reset",   "late-reset", "refused-reset", "ignored-request",
};
static bool sights[SIGHT_COUNT];
static bool kinds_seen[BMS_KIND_COUNT + 1];

void search_saw(sight_t sight) {
    sights[sight] = true;
}

void search_saw_fault(unsigned kind) {
    kinds_seen[kind] = true;
}

/* A weighted sum, which is quick. A poor hash would cost time, but could not lose a state. */
static uint64_t hash_of_memory(void) {
    uint64_t sum = 0;
    uint64_t weight = 0x9E3779B97F4A7C15U;
    for (size_t offset = 0; offset < snapshot_bytes; offset += sizeof(uint64_t)) {
        uint64_t word;
        memcpy(&word, &snapshot_start[offset], sizeof word);
        uint64_t product = word * weight;
        sum += product ^ (product >> 32);
        weight += 0xD1B54A32D192ED02U;
    }
    return sum * weight;
}

static void add_state(uint64_t hash) {
    unsigned char *memory = malloc(snapshot_bytes);
    if (state_count == MOST_STATES || memory == NULL) {
        fprintf(stderr, "no fixed point within %u states\n", state_count);
        exit(2);
    }
    memcpy(memory, snapshot_start, snapshot_bytes);
    states[state_count] = (visited_t){memory, hash, current, choices_made()};
    state_count++;
}

static void add_state_if_new(void) {
    uint64_t hash = hash_of_memory();
    unsigned slot = (unsigned)(hash >> (64U - SLOT_BITS));
    while (slots[slot] != 0) {
        const visited_t *known = &states[slots[slot]];
        if (known->hash == hash && memcmp(known->memory, snapshot_start, snapshot_bytes) == 0) {
            return;
        }
        slot = (slot + 1) % SLOTS;
    }
    slots[slot] = state_count;
    add_state(hash);
}

static void restore(unsigned state) {
    memcpy(snapshot_start, states[state].memory, snapshot_bytes);
}

static unsigned depth_of(unsigned state) {
    return state == 0 ? 0 : 1 + depth_of(states[state].parent);
}

static void print_run_to(unsigned state) {
    if (state == 0) {
        return;
    }
    print_run_to(states[state].parent);
    restore(state);
    printf("%3u.", depth_of(state));
    choices_print(&states[state].choices);
    printf("\n       -> ");
    world_print_outputs();
}

void search_fail(const char *broken_rule) {
    printf("BROKEN: %s\n", broken_rule);
    add_state(0);
    print_run_to(state_count - 1);
    exit(1);
}

static void print_result(unsigned long long transitions) {
    printf("states %u\n", state_count);
    printf("transitions %llu\n", transitions);
    printf("depth %u\n", depth_of(state_count - 1));
    printf("reached");
    for (unsigned sight = 0; sight < SIGHT_COUNT; sight++) {
        if (sights[sight]) {
            printf(" %s", sight_names[sight]);
        }
    }
    for (unsigned kind = 1; kind <= BMS_KIND_COUNT; kind++) {
        if (kinds_seen[kind]) {
            printf(" %s", kind_labels[kind]);
        }
    }
    printf("\n");
}

int main(int count, char **arguments) {
    choices_start(count - 1, &arguments[1]);
    snapshot_bytes = (size_t)(snapshot_end - snapshot_start);
    add_state(0);
    unsigned long long transitions = 0;
    for (current = 0; current < state_count; current++) {
        do {
            restore(current);
            world_step();
            add_state_if_new();
            transitions++;
        } while (choices_next());
    }
    print_result(transitions);
    return 0;
}
