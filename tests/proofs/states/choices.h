/* Goes through every combination of the inputs that a step asks for, as an odometer does. */
#ifndef CHOICES_H
#define CHOICES_H

#include <stdbool.h>

#include "alphabet.h"

#define NOT_ASKED (-1)

typedef struct {
    signed char options[INPUT_COUNT];
} choices_t;

/* Each argument narrows one input, as in "request=none,drive". The others keep all options. */
void choices_start(int count, char **arguments);
/* The option that this input has in this step. */
int choose(input_t input);
/* Moves on to the next combination. After the last one it returns false, and starts over. */
bool choices_next(void);
choices_t choices_made(void);
void choices_print(const choices_t *choices);

#endif
