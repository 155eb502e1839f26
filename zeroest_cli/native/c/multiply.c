/* Products of genotypes with a thin matrix, in integers.
 *
 * Each run of TERMS entries of a thin column gets a unit of its own, and is written in signed
 * digits of one byte, as many as the tolerance needs. A digit costs one round of dot products,
 * which are exact. So the result is the product with a slightly rounded matrix. The means are taken
 * out with that same matrix, or else the rounding would be magnified at frequencies near one.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

enum { PANELS = 4, MOST_DIGITS = 4 };

typedef struct {
    const uint8_t *genotypes;
    const float *mean, *thin;
    float *out, tolerance;
    int64_t path, kind, bits, complete, variants, samples, columns, row_bytes, stride;
    Dots *dots;
} Job;

/* TERMS by LANES entries of the thin matrix. */
typedef struct {
    _Alignas(64) Digits digits[MOST_DIGITS];
    float values[TERMS][LANES]; /* As given, and then as rounded. */
    float unit[MOST_DIGITS][LANES];
    float centre[MOST_DIGITS][LANES]; /* Each digit's sum, times the means if terms have them. */
    int count;
} Panel;

/* Some stored genotypes: their first variant's bytes, and the way to the next variant's. */
typedef struct {
    const uint8_t *bytes;
    int64_t step;
} Patch;

/* A word with a bit for each missing genotype, and its place in a patch. */
typedef struct {
    uint64_t bits;
    int variant, sample;
} Gaps;

typedef struct {
    _Alignas(64) uint8_t tile[ROWS * TERMS], edge[ROWS * TERMS], quads[ROWS * TERMS];
    int32_t sums[ROWS][LANES];
    Panel panels[PANELS];
    Gaps gaps[ROWS * TERMS / 8];
    float mended[PANELS][ROWS][LANES]; /* Summed apart, as the result may be far larger. */
} Scratch;

typedef uint8_t Bytes __attribute__((vector_size(16), aligned(1), may_alias));
typedef uint8_t WideBytes __attribute__((vector_size(32), aligned(1), may_alias));
typedef uint32_t WideWords __attribute__((vector_size(32)));
typedef float Floats __attribute__((vector_size(32), aligned(4), may_alias));

#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Bytes){__VA_ARGS__})
#endif

/* At the matrix's edges, it is a copy that is filled up with zeros. */
INLINE Patch patch_at(const Job *job, int64_t variant, int variants, int64_t sample, int samples,
                      uint8_t *edge) {
    int64_t first = sample * job->bits / 8, size = samples * job->bits / 8;
    const uint8_t *bytes = job->genotypes + variant * job->row_bytes + first;
    if (variant + variants <= job->variants && first + size <= job->row_bytes)
        return (Patch){bytes, job->row_bytes};
    memset(edge, 0, variants * size);
    for (int v = 0; v < MIN(variants, job->variants - variant); v++)
        memcpy(edge + v * size, bytes + v * job->row_bytes, MIN(size, job->row_bytes - first));
    return (Patch){edge, size};
}

/* Write out the dosages of 32 bytes, with zero for a missing one. Calls give every byte's first,
 * and then, `step` further on, every byte's second, and so on. Their codes 00, 01, 10, 11 are 2, 0,
 * 1, 0. */
INLINE void unpack(const Job *job, const void *bytes, uint8_t *out, int step) {
    WideBytes stored = *(const WideBytes *)bytes;
    if (job->bits == 8) {
        *(WideBytes *)out = stored & (WideBytes)(stored != MISSING_DOSAGE);
        return;
    }
    WideWords inverted = ~(WideWords)stored, some = inverted & (uint32_t)LOW_BITS;
    WideWords copies = some + (some & inverted >> 1);
    for (int slot = 0; slot < 4; slot++)
        *(WideBytes *)(out + slot * step) = (WideBytes)(copies >> 2 * slot & 0x03030303);
}

