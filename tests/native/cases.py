"""What every kernel must do, against matrices written out in full."""

import itertools

import numpy as np

from zeroest_cli.formats.genotypes.packed import ByteDosages, PackedCalls, pack_dosages
from zeroest_cli.genotypes.block import PRECISE
from zeroest_cli.native.protocol import Centred

# Around the edges of a byte, a word, a tile's rows and terms, and a run of look-ups.
SHAPES = [
    (1, 1),
    (3, 5),
    (16, 64),
    (64, 256),
    (65, 257),
    (255, 63),
    (256, 252),
    (64, 255),
    (300, 515),
    (9, 4103),
]
# Part of a panel, a whole one, and more than are rounded at once.
COLUMNS = [1, 16, 19, 70]


class Case:
    """`dosages` is (variants, samples in use), with NaN if missing, and `matrix` is C'."""

    def __init__(self, variants, width, bits=2, subset=False, missing=0.25):
        rng = self.rng = np.random.default_rng([variants, width])
        per_copy = 1 if bits == 2 else 127
        whole = rng.integers(0, 2 * per_copy + 1, (variants, width))
        lost = rng.random(whole.shape) < missing
        rows = rng.permutation(width)[: width // 2 + 1] if subset else None
        if bits == 2:
            self.stored = PackedCalls(pack_dosages(np.where(lost, -1, whole)), width, rows)
            # What fills up a row's last byte is anything at all.
            self.stored.data[:, -1] |= rng.integers(0, 256, variants, np.uint8) << 2 * (
                width % 4 or 4
            )
        else:
            self.stored = ByteDosages(np.where(lost, 255, whole).astype(np.uint8), width, rows)
        self.dosages = np.where(lost, np.nan, whole / per_copy)[:, rows if subset else slice(None)]
        self.mean = rng.uniform(0, 2, variants)
        self.centred = Centred(self.stored, self.mean, complete=not missing)
        self.matrix = np.nan_to_num(self.dosages - self.mean[:, None])


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-5 * (1 + np.abs(expected).max()))


def check_products(kernel, case, columns):
    weights, vectors = (case.rng.normal(size=(size, columns)) for size in case.matrix.shape)
    assert_close(kernel.per_variant(case.centred, vectors, PRECISE), case.matrix @ vectors)
    assert_close(kernel.per_sample(case.centred, weights, PRECISE), case.matrix.T @ weights)
    if case.stored.rows is None:
        last = min(columns, len(case.mean))
        shifted = (case.matrix.T + case.stored.shift(case.mean))[:, -last:]
        assert_close(kernel.cross(case.centred, last, PRECISE), case.matrix @ shifted)


def check_calls(kernel, case):
    calls, dosages = case.stored, case.dosages
    groups = case.rng.integers(0, 2, (calls.samples, 3)).astype(np.float32)
    kinds = np.array([np.nan_to_num(dosages), dosages == 1, np.isnan(dosages)])
    np.testing.assert_array_equal(kernel.count_per_variant(calls, groups), kinds @ groups)
    tables = case.rng.normal(size=(len(dosages), 4))
    codes = np.select([dosages == 2, dosages == 1, dosages == 0], [0, 2, 3], 1)
    assert_close(kernel.sum_tables(calls, tables), np.take_along_axis(tables, codes, 1).sum(axis=0))
    if calls.rows is not None:
        found = kernel.select_samples(calls, calls.rows)
        np.testing.assert_array_equal(found, pack_dosages(dosages))
    elif (words := calls.width // 16) > 0:  # Whole words are copied, here from last to first.
        chosen = np.arange(16 * words).reshape(words, 16)[::-1].ravel()
        found = kernel.select_samples(calls, chosen)
        np.testing.assert_array_equal(found, pack_dosages(dosages[:, chosen]))
    counts = np.ascontiguousarray(np.nan_to_num(dosages, nan=-9), np.int8)
    np.testing.assert_array_equal(kernel.pack_counts(counts), pack_dosages(dosages))


def check_dosages(kernel, case):
    groups = case.rng.integers(0, 2, (case.stored.samples, 3)).astype(np.float32)[:, [0, 1, 1, 2]]
    # In integers, as a power of floats is a last bit off on some processors.
    called = ~np.isnan(case.dosages)
    stored = np.rint(127 * np.nan_to_num(case.dosages)).astype(np.int64)
    powers = [(called * stored**k) @ groups.astype(np.int64) for k in range(5)]
    np.testing.assert_array_equal(kernel.sum_powers(case.stored, groups), powers)
    weights = case.rng.normal(size=len(stored))
    assert_close(kernel.sum_squares(case.centred, weights), weights @ case.matrix**2)


def check_extremes(kernel):
    """The largest genotypes against the largest digits, where 16 bits come nearest to overflow."""
    for stored in (
        PackedCalls(np.zeros((256, 64), np.uint8), 256),
        ByteDosages(np.full((256, 256), 254, np.uint8), 256),
    ):
        genotypes, thin = Centred(stored, np.zeros(256), True), np.ones((256, 2)) * [1, -1]
        for product in kernel.per_variant, kernel.per_sample:
            assert_close(product(genotypes, thin, PRECISE), 512 * thin)
    assert kernel.sum_powers(stored, np.ones((256, 1)))[:, 0, 0].tolist() == [
        256 * 254**k for k in range(5)
    ]


def check_everything(kernel):
    counts = itertools.cycle([*COLUMNS, 1])
    for shape, bits, subset in itertools.product(SHAPES, (2, 8), (False, True)):
        case = Case(*shape, bits, subset)
        check_products(kernel, case, next(counts))
        (check_calls if bits == 2 else check_dosages)(kernel, case)
    check_extremes(kernel)
