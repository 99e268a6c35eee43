#include "chain.h"

#include "integers.h"

#define SINGLE_READ 0x80U
#define SINGLE_WRITE 0x90U
#define BROADCAST_READ 0xE0U
#define BROADCAST_WRITE 0xF0U
#define WAKE_PULSE_US 1000U
#define BYTE_US (10000000U / BMS_CHAIN_BAUD)
#define LARGEST(a, b) ((a) > (b) ? (a) : (b))
#define LONGEST_REPLY (LARGEST(2 * BMS_SCAN_WORDS, BMS_BOARD_BYTES) + BMS_RESPONSE_OVERHEAD)

typedef struct {
    uint8_t bytes[BMS_LONGEST_COMMAND];
    unsigned length;
} command_t;

typedef struct {
    size_t bytes;
    uint32_t sound; /* a mask of the monitors whose reply has the right length and CRC */
} received_t;

static uint8_t burst[BMS_MONITOR_COUNT * LONGEST_REPLY];
static unsigned reachable;
static bool has_pin_addressed; /* some board wakes with auto-addressing switched off */
static uint32_t errors;
static bool overdue; /* a reply that was given up on may still come */
static bool cut;     /* and its first part has come */

static uint16_t crc16(const uint8_t *data, unsigned count) {
    unsigned crc = 0;
    for (const uint8_t *end = data + count; data < end; data++) {
        crc ^= *data;
        crc = crc >> 4 ^ crc_of_nibble[crc & 0xFU];
        crc = crc >> 4 ^ crc_of_nibble[crc & 0xFU];
    }
    return (uint16_t)crc;
}

static command_t command(unsigned type, unsigned monitor, uint8_t address, const uint8_t *data,
                         unsigned size) {
    command_t frame = {.bytes = {(uint8_t)(type | size)}, .length = 1};
    if (type < BROADCAST_READ) {
        frame.bytes[frame.length++] = (uint8_t)monitor;
    }
    frame.bytes[frame.length++] = address;
    for (unsigned index = 0; index < size; index++) {
        frame.bytes[frame.length++] = data[index];
    }
    uint16_t crc = crc16(frame.bytes, frame.length);
    frame.bytes[frame.length++] = (uint8_t)crc;
    frame.bytes[frame.length++] = (uint8_t)(crc >> 8);
    return frame;
}

void chain_resynchronise(void) {
    hal_wait_us(2 * BMS_LONGEST_COMMAND * BYTE_US); /* for the tail of a long reply */
    hal_chain_break(BMS_COMM_CLEAR_BITS * BYTE_US / 10);
}

/* Whether what was read is the end of a late burst and the start of the next. Those are good
 * frames in the wrong order. The rest of the next burst gives them away. */
static bool is_spliced(unsigned monitors, unsigned length) {
    uint8_t more;
    if (!cut || monitors < 2 || hal_chain_read(&more, 1, BMS_REPLY_SLACK_US) == 0) {
        return false;
    }
    hal_wait_us(monitors * length * BYTE_US); /* for that rest to pass */
    return true;
}

/* The highest monitor replies first. */
static uint8_t *reply_of(unsigned address, unsigned monitors, unsigned length) {
    return &burst[(monitors - 1 - address) * length];
}

/* Reads the replies, and checks each while the next is still on the wire. */
static received_t read_burst(unsigned monitors, unsigned size, uint32_t timeout_us) {
    const unsigned length = size + BMS_RESPONSE_OVERHEAD;
    const uint32_t began_us = hal_now_us();
    received_t received = {0};
    for (unsigned address = monitors; address-- > 0;) {
        uint8_t *reply = reply_of(address, monitors, length);
        uint32_t passed_us = hal_now_us() - began_us;
        uint32_t left_us = passed_us < timeout_us ? timeout_us - passed_us : 0;
        size_t count = hal_chain_read(reply, length, left_us);
        received.bytes += count;
        if (count < length) {
            break;
        }
        include_if(reply[0] == size - 1 && crc16(reply, length) == 0, &received.sound, address);
    }
    return received;
}

/* Sends a request, with retries. Returns a mask of the monitors whose reply `take` was given. */
static uint32_t ask(const command_t *frame, unsigned monitors, unsigned size, uint32_t busy_us,
                    unsigned attempts, chain_reply_t *take) {
    unsigned length = size + BMS_RESPONSE_OVERHEAD;
    uint32_t expected_us = busy_us + monitors * length * BYTE_US;
    uint32_t timeout_us = expected_us + expected_us / 20 + BMS_REPLY_SLACK_US;
    uint32_t answered = 0;
    unsigned timeouts = 0;
    for (unsigned attempt = 0; monitors > 0 && attempt < attempts && timeouts < BMS_TIMEOUTS;
         attempt++) {
        if (overdue && hal_chain_read(burst, 1, 0) != 0) {
            cut = true;
        }
        hal_chain_discard_input();
        hal_chain_write(frame->bytes, frame->length);
        received_t received = read_burst(monitors, size, timeout_us);
        /* Only their order tells whose they are, so a short burst is worth nothing. */
        bool whole = received.bytes == monitors * length && !is_spliced(monitors, length);
        if (whole) {
            overdue = overdue && (attempt > 0 || cut);
            cut = false;
        } else {
            timeouts++;
            overdue = true;
            cut = cut || received.bytes != 0;
        }
        for (unsigned address = 0; whole && address < monitors; address++) {
            if (has_bit(received.sound, address)) {
                answered |= 1U << address;
                take(address, reply_of(address, monitors, length) + 1);
            }
        }
        if (answered == (1U << monitors) - 1) {
            break;
        }
        errors++;
        chain_resynchronise();
    }
    return answered;
}