/* The sample that `unpack` leaves at this place of a tile, where a slot has `size` samples. */
INLINE int sample_at(const Job *job, unsigned place, unsigned size) {
    if (job->bits == 8) return place;
    return place / (4 * size) * 4 * size + place % size * 4 + place / size % 4;
}

/* `rows` variants by TERMS samples. */
INLINE Tile variant_rows(const Job *job, Patch patch, int rows, uint8_t *tile) {
    for (int r = 0; r < rows; r++)
        for (int i = 0; i < TERMS * job->bits / 8; i += 32)
            unpack(job, patch.bytes + r * patch.step + i, tile + r * TERMS + i * 8 / job->bits, 32);
    return (Tile){tile, TERMS, 4, QUADS, job->bits == 2 ? QUADS : 1};
}

INLINE void interleave(Bytes a, Bytes b, Bytes out[2]) {
    out[0] = SHUFFLE(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    out[1] = SHUFFLE(a, b, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31);
}

/* ROWS samples by `count` quads of variants, whose bytes are interleaved to make them. */
INLINE Tile sample_rows(const Job *job, Patch patch, int count, Bytes *quads, uint8_t *tile) {
    const int bytes = ROWS * job->bits / 8; /* Of one variant. */
    for (int q = 0; q < count; q++)
        for (int i = 0; i < bytes; i += 16) {
            Bytes rows[4], even[2], odd[2], *out = quads + (q * bytes + i) / 4;
            for (int j = 0; j < 4; j++)
                rows[j] = *(const Bytes *)(patch.bytes + (4 * q + j) * patch.step + i);
            interleave(rows[0], rows[2], even);
            interleave(rows[1], rows[3], odd);
            interleave(even[0], odd[0], out);
            interleave(even[1], odd[1], out + 2);
        }
    for (int q = 0; q < count; q++)
        for (int i = 0; i < 4 * bytes; i += 32)
            unpack(job, quads + (4 * q * bytes + i) / 16, tile + 4 * q * ROWS + i, 64);
    return (Tile){tile, 4, 4 * ROWS, count, job->bits == 2 ? count : 1};
}

/* For CROSS: LANES variants as a panel's values. Those past the last variant are all zero. */
INLINE void decode_panel(const Job *job, int64_t sample, int64_t variant, uint8_t *edge,
                         float values[restrict TERMS][LANES]) {
    Patch patch = patch_at(job, variant, LANES, sample, TERMS, edge);
    float mean[LANES], whole[LANES];
    for (int c = 0; c < LANES; c++) {
        mean[c] = variant + c < job->variants ? job->mean[variant + c] : job->bits == 2 ? 2 : 0;
        whole[c] = rintf(mean[c]);
    }
    for (int first = 0; first < TERMS; first += 32 / job->bits) {
        uint32_t words[LANES];
        for (int c = 0; c < LANES; c++)
            memcpy(&words[c], patch.bytes + c * patch.step + first * job->bits / 8, 4);
        for (int k = 0; k < 32 / job->bits; k++)
            for (int c = 0; c < LANES; c++) {
                int code = words[c] >> k * job->bits & (job->bits == 2 ? 3 : 255);
                int missing = code == (job->bits == 2 ? 1 : MISSING_DOSAGE);
                int dosage = (job->bits == 2 ? (4 - code) >> 1 : code) & (missing - 1);
                values[first + k][c] = dosage - whole[c] + missing * mean[c];
            }
    }
}

INLINE void load_panel(const Job *job, int64_t term, int terms, int64_t column, uint8_t *edge,
                       Panel *panel) {
    if (job->kind == CROSS)
        decode_panel(job, term, job->variants - job->columns + column, edge, panel->values);
    else
        for (int k = 0; k < terms; k++)
            memcpy(panel->values[k], job->thin + (term + k) * job->stride + column, 4 * LANES);
    memset(panel->values + terms, 0, (TERMS - terms) * 4 * LANES);
}

/* Write a panel in digits, until what is left of every column is within the tolerance.
 *
 * A variant's term counts by its variance. A rare one has a large weight, which would otherwise
 * hide how coarse its unit is for the common ones.
 */
INLINE void round_panel(const Job *job, int64_t term, int terms, Panel *panel) {
    /* Adding this rounds a float to a whole number, which then fills its lowest bits. */
    const float ROUNDER = 3 << 22, largest = job->bits == 2 ? 126 : DOSAGE_BASE / 2;
    const float copy = job->bits == 2 ? 1 : DOSAGE_UNIT;
    float rest[TERMS][LANES], mean[TERMS], variance[TERMS];
    float most[LANES] = {0}, unit[LANES], inverse[LANES], size[LANES] = {0};
    for (int k = 0; k < TERMS; k++) {
        int by_variant = job->kind == PER_SAMPLE && k < terms;
        mean[k] = by_variant ? job->mean[term + k] : 1;
        variance[k] = by_variant ? fabsf(mean[k] / copy * (2 - mean[k] / copy)) + 1e-6f : 1;
#pragma GCC unroll 1
        for (int c = 0; c < LANES; c++) {
            float value = fabsf(panel->values[k][c]);
            most[c] = most[c] > value ? most[c] : value;
        }
    }
    for (int c = 0; c < LANES; c++) {
        unit[c] = most[c] / largest;
        inverse[c] = most[c] > 1e-30f ? largest / most[c] : 0;
    }
    for (int k = 0; k < TERMS; k++)
#pragma GCC unroll 1
        for (int c = 0; c < LANES; c++) {
            rest[k][c] = panel->values[k][c] * inverse[c];
            size[c] += variance[k] * rest[k][c] * rest[k][c];
            panel->values[k][c] = 0;
        }

    float error[LANES], allowed = job->tolerance * job->tolerance;
    memcpy(error, size, sizeof size);
    for (panel->count = 0; panel->count < MOST_DIGITS; panel->count++) {
        int close = 1; /* Not for a NaN, which so reaches the result. */
        for (int c = 0; c < LANES; c++) close &= error[c] <= allowed * size[c];
        if (close) break;
        float centre[LANES] = {0};
        memset(error, 0, sizeof error);
        for (int q = 0; q < QUADS; q++) {
            uint32_t quads[LANES] = {0};
            for (int j = 0; j < 4; j++) {
                int k = job->kind == PER_SAMPLE ? 4 * q + j : sample_at(job, 4 * q + j, 32);
#pragma GCC unroll 1
                for (int c = 0; c < LANES; c++) {
                    float shifted = rest[k][c] + ROUNDER, digit = shifted - ROUNDER;
                    uint32_t bits;
                    memcpy(&bits, &shifted, 4);
                    quads[c] |= (bits & 255) << 8 * j;
                    centre[c] += mean[k] * digit;
                    panel->values[k][c] += unit[c] * digit;
                    rest[k][c] = (rest[k][c] - digit) * 2 * largest;
                    error[c] += variance[k] * rest[k][c] * rest[k][c];
                }
            }
            memcpy(panel->digits[panel->count][q], quads, sizeof quads);
        }
        memcpy(panel->centre[panel->count], centre, sizeof centre);
        memcpy(panel->unit[panel->count], unit, sizeof unit);
        for (int c = 0; c < LANES; c++) unit[c] /= 2 * largest;
        allowed *= 4 * largest * largest;
    }
}

/* For CROSS on a whole run of complete calls, which less their whole numbers are their own digits. */
INLINE void copy_panel(const Job *job, int64_t sample, int64_t variant, Scratch *scratch,
                       Panel *panel) {
    variant_rows(job, patch_at(job, variant, LANES, sample, TERMS, scratch->edge), LANES,
                 scratch->tile);
    for (int c = 0; c < LANES; c++) {
        int8_t *calls = (int8_t *)scratch->tile + c * TERMS;
        const int8_t whole = variant + c < job->variants ? rintf(job->mean[variant + c]) : 2;
        int16_t sum = 0;
        for (int k = 0; k < TERMS; k++) sum += calls[k] -= whole;
        for (int q = 0; q < QUADS; q++) memcpy(panel->digits[0][q][c], calls + 4 * q, 4);
        panel->unit[0][c] = 1, panel->centre[0][c] = sum;
    }
    panel->count = 1;
}

/* out += unit * (dot products - means' share), for each digit of a panel. */
INLINE void add_products(const Job *job, Tile tile, const Panel *restrict panel, int64_t row,
                         int rows, float *restrict out, int32_t sums[restrict ROWS][LANES]) {
    /* A long result is not in the cache, and can arrive during the dot products. */
    for (int r = 0; r < rows; r++) __builtin_prefetch(out + r * job->stride + LANES - 1, 1, 2);
    for (int d = 0; d < panel->count; d++) {
        float centre[LANES];
        memcpy(centre, panel->centre[d], sizeof centre);
        if (job->bits == 8 && d + 1 < panel->count) {
            double_dots(job->path, tile, panel->digits + d++, sums);
            for (int c = 0; c < LANES; c++)
                centre[c] = DOSAGE_BASE * centre[c] + panel->centre[d][c];
        } else
            job->dots(tile, panel->digits[d], sums);
        for (int place = 0; place < ROWS; place++) {
            int r = job->kind == PER_SAMPLE ? sample_at(job, place, 16) : place;
            if (r >= rows) continue;
            float mean = job->kind == PER_SAMPLE ? 1 : job->mean[row + r];
#pragma GCC unroll 1
            for (int c = 0; c < LANES; c++)
                out[r * job->stride + c] += panel->unit[d][c] * (sums[place][c] - mean * centre[c]);
        }
    }
}

/* A missing genotype has so far counted as 0 - mean. They are few, so each gets its mean back.
 *
 * Where they lie cannot be foreseen, so there is no branch on it. Each round takes one from every
 * word that has any left.
 */
INLINE void mend_missing(const Job *job, Patch patch, const float *mean, int variants, int samples,
                         int panels, Scratch *scratch, float *out) {
    const int by_sample = job->kind == PER_SAMPLE, bits = job->bits;
    int count = 0;
    for (int first = 0; first < samples; first += 64 / bits) {
        uint64_t inside = ~(uint64_t)0 >> (64 - MIN(64, (samples - first) * bits));
        for (int v = 0; v < variants; v++) {
            uint64_t word;
            memcpy(&word, patch.bytes + v * patch.step + first * bits / 8, 8);
            if (bits == 2) word &= ~word >> 1;
            else word &= word >> 4, word &= word >> 2, word &= word >> 1;
            word &= inside & (bits == 2 ? LOW_BITS : 0x0101010101010101u);
            scratch->gaps[count] = (Gaps){word, v, first};
            count += word != 0;
        }
    }
    memset(scratch->mended, 0, panels * sizeof scratch->mended[0]);
    for (int left = 0; count; count = left, left = 0)
        for (int i = 0; i < count; i++) {
            Gaps gaps = scratch->gaps[i];
            int v = gaps.variant, s = gaps.sample + (unsigned)__builtin_ctzll(gaps.bits) / bits;
            for (int p = 0; p < panels; p++) {
                Floats *sums = (Floats *)scratch->mended[p][by_sample ? s : v];
                const Floats *values = (const Floats *)scratch->panels[p].values[by_sample ? v : s];
                for (int half = 0; half < 2; half++) sums[half] += mean[v] * values[half];
            }
            gaps.bits &= gaps.bits - 1;
            scratch->gaps[left] = gaps;
            left += gaps.bits != 0;
        }
    for (int r = 0; r < (by_sample ? samples : variants); r++)
        for (int p = 0; p < panels; p++)
            for (int c = 0; c < LANES; c += 8)
                *(Floats *)&out[r * job->stride + p * LANES + c] +=
                    *(Floats *)&scratch->mended[p][r][c];
}

/* Rows of a .bed are too far apart for the processor to see the next tile coming. */
INLINE void prefetch(const Job *job, int64_t variant, int64_t sample) {
    int64_t byte = MIN(sample * job->bits / 8 + 63, job->row_bytes - 1);
    for (int64_t v = variant; v < MIN(variant + ROWS, job->variants); v++)
        __builtin_prefetch(job->genotypes + v * job->row_bytes + byte, 0, 2);
}

/* One tile's share of `panels` panels of the result. */
INLINE void multiply_tile(const Job *job, int64_t row, int rows, int64_t term, int terms,
                          int panels, Scratch *scratch, float *out) {
    Patch patch;
    Tile tile;
    if (job->kind == PER_SAMPLE) {
        int quads = (terms + 3) / 4;
        patch = patch_at(job, term, 4 * quads, row, ROWS, scratch->edge);
        tile = sample_rows(job, patch, quads, (Bytes *)scratch->quads, scratch->tile);
        prefetch(job, term + row % TERMS, row + TERMS);
    } else {
        patch = patch_at(job, row, ROWS, term, TERMS, scratch->edge);
        tile = variant_rows(job, patch, ROWS, scratch->tile);
        prefetch(job, row + ROWS, term);
    }
    for (int p = 0; p < panels; p++)
        add_products(job, tile, &scratch->panels[p], row, rows, out + p * LANES, scratch->sums);
    if (job->complete) return;
    if (job->kind == PER_SAMPLE)
        mend_missing(job, patch, job->mean + term, terms, rows, panels, scratch, out);
    else
        mend_missing(job, patch, job->mean + row, rows, terms, panels, scratch, out);
}

INLINE void multiply_tiles(const Job *job, Scratch *scratch) {
    const int64_t rows = job->kind == PER_SAMPLE ? job->samples : job->variants;
    const int64_t all_terms = job->kind == PER_SAMPLE ? job->variants : job->samples;
    for (int64_t column = 0; column < job->stride; column += PANELS * LANES)
        for (int64_t term = 0; term < all_terms; term += TERMS) {
            int panels = MIN(PANELS, (job->stride - column) / LANES);
            int terms = MIN(TERMS, all_terms - term);
            for (int p = 0; p < panels; p++) {
                Panel *panel = &scratch->panels[p];
                if (job->kind == CROSS && job->bits == 2 && job->complete && terms == TERMS) {
                    int64_t variant = job->variants - job->columns + column + p * LANES;
                    copy_panel(job, term, variant, scratch, panel);
                    continue;
                }
                load_panel(job, term, terms, column + p * LANES, scratch->edge, panel);
                round_panel(job, term, terms, panel);
            }
            for (int64_t row = 0; row < rows; row += ROWS) {
                float *out = job->out + row * job->stride + column;
                multiply_tile(job, row, MIN(ROWS, rows - row), term, terms, panels, scratch, out);
            }
        }
}

/* The compiler makes a copy for each width of genotype, and on x86 again with wider vectors. */
INLINE void by_width(Job job, Scratch *scratch) {
    if (job.bits == 2) multiply_tiles(&job, scratch);
    else job.bits = 8, multiply_tiles(&job, scratch);
}

#ifdef WITH_AVX2
WITH_AVX2 static void with_avx2(Job job, Scratch *scratch) { by_width(job, scratch); }
#else
#define with_avx2 by_width
#endif

int multiply(const uint8_t *genotypes, const float *mean, const float *thin, float *out,
             int64_t path, int64_t kind, int64_t bits, int64_t complete, int64_t variants,
             int64_t samples, int64_t columns, double tolerance) {
    int64_t row_bytes = (samples * bits + 7) / 8, stride = (columns + LANES - 1) / LANES * LANES;
    Job job = {genotypes, mean, thin, out, tolerance, path, kind, bits, complete,
               variants, samples, columns, row_bytes, stride, dots_of(path)};
    void *scratch;
    if (posix_memalign(&scratch, 64, sizeof(Scratch))) return 1;
    if (path == AVX2 || path == VNNI) with_avx2(job, scratch);
    else by_width(job, scratch);
    free(scratch);
    return 0;
}
