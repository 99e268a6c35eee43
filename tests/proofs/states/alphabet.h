/* Everything that the world may do in one step. alphabet.c has the names, in the same order. */
#ifndef ALPHABET_H
#define ALPHABET_H

typedef enum {
    IN_RESTORED,
    IN_STEP,
    IN_REQUEST,
    IN_FRAME,
    IN_BUTTON,
    IN_CIRCUIT,
    IN_CHARGER,
    /* What real detectors measure. */
    IN_PACK,
    IN_CONTACTS,
    IN_DC_LINK,
    /* What free detectors answer. All but the first are `no` or `yes`. */
    IN_TRIP,
    IN_HEALTHY,
    IN_QUIET,
    IN_IDLE,
    IN_TAPS_UNTESTED,
    IN_CHARGED,
    IN_CHARGE_BARRED,
    IN_TEMPERATURE_BAR,
    IN_CHARGE_OVERRUN,
    IN_START_REFUSED,
    IN_PRECHARGED,
    INPUT_COUNT
} input_t;

enum { RESTORED_NONE, RESTORED_TAP, RESTORED_LIVE_LINK, RESTORED_DAMAGED, RESTORED_TWO };
enum { STEP_ZERO, STEP_SHORT, STEP_SCAN, STEP_FOREVER };
/* A frame that is in order has the number of its request. */
enum { FRAME_UNDEFINED = 4, FRAME_MISSING, FRAME_STALE_OFF, FRAME_STALE_ON, FRAME_CORRUPT };
enum {
    PACK_WELL,
    PACK_SILENT,
    PACK_OVERVOLTAGE,
    PACK_UNDERVOLTAGE,
    PACK_HOT,
    PACK_SENSOR_OPEN,
    PACK_CHIP_FAULT,
    PACK_OPEN_TAP,
    PACK_OVERCURRENT,
    PACK_CURRENT_FAILED
};
enum { CONTACTS_FOLLOW, CONTACTS_WELDED, CONTACTS_STUCK };
enum { DC_LINK_EMPTY, DC_LINK_RISING, DC_LINK_FULL, DC_LINK_TOO_HIGH, DC_LINK_UNREAD };
enum { TRIP_NONE, TRIP_CELL, TRIP_TAP, TRIP_BOTH };

#define MOST_OPTIONS 12

typedef struct {
    const char *name;
    const char *options[MOST_OPTIONS];
} input_names_t;

extern const input_names_t alphabet[INPUT_COUNT];

#endif
