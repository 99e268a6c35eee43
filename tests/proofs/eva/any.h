/* Values about which the analysis knows nothing but their range. */
#ifndef ANY_H
#define ANY_H

#include <stdbool.h>
#include <stdint.h>

#include "__fc_builtin.h"

#define ANY(lowest, highest) Frama_C_interval(lowest, highest)
#define ANY_BOOL ((bool)ANY(0, 1))
#define ANY_U8 ((uint8_t)ANY(0, UINT8_MAX))
#define ANY_U16 ((uint16_t)ANY(0, UINT16_MAX))
#define ANY_I16 ((int16_t)ANY(INT16_MIN, INT16_MAX))
#define ANY_I32 ((int32_t)ANY(INT32_MIN, INT32_MAX))
#define ANY_U32 ((uint32_t)ANY_I32)
#define ANY_BYTES(start, count) Frama_C_make_unknown((char *)(start), count)

#endif
