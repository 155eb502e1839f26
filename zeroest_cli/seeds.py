"""Each use of randomness has its own stream, so one option cannot change another's draws."""

from enum import IntEnum

import numpy as np


class Draw(IntEnum):
    PANEL = 1
    SIGNAL = 2
    NOISE = 3
    COMPONENTS = 4
    CHECKS = 5
    BOOTSTRAP = 6
    LD = 7
    MORE_NOISE = 8
    BLOCKS = 9
    LEVELS = 10
    FOLDS = 11
    RELIABILITY = 12

    def rng(self, seed: int, *more: int) -> np.random.Generator:
        return np.random.default_rng([seed, int(self), *more])
