/* What packed calls need besides products: sums of look-ups, counts, and a choice of samples. */
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

/* A running sum takes this many variants before it goes back to memory. */
enum { GROUP = 8 };

INLINE int code(const uint8_t *row, int64_t i) { return row[i >> 2] >> 2 * (i & 3) & 3; }

/* Each adds a group of variants' table[code], in their order, for whole words of 16 calls. */
static void add_words(const uint8_t *rows[GROUP], const float tables[GROUP][4], float *out,
                      int64_t words) {
    for (int v = 0; v < GROUP; v++) {
        float pairs[16][2];
        for (int both = 0; both < 16; both++)
            pairs[both][0] = tables[v][both & 3], pairs[both][1] = tables[v][both >> 2];
        for (int64_t i = 0; i < 4 * words; i++)
            for (int k = 0; k < 2; k++) {
                out[4 * i + k] += pairs[rows[v][i] & 15][k];
                out[4 * i + 2 + k] += pairs[rows[v][i] >> 4][k];
            }
    }
}

INLINE void count_rows(const uint8_t *calls, const uint8_t *mask, int64_t *out, int64_t variants,
                       int64_t bytes) {
    for (int64_t j = 0; j < variants; j++, calls += bytes, out += 3) {
        int64_t lows = 0, highs = 0, both = 0;
        for (int64_t i = 0; i < bytes; i += 8) {
            uint64_t word = 0, wanted = 0;
            if (i + 8 <= bytes) memcpy(&word, calls + i, 8), memcpy(&wanted, mask + i, 8);
            else for (int k = 0; i + k < bytes; k++) {
                word |= (uint64_t)calls[i + k] << 8 * k;
                wanted |= (uint64_t)mask[i + k] << 8 * k;
            }
            lows += __builtin_popcountll(word & wanted);
            highs += __builtin_popcountll(word >> 1 & wanted);
            both += __builtin_popcountll(word & word >> 1 & wanted);
        }
        out[0] = lows, out[1] = highs, out[2] = both;
    }
}

#ifdef WITH_AVX2
WITH_AVX2 static void add_words_avx2(const uint8_t *rows[GROUP], const float tables[GROUP][4],
                                     float *out, int64_t words) {
    const __m256i shifts[2] = {_mm256_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14),
                               _mm256_setr_epi32(16, 18, 20, 22, 24, 26, 28, 30)};
    __m256 values[GROUP];
    for (int v = 0; v < GROUP; v++)
        values[v] = _mm256_set_m128(_mm_loadu_ps(tables[v]), _mm_loadu_ps(tables[v]));
    for (int64_t i = 0; i < words; i++, out += 16) {
        __m256 sums[2] = {_mm256_loadu_ps(out), _mm256_loadu_ps(out + 8)};
        for (int v = 0; v < GROUP; v++) {
            int32_t word;
            memcpy(&word, rows[v] + 4 * i, 4);
            for (int half = 0; half < 2; half++) {
                __m256i codes = _mm256_srlv_epi32(_mm256_set1_epi32(word), shifts[half]);
                sums[half] += _mm256_permutevar_ps(values[v], codes);
            }
        }
        _mm256_storeu_ps(out, sums[0]), _mm256_storeu_ps(out + 8, sums[1]);
    }
}

WITH_AVX2 static void count_rows_avx2(const uint8_t *calls, const uint8_t *mask, int64_t *out,
                                      int64_t variants, int64_t bytes) {
    count_rows(calls, mask, out, variants, bytes);
}
#else
#define add_words_avx2 add_words
#define count_rows_avx2 count_rows
#endif

void sum_tables(const uint8_t *calls, const float *tables, float *out, int64_t path,
                int64_t variants, int64_t samples) {
    for (int64_t j = 0; j < variants; j += GROUP) {
        const uint8_t *rows[GROUP];
        float group[GROUP][4] = {{0}}; /* Past the last variant, it adds zeros. */
        memcpy(group, tables + 4 * j, MIN(GROUP, variants - j) * sizeof group[0]);
        for (int v = 0; v < GROUP; v++)
            rows[v] = calls + MIN(j + v, variants - 1) * ((samples + 3) / 4);
        if (path == PLAIN) add_words(rows, group, out, samples / 16);
        else add_words_avx2(rows, group, out, samples / 16);
        for (int64_t i = samples / 16 * 16; i < samples; i++)
            for (int v = 0; v < GROUP; v++) out[i] += group[v][code(rows[v], i)];
    }
}

void count_bits(const uint8_t *calls, const uint8_t *mask, int64_t *out, int64_t path,
                int64_t variants, int64_t samples) {
    if (path == PLAIN) count_rows(calls, mask, out, variants, (samples + 3) / 4);
    else count_rows_avx2(calls, mask, out, variants, (samples + 3) / 4);
}

/* Whether the chosen samples fill whole words of 16 calls, which can then be copied as they are. */
static int fill_words(const int64_t *chosen, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        if (chosen[i] != chosen[i - i % 16] / 16 * 16 + i % 16) return 0;
    return count % 16 == 0;
}

/* Otherwise eight variants move at once, one in each byte of a word. */
int select_samples(const uint8_t *calls, const int64_t *chosen, uint8_t *out, int64_t variants,
                   int64_t samples, int64_t count) {
    const int64_t from = (samples + 3) / 4, to = (count + 3) / 4;
    if (fill_words(chosen, count)) {
        for (int64_t j = 0; j < variants; j++)
            for (int64_t i = 0; i < to; i += 4)
                memcpy(out + j * to + i, calls + j * from + chosen[4 * i] / 4, 4);
        return 0;
    }
    uint64_t *words = calloc(2 * from + to, 8);
    if (!words) return 1;
    uint64_t *moved = words + from, *needed = moved + to;
    int64_t bytes = 0; /* Those of a row that hold a chosen sample. */
    for (int64_t i = 0; i < count; i++) words[chosen[i] >> 2] = 1;
    for (int64_t i = 0; i < from; i++)
        if (words[i]) needed[bytes++] = i;
    for (int64_t j = 0; j < variants; j += 8) {
        const int last = MIN(8, variants - j) - 1;
        const uint8_t *rows[8];
        for (int v = 0; v < 8; v++) rows[v] = calls + (j + MIN(v, last)) * from;
        for (int64_t k = 0; k < bytes; k++)
            for (int v = 0; v < 8; v++) ((uint8_t *)words)[8 * needed[k] + v] = rows[v][needed[k]];
        memset(moved, 0, 8 * to);
        for (int64_t i = 0; i < count; i++) {
            uint64_t codes = words[chosen[i] >> 2] >> 2 * (chosen[i] & 3) & 0x0303030303030303u;
            moved[i >> 2] |= codes << 2 * (i & 3);
        }
        for (int v = 0; v <= last; v++)
            for (int64_t i = 0; i < to; i++) out[(j + v) * to + i] = moved[i] >> 8 * v;
    }
    free(words);
    return 0;
}
