"""The size of a prediction, and the memory that its values take by either route."""

from typing import NamedTuple

from zeroest_cli.execution.resources import Need
from zeroest_cli.steps.mixed_size import MixedSize

# The genotyped samples that one pass relates to the study.
STRIP_SAMPLES = 1024


class PredictionSize(NamedTuple):
    samples: int  # Of the study.
    genotyped: int  # Those and the targets.
    variants: int
    folds: int
    covariate_columns: int
    model: MixedSize

    @property
    def exact_rounds(self) -> int:
        """Exact folds cost little, so they are drawn again until the draw hardly matters."""
        return min(100 // self.folds, 20) if self.folds else 1

    def results_need(self, traits: int) -> Need:
        of_trait = 24 * self.genotyped + 12 * self.variants
        return Need("the values and effects", traits * of_trait + 200 * self.genotyped, True)

    def exact_need(self, traits: int) -> Need:
        """Each K, the targets' rows of it, and for each thread a trait's P or a strip's sums."""
        records, codings = self.model.records, 1 + self.model.dominance
        formed = 4 * self.samples * (codings * self.samples + self.genotyped)
        folds = self.exact_rounds * self.folds
        by_record = folds + 24 * self.exact_rounds + 12 * self.covariate_columns + 32
        waiting = traits * (by_record * records + 32 * self.genotyped + 16 * self.variants)
        of_trait = (24 + 4 * self.model.effects) * records**2 + 32 * records * (folds + 512)
        of_strip = 24 * STRIP_SAMPLES * (self.samples + STRIP_SAMPLES)
        return Need("the plan", formed + waiting, True, per_thread=max(of_trait, of_strip))

    def swept_need(self, what: str, probes: int, traits: int) -> Need:
        """The sweeps' own, each design and fold's noise, and the values of all the columns."""
        columns = probes + self.folds
        need = self.model.swept_need(what, self.samples, self.variants, columns, traits)
        of_noise = 8 * self.model.records * (self.covariate_columns + 2 + 4 * self.model.factors)
        values = 4 * self.genotyped * (columns + 1)
        more = traits * ((self.folds + 2) * of_noise + 3 * values) + 6 * values
        return need._replace(
            size=need.size + more, per_thread=max(need.per_thread, 2 * traits * values)
        )
