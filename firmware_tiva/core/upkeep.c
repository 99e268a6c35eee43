#include "upkeep.h"

#include "cell_inputs.h"
#include "chain.h"
#include "integers.h"
#include "self_test.h"

#define FAULT_BYTES (BMS_REG_FAULT_DEV + 2 - BMS_REG_FAULT_2UV)
#define FAULT_AT(data, name) (&(data)[BMS_REG_##name - BMS_REG_FAULT_2UV])

static measurements_t *measured;
static uint8_t troubles[BMS_MONITOR_COUNT];
static uint32_t kept_checksums[BMS_MONITOR_COUNT]; /* of each board's own calibration */
static uint32_t kept_known;
static uint32_t resets;
static uint32_t silent_scans;
static uint8_t gpio;
static bool tested;

/* What the replies to the current request have shown. Each is a mask of monitors. */
static struct {
    uint32_t good;
    uint32_t raised;
    uint32_t system;
    uint32_t reset;
} seen;

static void set_trouble(unsigned address, unsigned trouble, bool present) {
    if (present) {
        troubles[address] |= (uint8_t)trouble;
    } else {
        troubles[address] &= (uint8_t)~trouble;
    }
}

static uint32_t checksum_part(unsigned address, uint8_t byte) {
    return (uint32_t)byte << 8 * (3 - address % 4);
}

static void take_board_bytes(unsigned address, const uint8_t *data) {
    if (!has_bit(kept_known, address)) {
        kept_known |= 1U << address;
        kept_checksums[address] = 0;
        for (unsigned index = 0; index < BMS_BOARD_BYTES; index++) {
            if (has_bit(kept_board_bytes[address], index)) {
                kept_checksums[address] +=
                    checksum_part(BMS_BOARD_BYTES_START + index, data[index]);
            }
        }
    }
}

/* Counts EEPROM errors as a failed self-test. Configuring a chip clears their flags. */
static void take_memory_errors(unsigned address, const uint8_t *data) {
    if (word_at(data, 0) & BMS_MEMORY_ERRORS) {
        set_trouble(address, TROUBLE_SELF_TEST, true);
    }
}

static void fail_self_test(uint32_t monitors) {
    for (unsigned address = 0; address < BMS_MONITOR_COUNT; address++) {
        if (has_bit(monitors, address)) {
            set_trouble(address, TROUBLE_SELF_TEST, true);
        }
    }
}

/* Looks for EEPROM errors after a start. A monitor that does not tell has not passed. */
static void check_memory(void) {
    uint32_t unread = (1U << chain_reachable()) - 1;
    for (unsigned attempt = 0; attempt < 2 && unread != 0; attempt++) {
        unread &= ~chain_read(BMS_REG_FAULT_DEV, 2, take_memory_errors);
    }
    fail_self_test(unread);
}

static void configure(void) {
    if (kept_known != EVERY_MONITOR) {
        chain_read(BMS_BOARD_BYTES_START, BMS_BOARD_BYTES, take_board_bytes);
    }
    CHAIN_SEND(frames_configure);
    chain_write(CHAIN_ALL, BMS_REG_GPIO_OUT, &gpio, 1);
    CHAIN_SEND(frames_clear_all);
}

static void run_self_test_once(void) {
    if (tested || chain_reachable() < BMS_MONITOR_COUNT) {
        return;
    }
    tested = true;
    fail_self_test(EVERY_MONITOR & ~self_test_run());
}

void upkeep_start(void) {
    tested = false;
    kept_known = 0;
    gpio = 0;
    chain_start();
    check_memory();
    configure();
    run_self_test_once();
}

static void take_reset_flag(unsigned address, const uint8_t *data) {
    include_if((data[0] & BMS_SYS_RESET) != 0, &seen.reset, address);
}

static void set_up_again(void) {
    seen.reset = 0;
    if (chain_read(BMS_REG_FAULT_SYS, 1, take_reset_flag) != 0) {
        if (seen.reset != 0) {
            resets++;
        }
        chain_read(BMS_REG_FAULT_DEV, 2, take_memory_errors);
        configure();
    }
}

void upkeep_find_silent_monitors(void) {
    silent_scans = chain_reachable() == BMS_MONITOR_COUNT ? 0 : silent_scans + 1;
    uint32_t since_wake = silent_scans % BMS_WAKE_EVERY_SCANS;
    bool searching = silent_scans <= BMS_SEARCH_SCANS;
    if (silent_scans > 0 && (searching || since_wake == 0 || since_wake == BMS_SCANS_TO_WAKE)) {
        chain_recover(since_wake == 0 && !searching);
        set_up_again();
        run_self_test_once();
    }
}

void upkeep_set_gpio(uint8_t levels) {
    gpio = levels;
    chain_write(CHAIN_ALL, BMS_REG_GPIO_OUT, &gpio, 1);
}

uint8_t upkeep_gpio(void) {
    return gpio;
}

static void take_status(unsigned address, const uint8_t *data) {
    reading_t *reading = &measured->monitors[address];
    unsigned system = *FAULT_AT(data, FAULT_SYS);
    unsigned device = word_at(FAULT_AT(data, FAULT_DEV), 0);
    reading->comparators_high = by_cell(address, word_at(FAULT_AT(data, FAULT_2OV), 0));
    reading->comparators_low = by_cell(address, word_at(FAULT_AT(data, FAULT_2UV), 0));
    set_trouble(address, TROUBLE_CHIP_FAULT,
                (system & BMS_CHIP_FAULT_SYS) || (device & BMS_CHIP_FAULT_DEV));
    include_if(device != 0 || word_at(FAULT_AT(data, FAULT_COM), 0) != 0, &seen.raised, address);
    include_if(system != 0, &seen.system, address);
    take_reset_flag(address, FAULT_AT(data, FAULT_SYS));
}

uint32_t upkeep_check_status(measurements_t *measurements) {
    measured = measurements;
    seen.raised = 0;
    seen.system = 0;
    seen.reset = 0;
    uint32_t answered = chain_read(BMS_REG_FAULT_2UV, FAULT_BYTES, take_status);
    /* Any fault blocks bleeding; one that is real comes back. */
    if (seen.reset != 0) {
        set_up_again();
    } else if (seen.system != 0) {
        CHAIN_SEND(frames_clear_all);
    } else if (seen.raised != 0) {
        CHAIN_SEND(frames_clear_passing);
    }
    return answered;
}

static void take_checksum(unsigned address, const uint8_t *data) {
    uint32_t expected = configured_checksums[address] + kept_checksums[address] +
                        checksum_part(BMS_REG_GPIO_OUT, gpio);
    bool good = ((uint32_t)word_at(data, 0) << 16 | word_at(data, 1)) == expected;
    set_trouble(address, TROUBLE_CONFIGURATION, !good);
    include_if(good, &seen.good, address);
}

uint32_t upkeep_check_configuration(void) {
    seen.good = 0;
    uint32_t answered = chain_read(BMS_REG_CSUM_RSLT, 4, take_checksum);
    if (answered != seen.good) { /* mostly a write lost to noise */
        set_up_again();
        answered = chain_read(BMS_REG_CSUM_RSLT, 4, take_checksum);
    }
    return answered;
}

uint8_t upkeep_troubles(unsigned address) {
    return troubles[address];
}

uint32_t upkeep_monitor_resets(void) {
    return resets;
}
