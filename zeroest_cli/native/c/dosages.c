/* What genotypes of a byte each need besides products: powers, squares, and packing as calls. */
#include <string.h>

#include "kernel.h"

/* The cubes of this many dosages fit in 32 bits. */
enum { RUN = 256 };

INLINE void powers_of(const uint8_t *dosages, const uint8_t *mask, int64_t *out, int64_t variants,
                      int64_t samples) {
    for (int64_t j = 0; j < variants; j++, dosages += samples, out += 5)
        for (int64_t first = 0; first < samples; first += RUN) {
            uint32_t called = 0, sum = 0, squares = 0, cubes = 0;
            uint64_t fourths = 0;
            for (int64_t i = first; i < MIN(first + RUN, samples); i++) {
                uint8_t wanted = mask[i] & (dosages[i] != MISSING_DOSAGE);
                uint16_t x = dosages[i] & (uint8_t)-wanted, square = x * x;
                called += wanted, sum += x, squares += square;
                cubes += (uint32_t)square * x, fourths += (uint32_t)square * square;
            }
            out[0] += called, out[1] += sum, out[2] += squares, out[3] += cubes, out[4] += fourths;
        }
}

INLINE void squares_of(const uint8_t *restrict dosages, const float *mean, const float *weights,
                       float *restrict out, int64_t variants, int64_t samples) {
    for (int64_t j = 0; j < variants; j++, dosages += samples) {
        const float centre = mean[j], weight = weights[j];
        for (int64_t i = 0; i < samples; i++) {
            /* A mask, as the compiler will not turn a branch around floats into vectors. */
            float term = weight * (dosages[i] - centre) * (dosages[i] - centre);
            int32_t bits;
            memcpy(&bits, &term, 4);
            bits &= -(dosages[i] != MISSING_DOSAGE);
            memcpy(&term, &bits, 4);
            out[i] += term;
        }
    }
}

/* The low two bits of 0, 1, 2 and -9 are 0 to 3, and their codes are 11, 10, 00 and 01. */
INLINE uint8_t four_codes(uint32_t counts) {
    counts &= 0x03030303;
    counts |= counts >> 6;
    uint8_t low_bits = counts | counts >> 12;
    return ~(low_bits ^ (low_bits >> 1 & 0x55));
}

static void pack_row(const uint8_t *restrict counts, uint8_t *restrict out, int64_t samples) {
    uint32_t word;
    for (int64_t i = 0; i < samples / 4; i++) {
        memcpy(&word, counts + 4 * i, 4);
        out[i] = four_codes(word);
    }
    if (samples % 4) {
        word = 0x02020202; /* These become the zeros that fill a .bed's last byte. */
        memcpy(&word, counts + samples / 4 * 4, samples % 4);
        out[samples / 4] = four_codes(word);
    }
}

#ifdef WITH_AVX2
WITH_AVX2 static void powers_avx2(const uint8_t *dosages, const uint8_t *mask, int64_t *out,
                                  int64_t variants, int64_t samples) {
    powers_of(dosages, mask, out, variants, samples);
}

WITH_AVX2 static void squares_avx2(const uint8_t *dosages, const float *mean, const float *weights,
                                   float *out, int64_t variants, int64_t samples) {
    squares_of(dosages, mean, weights, out, variants, samples);
}

WITH_AVX2 static void pack_avx2(const uint8_t *counts, uint8_t *out, int64_t samples) {
    const __m256i order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
    for (; samples >= 128; samples -= 128, counts += 128, out += 32) {
        __m256i fours[4]; /* Each word becomes a + 4b + 16c + 64d. */
        for (int k = 0; k < 4; k++) {
            __m256i own = _mm256_loadu_si256((const __m256i *)counts + k) & _mm256_set1_epi8(3);
            own = _mm256_maddubs_epi16(own, _mm256_set1_epi16(0x0401));
            fours[k] = _mm256_madd_epi16(own, _mm256_set1_epi32(0x00100001));
        }
        __m256i bits = _mm256_packus_epi16(_mm256_packus_epi32(fours[0], fours[1]),
                                           _mm256_packus_epi32(fours[2], fours[3]));
        bits = ~(bits ^ (_mm256_srli_epi16(bits, 1) & _mm256_set1_epi8(0x55)));
        _mm256_storeu_si256((__m256i *)out, _mm256_permutevar8x32_epi32(bits, order));
    }
    pack_row(counts, out, samples);
}
#else
#define powers_avx2 powers_of
#define squares_avx2 squares_of
#define pack_avx2 pack_row
#endif

void sum_powers(const uint8_t *dosages, const uint8_t *mask, int64_t *out, int64_t path,
                int64_t variants, int64_t samples) {
    if (path == PLAIN) powers_of(dosages, mask, out, variants, samples);
    else powers_avx2(dosages, mask, out, variants, samples);
}

void sum_squares(const uint8_t *dosages, const float *mean, const float *weights, float *out,
                 int64_t path, int64_t variants, int64_t samples) {
    if (path == PLAIN) squares_of(dosages, mean, weights, out, variants, samples);
    else squares_avx2(dosages, mean, weights, out, variants, samples);
}

void pack_counts(const uint8_t *counts, uint8_t *out, int64_t path, int64_t variants,
                 int64_t samples) {
    for (int64_t j = 0; j < variants; j++, counts += samples, out += (samples + 3) / 4)
        (path == PLAIN ? pack_row : pack_avx2)(counts, out, samples);
}
