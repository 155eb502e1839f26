"""GBLUP for a batch of traits on the streamed genotypes: by exact algebra, or by sweeps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.probes import random_signs
from zeroest_cli.estimators.core.sweeps import sweep_until_converged
from zeroest_cli.estimators.mixed.probes import DrawnProbes
from zeroest_cli.estimators.prediction.blup import Blup, FittedModel
from zeroest_cli.estimators.prediction.exact import Relationships, exact_blup
from zeroest_cli.estimators.prediction.swept import SweptBlup
from zeroest_cli.grm import tasks
from zeroest_cli.grm.operator import ROUGH, Later
from zeroest_cli.grm.passes import ByVariant
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.seeds import Draw
from zeroest_cli.steps.fit.components import draw_probes
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import Genotyped, Study
from zeroest_cli.steps.prediction_size import STRIP_SAMPLES
from zeroest_cli.study.phenotypes.records import Records


class ExactRoute:
    def __init__(self, genotyped: Genotyped, grms: Grms) -> None:
        self._genotyped, self._grms = genotyped, grms

    @cached_property
    def _relationships(self) -> Relationships:
        (ids, genotypes, rows), main = self._genotyped, self._grms.main
        if len(ids) == len(rows):
            return Relationships(main.form(), main.diagonal)
        with_study, diagonal = np.empty((len(ids), len(rows)), np.float32), np.empty(len(ids))
        with_study[rows], diagonal[rows] = main.form(), main.diagonal
        targets = np.setdiff1d(np.arange(len(ids)), rows)
        for some in np.array_split(targets, -(-len(targets) // STRIP_SAMPLES)):
            passes = main.passes.on(genotypes.take_samples(np.r_[rows, some]))
            strip = passes.strip(len(rows), len(rows) + len(some))
            with_study[some], diagonal[some] = strip[:, : len(rows)], strip.diagonal(len(rows))
        return Relationships(with_study, diagonal)

    def solve(self, batch: Sequence[FittedModel]) -> list[Blup]:
        main, formed = self._grms.main, [coded.operator.form() for coded in self._grms.codings]
        calls = [(exact_blup, fitted, formed, self._relationships) for fitted in batch]
        blups = main.engine.local().gather("Solving for the values", calls)
        effects = main.all_scores(np.column_stack([blup.effects for blup in blups]))()
        return [blup._replace(effects=row) for blup, row in zip(blups, effects, strict=True)]


class SweptRoute:
    """It asks at once for the probes' pass, which is the study's first if there are no targets."""

    def __init__(self, study: Study, genotyped: Genotyped, grms: Grms) -> None:
        self._study, self._rows, self._grms, self._everyone = study, genotyped.rows, grms, grms.main
        if len(genotyped.ids) > len(genotyped.rows):
            groups, plan = replace(study.groups, study=genotyped.genotypes), grms.plan
            self._everyone = StreamedOperator.of(groups, grms.main.engine, plan.rounded_products)
            self._everyone.expect_diagonal()
        rng = Draw.RELIABILITY.rng(grms.seed, 0)
        signs = random_signs(grms.main.variants, grms.plan.value_probes, rng)
        self._signal = self._everyone.genetic_values(signs)

    @cached_property
    def _probes(self) -> DrawnProbes:
        """The reliabilities' errors are those of normal probes, so signs will not do for noise."""
        study, grms, rng = self._study, self._grms, Draw.RELIABILITY.rng(self._grms.seed, 1)
        records = study.records or Records(np.arange(len(study.ids)), [], [], [], None)
        drawn = draw_probes(records, grms.codings, self._signal()[0][self._rows], grms.seed)
        noise, *factors = (rng.standard_normal(v.shape, "f") for v in (drawn.noise, *drawn.factors))
        return replace(drawn, noise=noise, factors=factors)

    def _times(self, effects: Sequence[Array], rough: bool) -> Later[list[Array]]:
        """X times each block of effects, on every genotyped sample. Both kinds share a pass."""
        passes = self._everyone.passes if rough else replace(self._everyone.passes, rounded=False)
        joined, edges = np.hstack(effects), np.cumsum([block.shape[1] for block in effects])[:-1]
        product = passes.later(
            "Scoring samples", tasks.fitted, ByVariant(joined), product_rtol=ROUGH
        )
        return lambda: np.hsplit(product(), edges)

    def solve(self, batch: Sequence[FittedModel]) -> list[Blup]:
        codings = self._grms.codings
        variants = [coded.operator.variants for coded in codings]
        traits = [SweptBlup(fitted, self._probes, variants) for fitted in batch]
        leeways = {family: leeway for trait in traits for family, leeway in trait.leeways.items()}
        solvers = [coded.blocks() for coded in codings]
        unsettled = set(sweep_until_converged(solvers, leeways, self._grms.plan.most_passes))
        values = self._times([trait.effects for trait in traits], rough=False)
        others = self._times([trait.trial_effects for trait in traits], rough=True)
        shared = self._signal()[0], self._rows, self._everyone.diagonal
        return [
            trait.blup(of_trait, of_others, *shared)._replace(
                settled=unsettled.isdisjoint(trait.leeways)
            )
            for trait, of_trait, of_others in zip(traits, values(), others(), strict=True)
        ]
