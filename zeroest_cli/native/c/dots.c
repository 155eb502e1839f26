/* The hot loop, once for each set of instructions. All give the same integers. */
#include <string.h>

#include "kernel.h"

INLINE int32_t quad(Tile tile, int row, int q) {
    int32_t word;
    memcpy(&word, tile.bytes + row * tile.row_step + q * tile.quad_step, 4);
    return word;
}

/* Sums of 16 bits let a compiler use whatever vectors there are. */
static void dots_plain(Tile tile, const Digits digits, int32_t sums[ROWS][LANES]) {
    int16_t wide[TERMS][LANES];
    for (int k = 0; k < TERMS; k++)
        for (int c = 0; c < LANES; c++) wide[k][c] = digits[k / 4][c][k % 4];
    memset(sums, 0, sizeof(int32_t[ROWS][LANES]));
    for (int r = 0; r < ROWS; r++)
        for (int first = 0; first < tile.quads; first += tile.pairs) {
            int16_t even[LANES] = {0}, odd[LANES] = {0};
            for (int q = first; q < first + tile.pairs; q++) {
                const uint8_t *a = tile.bytes + r * tile.row_step + q * tile.quad_step;
#pragma GCC unroll 1
                for (int c = 0; c < LANES; c++) {
                    even[c] += a[0] * wide[4 * q][c] + a[2] * wide[4 * q + 2][c];
                    odd[c] += a[1] * wide[4 * q + 1][c] + a[3] * wide[4 * q + 3][c];
                }
            }
            for (int c = 0; c < LANES; c++) sums[r][c] += even[c] + odd[c];
        }
}

#ifdef __x86_64__

/* Where one pair of products fills 16 bits, each is widened at once. */
WITH_AVX2 static void wide_avx2(Tile tile, const Digits digits, int32_t sums[ROWS][LANES]) {
    const __m256i ones = _mm256_set1_epi16(1);
    for (int r = 0; r < ROWS; r += 4) {
        __m256i own[4][2] = {{{0}}};
#pragma GCC unroll 2
        for (int q = 0; q < tile.quads; q++)
            for (int i = 0; i < 4; i++)
                for (int half = 0; half < 2; half++) {
                    __m256i a = _mm256_set1_epi32(quad(tile, r + i, q));
                    __m256i b = _mm256_loadu_si256((const __m256i *)digits[q] + half);
                    __m256i quads = _mm256_madd_epi16(_mm256_maddubs_epi16(a, b), ones);
                    own[i][half] = _mm256_add_epi32(own[i][half], quads);
                }
        for (int i = 0; i < 4; i++)
            for (int half = 0; half < 2; half++)
                _mm256_storeu_si256((__m256i *)sums[r + i] + half, own[i][half]);
    }
}

WITH_AVX2 static void dots_avx2(Tile tile, const Digits digits, int32_t sums[ROWS][LANES]) {
    if (tile.pairs == 1) {
        wide_avx2(tile, digits, sums);
        return;
    }
    memset(sums, 0, sizeof(int32_t[ROWS][LANES]));
    for (int r = 0; r < ROWS; r += 4)
        for (int first = 0; first < tile.quads; first += tile.pairs) {
            __m256i pairs[4][2] = {{{0}}};
#pragma GCC unroll 2
            for (int q = first; q < first + tile.pairs; q++)
                for (int i = 0; i < 4; i++)
                    for (int half = 0; half < 2; half++) {
                        __m256i a = _mm256_set1_epi32(quad(tile, r + i, q));
                        __m256i b = _mm256_loadu_si256((const __m256i *)digits[q] + half);
                        __m256i products = _mm256_maddubs_epi16(a, b);
                        pairs[i][half] = _mm256_add_epi16(pairs[i][half], products);
                    }
            for (int i = 0; i < 4; i++)
                for (int half = 0; half < 2; half++) {
                    __m256i *sum = (__m256i *)sums[r + i] + half;
                    __m256i quads = _mm256_madd_epi16(pairs[i][half], _mm256_set1_epi16(1));
                    _mm256_storeu_si256(sum, _mm256_add_epi32(_mm256_loadu_si256(sum), quads));
                }
        }
}

/* Products of 16 bits take both digits for the price of one. */
WITH_AVX2 static void double_avx2(Tile tile, const Digits digits[2], int32_t sums[ROWS][LANES]) {
    __m256i wide[QUADS][2][2]; /* By half of the lanes, and then by even and odd terms. */
    for (int q = 0; q < tile.quads; q++)
        for (int half = 0; half < 2; half++)
            for (int odd = 0; odd < 2; odd++) {
                __m256i high = _mm256_loadu_si256((const __m256i *)digits[0][q] + half);
                __m256i low = _mm256_loadu_si256((const __m256i *)digits[1][q] + half);
                high = _mm256_maddubs_epi16(_mm256_set1_epi16(DOSAGE_BASE << 8 * odd), high);
                low = _mm256_maddubs_epi16(_mm256_set1_epi16(1 << 8 * odd), low);
                wide[q][half][odd] = _mm256_add_epi16(high, low);
            }
    for (int r = 0; r < ROWS; r += 4) {
        __m256i own[4][2] = {{{0}}};
        for (int q = 0; q < tile.quads; q++)
            for (int i = 0; i < 4; i++) {
                __m256i a = _mm256_set1_epi32(quad(tile, r + i, q));
                __m256i even = a & _mm256_set1_epi16(255), odd = _mm256_srli_epi16(a, 8);
                for (int half = 0; half < 2; half++) {
                    __m256i quads = _mm256_add_epi32(_mm256_madd_epi16(even, wide[q][half][0]),
                                                     _mm256_madd_epi16(odd, wide[q][half][1]));
                    own[i][half] = _mm256_add_epi32(own[i][half], quads);
                }
            }
        for (int i = 0; i < 4; i++)
            for (int half = 0; half < 2; half++)
                _mm256_storeu_si256((__m256i *)sums[r + i] + half, own[i][half]);
    }
}

