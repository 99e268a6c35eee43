#include "choices.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static struct {
    int options[MOST_OPTIONS];
    int count;
} allowed[INPUT_COUNT];

/* One wheel for each input, in the order in which this step has asked for them. A step is
 * repeatable, so with the same answers it asks the same questions. */
static struct {
    int position;
    int positions;
} wheels[INPUT_COUNT];
static int wheels_used;
static choices_t made;

static void refuse(const char *word) {
    fprintf(stderr, "the alphabet has no '%s'\n", word);
    exit(2);
}

static int input_named(const char *name) {
    for (int input = 0; input < INPUT_COUNT; input++) {
        if (strcmp(alphabet[input].name, name) == 0) {
            return input;
        }
    }
    refuse(name);
    return 0;
}

static int option_named(int input, const char *name) {
    for (int option = 0; alphabet[input].options[option] != NULL; option++) {
        if (strcmp(alphabet[input].options[option], name) == 0) {
            return option;
        }
    }
    refuse(name);
    return 0;
}

void choices_start(int count, char **arguments) {
    for (int input = 0; input < INPUT_COUNT; input++) {
        for (int option = 0; alphabet[input].options[option] != NULL; option++) {
            allowed[input].options[allowed[input].count++] = option;
        }
    }
    for (int index = 0; index < count; index++) {
        int input = input_named(strtok(arguments[index], "="));
        allowed[input].count = 0;
        for (char *name = strtok(NULL, ","); name != NULL; name = strtok(NULL, ",")) {
            allowed[input].options[allowed[input].count++] = option_named(input, name);
        }
    }
    memset(&made, NOT_ASKED, sizeof made);
}

int choose(input_t input) {
    if (made.options[input] == NOT_ASKED) {
        int position = wheels[wheels_used].position;
        wheels[wheels_used].positions = allowed[input].count;
        wheels_used++;
        made.options[input] = (signed char)allowed[input].options[position];
    }
    return made.options[input];
}

bool choices_next(void) {
    int last = wheels_used - 1;
    wheels_used = 0;
    memset(&made, NOT_ASKED, sizeof made);
    for (int wheel = last; wheel >= 0; wheel--) {
        wheels[wheel].position++;
        if (wheels[wheel].position < wheels[wheel].positions) {
            return true;
        }
        wheels[wheel].position = 0;
    }
    return false;
}

choices_t choices_made(void) {
    return made;
}

void choices_print(const choices_t *choices) {
    for (int input = 0; input < INPUT_COUNT; input++) {
        int option = choices->options[input];
        if (option != NOT_ASKED) {
            printf(" %s=%s", alphabet[input].name, alphabet[input].options[option]);
        }
    }
}
