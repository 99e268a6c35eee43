/* The bounds of the core's inputs. The proof of the core assumes them, and those of the chain and
 * of CAN show that no bytes can break them. Every other input may have any value of its type. */
#ifndef BOUNDS_H
#define BOUNDS_H

#include "settings.h"

/* None of these can be negative. */
#define MOST_CELL_UV 5000000
#define MOST_SQUEEZED_MV 5000
#define MOST_MODULE_MV 125000
#define MOST_CHARGER_MA 3276700
#define EVERY_CELL_OF(address) ((1 << settings.boards[address].cells) - 1)

#endif
