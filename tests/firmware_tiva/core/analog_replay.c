/* Makes the conversions read from standard input, and writes each result to standard output.
 * Both are 32-bit words in the order of analog_twin.py. */
#include <stdio.h>
#include <stdlib.h>

#include "analog.h"

enum { CURRENT, TEMPERATURE, DC_LINK };

static int32_t get(void) {
    int32_t word;
    if (fread(&word, sizeof word, 1, stdin) != 1) {
        exit(0);
    }
    return word;
}

static void put(int32_t word) {
    fwrite(&word, sizeof word, 1, stdout);
}

static void convert_current(void) {
    static measurements_t measured;
    int32_t inputs_uv[BMS_CURRENT_INPUTS];
    for (unsigned index = 0; index < BMS_CURRENT_INPUTS; index++) {
        inputs_uv[index] = get();
    }
    analog_current_read(&measured, inputs_uv);
    put(measured.current_ma);
    put(measured.current_failed);
}

int main(void) {
    for (;;) {
        int32_t conversion = get();
        if (conversion == CURRENT) {
            convert_current();
        } else if (conversion == TEMPERATURE) {
            put(temperature_dc((uint16_t)get()));
        } else {
            put(dc_link_mv(get()));
        }
    }
}
