"""The size of a model with more components, and the memory that one trait's fit takes."""

from typing import NamedTuple, Self

import numpy as np

from zeroest_cli.execution.resources import Need
from zeroest_cli.settings import DesignOptions
from zeroest_cli.study.phenotypes.usable import Phenotypes

# The strengths of the filter that traits may spread over, for both kinds of weights.
_MOST_WEIGHTS = 24


class MixedSize(NamedTuple):
    records: int
    factors: int
    features: int  # A variant's additive effects: one for each environment.
    patterns: int  # The residual variances.
    dominance: bool

    @classmethod
    def of(cls, read: Phenotypes, design: DesignOptions, records: int) -> Self:
        features = patterns = 1
        if read.environment and read.environment.levels is None:
            features, patterns = 2, 3
        elif read.environment:
            values = read.environment.values
            features = patterns = len(np.unique(values[~np.isnan(values)]))
        factors = len(read.factors) + (read.individuals is not None)
        return cls(records, factors, features, patterns, design.dominance)

    @property
    def effects(self) -> int:
        """Of one variant."""
        return self.features + self.dominance

    @property
    def genetic_kinds(self) -> int:
        return self.effects + (self.features > 1)

    @property
    def kinds(self) -> int:
        return self.genetic_kinds + self.factors + self.patterns

    @property
    def forms(self) -> int:
        """With weights. At most three genetic parameters have a total of their own."""
        weightings = 1 + (self.effects > 1)
        return self.kinds + weightings * self.genetic_kinds + 1 + min(self.genetic_kinds, 3)

    def exact_need(self, samples: int, traits: int) -> Need:
        """Each K that may be formed, and for each thread a trait's forms and the work on one."""
        weights = min(traits * self.features * (1 + (self.effects > 1)), _MOST_WEIGHTS)
        formed = (1 + self.dominance) * (2 + weights) * 4 * samples**2
        return Need("the plan", formed, True, per_thread=4 * (self.forms + 14) * self.records**2)

    def swept_need(self, what: str, samples: int, variants: int, probes: int, traits: int) -> Need:
        """The effects and their moves, vectors on the records, and those on their way to a task."""
        columns = 4 * (probes + 1)
        on_the_way = columns * traits * self.features * (samples + 4096)
        of_trait = 5 * variants * self.effects + (10 + self.factors + self.effects) * self.records
        pairs = 16 * self.forms * probes**2
        drawn = self.effects + 1 + self.factors
        # The noise's equations are in double precision, for one trait at a time.
        shared = columns * (drawn * samples + 8 * self.records + variants) + pairs
        patterns = 24 * traits * self.records * (self.features + self.patterns)
        held = columns * traits * of_trait + 4 * on_the_way + shared + patterns
        return Need(what, held, lasting=True, per_thread=2 * on_the_way)
