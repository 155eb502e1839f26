/* What compiled.py calls. The routines trust their arguments, and read no byte outside them.
 *
 * `genotypes` has a row for each variant: calls of 2 bits as in a .bed, or dosages of 8 bits, of
 * which 255 is missing. C, (samples, variants), holds each less its variant's `mean`, and zero for
 * a missing one. Matrices are in row order, and a thin one has a multiple of LANES columns.
 */
#include <stdint.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Rows of calls are read as little-endian words."
#endif

enum { LANES = 16, MISSING_DOSAGE = 255, DOSAGE_UNIT = 127 };
enum { PLAIN, AVX2, VNNI, ARM_DOT };
enum { PER_VARIANT, PER_SAMPLE, CROSS };

/* Whether this build and this processor have the path. */
int can_run(int64_t path);

/* out += C'thin for PER_VARIANT, or C thin for PER_SAMPLE. The rounding of `thin` errs by about
 * `tolerance` of the product's size. `complete` promises that nothing is missing. Returns 0, or 1
 * if memory ran out.
 *
 * CROSS is PER_VARIANT with the last `columns` variants for `thin`, each less the whole number
 * nearest its mean, so that calls need no rounding. Here `columns` may be any number, but a row of
 * `out` is still a multiple of LANES long.
 */
int multiply(const uint8_t *genotypes, const float *mean, const float *thin, float *out,
             int64_t path, int64_t kind, int64_t bits, int64_t complete, int64_t variants,
             int64_t samples, int64_t columns, double tolerance);

/* out[i] += the sum over variants j of tables[j, code of sample i's call]. */
void sum_tables(const uint8_t *calls, const float *tables, float *out, int64_t path,
                int64_t variants, int64_t samples);

/* out[j] = how many calls have their low bit, high bit and both set, among the samples whose own
 * low bit is set in `mask`. */
void count_bits(const uint8_t *calls, const uint8_t *mask, int64_t *out, int64_t path,
                int64_t variants, int64_t samples);

/* Repack the `count` samples `chosen`, in their order. Returns as `multiply` does. */
int select_samples(const uint8_t *calls, const int64_t *chosen, uint8_t *out, int64_t variants,
                   int64_t samples, int64_t count);

/* out[j, k] += the sum of variant j's dosages to the power k, from 0 to 4, among the samples whose
 * byte in `mask` is 1. */
void sum_powers(const uint8_t *dosages, const uint8_t *mask, int64_t *out, int64_t path,
                int64_t variants, int64_t samples);

/* out[i] += the sum over variants j of weights[j] * C[i, j]^2, for dosages. */
void sum_squares(const uint8_t *dosages, const float *mean, const float *weights, float *out,
                 int64_t path, int64_t variants, int64_t samples);

/* Pack bytes of 0, 1 or 2 copies, or -9 for missing, as calls. */
void pack_counts(const uint8_t *counts, uint8_t *out, int64_t path, int64_t variants,
                 int64_t samples);

/* Repeat one tile's dot products in the cache, and return the multiply-adds done. */
int64_t spin(int64_t path, int64_t repeats);

/* What the files share. */

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define LOW_BITS 0x5555555555555555u

#ifdef __x86_64__
#include <immintrin.h>
#define WITH_AVX2 __attribute__((target("avx2,popcnt")))
#endif

/* A tile is ROWS rows of the result by TERMS terms of its sums, which go four at a time. */
enum { ROWS = 64, TERMS = 256, QUADS = TERMS / 4 };

typedef struct {
    const uint8_t *bytes; /* Row r's quad q starts at r * row_step + q * quad_step. */
    int64_t row_step, quad_step;
    int quads; /* The terms after these are not there. */
    int pairs; /* This many pairs of its products with digits cannot overflow 16 bits. */
} Tile;

typedef int8_t Digits[QUADS][LANES][4];

/* sums[r][c] = the sum over terms k of tile[r][k] * digits[k][c]. */
typedef void Dots(Tile tile, const Digits digits, int32_t sums[ROWS][LANES]);
Dots *dots_of(int64_t path);

/* The same for two digits of dosages as one number: DOSAGE_BASE * digits[0] + digits[1]. */
enum { DOSAGE_BASE = 126 };
void double_dots(int64_t path, Tile tile, const Digits digits[2], int32_t sums[ROWS][LANES]);
