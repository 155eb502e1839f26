"""How much of a large panel is used by the passes that do not need all of it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Subsampling:
    # The correction for the panel's size is under 1% here, and the time grows with each sample.
    ld_samples: int = 5000
    # Far LD is measured on at most this many variants of each chromosome, in at most this many
    # samples. On a million array variants these limits leave an error of about 0.1% of h2.
    far_variants: int = 6144
    far_samples: int = 640
    # The contrasts of neighbours use at most this many samples. They hold a segment's calls as
    # dense floats, so their time and memory grow with every sample.
    contrast_samples: int = 1000
    # The halves of the panel only give ratios, for which this many variants are enough. It is not
    # a strict limit: the panel correction and the contrasts take every k-th segment, where k is
    # the number of whole times that this goes into the variants of their set.
    halves_variants: int = 40_000
