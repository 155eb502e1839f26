/* Serves the kernel's routines over a pipe, for builds that Python cannot load.
 *
 * A request is the routine's number and the count of its arguments. Each of those is a size and
 * that many bytes, or -1 and a number. The reply is the result, and then each array as it now is.
 * Every array gets a block of exactly its size, so that AddressSanitizer sees a stray byte.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

static int64_t next(void) {
    int64_t value;
    if (fread(&value, 8, 1, stdin) != 1) exit(0);
    return value;
}

int main(void) {
    for (;;) {
        int64_t routine = next(), count = next(), size[12], n[12], result = 0;
        void *p[12];
        double last;
        for (int i = 0; i < count; i++) {
            if ((size[i] = next()) < 0) n[i] = next();
            else if (fread(p[i] = malloc(size[i]), 1, size[i], stdin) != (size_t)size[i]) return 1;
        }
        memcpy(&last, &n[count - 1], 8);
        if (routine == 0) result = can_run(n[0]);
        if (routine == 1)
            result = multiply(p[0], p[1], p[2], p[3], n[4], n[5], n[6], n[7], n[8], n[9],
                              n[10], last);
        if (routine == 2) sum_tables(p[0], p[1], p[2], n[3], n[4], n[5]);
        if (routine == 3) count_bits(p[0], p[1], p[2], n[3], n[4], n[5]);
        if (routine == 4) result = select_samples(p[0], p[1], p[2], n[3], n[4], n[5]);
        if (routine == 5) sum_powers(p[0], p[1], p[2], n[3], n[4], n[5]);
        if (routine == 6) sum_squares(p[0], p[1], p[2], p[3], n[4], n[5], n[6]);
        if (routine == 7) pack_counts(p[0], p[1], n[2], n[3], n[4]);
        fwrite(&result, 8, 1, stdout);
        for (int i = 0; i < count; i++)
            if (size[i] >= 0) fwrite(p[i], 1, size[i], stdout), free(p[i]);
        fflush(stdout);
    }
}