static void leave_in_burst(unsigned address, const uint8_t *data) {
    (void)address;
    (void)data;
}

/* The first address from `first` on that does not read back, or `end`. */
static unsigned count_answering(unsigned first, unsigned end, unsigned attempts) {
    uint32_t errors_before = errors;
    for (unsigned address = first; address < end; address++) {
        command_t frame = command(SINGLE_READ, address, 0, (uint8_t[]){BMS_IDENTITY_BYTES - 1}, 1);
        const uint8_t *identity = &burst[1];
        if (ask(&frame, 1, BMS_IDENTITY_BYTES, 0, attempts, leave_in_burst) == 0 ||
            word_at(identity, 0) == 0 || identity[BMS_REG_ADDR] != address) {
            errors = errors_before;
            return address;
        }
    }
    return end;
}

static void reset_baud(void) {
    hal_chain_break(BMS_COMM_RESET_US);
    hal_chain_set_baud(BMS_RESET_BAUD);
}

static void agree_on_baud(void) {
    reset_baud();
    CHAIN_SEND(frames_open);
    hal_wait_us(20); /* the chips change rate only after the frame that tells them to */
    hal_chain_set_baud(BMS_CHAIN_BAUD);
}

/* Waits for the longest chain to start, `rounds` times over. A frame is sent between the waits, so
 * that the shortest power-down timeout cannot expire. */
static void await_start_up(unsigned rounds) {
    for (unsigned round = 0; round < rounds; round++) {
        if (round > 0) {
            reset_baud();
            CHAIN_SEND(frames_open_at_reset_baud);
        }
        hal_wait_us((BMS_MAX_MONITORS + 1) * BMS_START_UP_US);
    }
}

void chain_start(void) {
    has_pin_addressed = false;
    reachable = 0;
    for (unsigned attempt = 1; attempt <= BMS_START_ATTEMPTS && reachable < BMS_MONITOR_COUNT;
         attempt++) {
        hal_chain_wake(WAKE_PULSE_US);
        await_start_up(attempt);
        /* A base that was awake already has sent no tone. Restarting it wakes all above it. */
        reset_baud();
        CHAIN_SEND(frames_open_at_reset_baud);
        CHAIN_SEND(frames_soft_reset);
        await_start_up(attempt);
        agree_on_baud();
        if (attempt > 1) {
            CHAIN_SEND(frames_select_auto_at_start);
        }
        CHAIN_SEND(frames_addressing);
        CHAIN_SEND(frames_no_timeouts);
        unsigned before = reachable;
        reachable = count_answering(0, BMS_MONITOR_COUNT, BMS_TIMEOUTS);
        if (attempt > 1 && reachable > before) {
            has_pin_addressed = true;
        }
    }
}

void chain_recover(bool wake) {
    agree_on_baud();
    if (has_pin_addressed || wake) {
        CHAIN_SEND(frames_select_auto_in_service);
    }
    CHAIN_SEND(frames_addressing);
    if (count_answering(reachable, reachable + 1, 1) > reachable) {
        reachable = count_answering(0, BMS_MONITOR_COUNT, 1);
    } else if (wake && reachable > 0) {
        chain_write(reachable - 1, BMS_REG_DEV_CTRL, (uint8_t[]){BMS_STACK_WAKE}, 1);
    } else if (wake) {
        hal_chain_wake(WAKE_PULSE_US);
    }
}

unsigned chain_reachable(void) {
    return reachable;
}

void chain_find_first_silent(void) {
    reachable = count_answering(0, reachable, 1);
}

uint32_t chain_errors(void) {
    return errors;
}

void chain_write(unsigned monitor, uint8_t address, const uint8_t *data, unsigned size) {
    unsigned type = monitor == CHAIN_ALL ? BROADCAST_WRITE : SINGLE_WRITE;
    command_t frame = command(type, monitor, address, data, size);
    hal_chain_write(frame.bytes, frame.length);
}

uint32_t chain_read(uint8_t address, unsigned size, chain_reply_t *take) {
    const uint8_t request[] = {(uint8_t)(reachable - 1), (uint8_t)(size - 1)};
    command_t frame = command(BROADCAST_READ, 0, address, request, sizeof request);
    return ask(&frame, reachable, size, 0, BMS_ATTEMPTS, take);
}

uint32_t chain_sample(uint32_t channels, uint8_t averaging, unsigned words, uint32_t busy_us,
                      chain_reply_t *take) {
    const uint8_t request[] = {(uint8_t)(reachable - 1),  (uint8_t)(channels >> 24),
                               (uint8_t)(channels >> 16), (uint8_t)(channels >> 8),
                               (uint8_t)channels,         averaging};
    command_t frame = command(BROADCAST_READ, 0, BMS_REG_CMD, request, sizeof request);
    return ask(&frame, reachable, 2 * words, busy_us, BMS_ATTEMPTS, take);
}
