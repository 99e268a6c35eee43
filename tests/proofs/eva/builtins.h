/* Comes before every source file, and explains to Frama-C what is particular to gcc. */
#include <string.h>

#define __builtin_memcpy memcpy
#define __builtin_memset memset
/* Frama-C takes this attribute for part of a function's return type, and loses the result. */
#define flatten

/* Frama-C's own model of it gives any number up to 32, whatever the argument. */
#define __builtin_ctz trailing_zeros
int trailing_zeros(unsigned mask);