/* The tests emulate these instructions where the processor lacks them. */
#ifndef WITH_VNNI
#define WITH_VNNI __attribute__((target("avx512f,avx512vnni")))
#define HAS_VNNI (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vnni"))
#endif

WITH_VNNI static void dots_vnni(Tile tile, const Digits digits, int32_t sums[ROWS][LANES]) {
    for (int r = 0; r < ROWS; r += 8) {
        __m512i own[8];
        for (int i = 0; i < 8; i++) own[i] = _mm512_setzero_si512();
        for (int q = 0; q < tile.quads; q++) {
            __m512i b = _mm512_loadu_si512(digits[q]);
#pragma GCC unroll 8
            for (int i = 0; i < 8; i++)
                own[i] = _mm512_dpbusd_epi32(own[i], _mm512_set1_epi32(quad(tile, r + i, q)), b);
        }
        for (int i = 0; i < 8; i++) _mm512_storeu_si512(sums[r + i], own[i]);
    }
}

Dots *dots_of(int64_t path) {
    if (path == VNNI) return HAS_VNNI ? dots_vnni : 0;
    if (path == AVX2) return __builtin_cpu_supports("avx2") ? dots_avx2 : 0;
    return path == PLAIN ? dots_plain : 0;
}

/* Before version 16, Clang declares the dot product only if the whole file may use it. */
#elif defined(__aarch64__) && (defined(__ARM_FEATURE_DOTPROD) || \
                               (defined(__linux__) && (!__clang__ || __clang_major__ >= 16)))
#include <arm_neon.h>

#ifdef __ARM_FEATURE_DOTPROD
#define WITH_DOT
#define HAS_DOT 1
#else
#include <sys/auxv.h>
#define WITH_DOT __attribute__((target("arch=armv8.2-a+dotprod")))
#define HAS_DOT (getauxval(AT_HWCAP) & HWCAP_ASIMDDP)
#endif

/* Both sides must be signed, so this sums (a - 128) b, and starts from the sum of 128 b. */
WITH_DOT static void dots_arm(Tile tile, const Digits digits, int32_t sums[ROWS][LANES]) {
    const int8x16_t sign = vdupq_n_s8(-128);
    int32x4_t shift[4] = {{0}};
    for (int q = 0; q < tile.quads; q++)
        for (int c = 0; c < 4; c++)
            shift[c] = vdotq_s32(shift[c], sign, vld1q_s8(digits[q][4 * c]));
    for (int r = 0; r < ROWS; r += 4) {
        int32x4_t own[4][4];
        for (int i = 0; i < 4; i++)
            for (int c = 0; c < 4; c++) own[i][c] = vnegq_s32(shift[c]);
        for (int q = 0; q < tile.quads; q++)
            for (int i = 0; i < 4; i++) {
                int8x16_t a = vreinterpretq_s8_s32(vdupq_n_s32(quad(tile, r + i, q))) ^ sign;
                for (int c = 0; c < 4; c++)
                    own[i][c] = vdotq_s32(own[i][c], a, vld1q_s8(digits[q][4 * c]));
            }
        for (int i = 0; i < 4; i++)
            for (int c = 0; c < 4; c++) vst1q_s32(&sums[r + i][4 * c], own[i][c]);
    }
}

Dots *dots_of(int64_t path) {
    return path == ARM_DOT && HAS_DOT ? dots_arm : path == PLAIN ? dots_plain : 0;
}

#else

Dots *dots_of(int64_t path) { return path == PLAIN ? dots_plain : 0; }

#endif

void double_dots(int64_t path, Tile tile, const Digits digits[2], int32_t sums[ROWS][LANES]) {
#ifdef __x86_64__
    if (path == AVX2) {
        double_avx2(tile, digits, sums);
        return;
    }
#endif
    int32_t low[ROWS][LANES];
    dots_of(path)(tile, digits[0], sums);
    dots_of(path)(tile, digits[1], low);
    for (int r = 0; r < ROWS; r++)
        for (int c = 0; c < LANES; c++) sums[r][c] = DOSAGE_BASE * sums[r][c] + low[r][c];
}

int can_run(int64_t path) { return dots_of(path) != 0; }

int64_t spin(int64_t path, int64_t repeats) {
    _Alignas(64) uint8_t bytes[ROWS * TERMS] = {0};
    _Alignas(64) const Digits digits = {{{0}}};
    _Alignas(64) int32_t sums[ROWS][LANES];
    Dots *volatile dots = dots_of(path);
    const Tile tile = {bytes, TERMS, 4, QUADS, QUADS};
    for (int64_t i = 0; i < repeats; i++) dots(tile, digits, sums);
    return repeats * ROWS * TERMS * LANES;
}
