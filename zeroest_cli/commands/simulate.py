"""`zeroest simulate`: a study, a panel, traits, covariates and the true values."""

from dataclasses import dataclass

import numpy as np

from zeroest_cli.atomic import require_writable, write_together
from zeroest_cli.execution.engine import Progress, no_progress
from zeroest_cli.execution.resources import Need, Resources
from zeroest_cli.simulation import files
from zeroest_cli.simulation.effects import GeneticValues, draw_effects, effect_sd
from zeroest_cli.simulation.haplotypes import Population
from zeroest_cli.simulation.visits import Visits

_CENTRES = np.array(["north", "south", "west"])


@dataclass(frozen=True)
class Simulation:
    samples: int
    ref_samples: int
    variants: int
    chromosomes: int
    traits: int
    h2: float
    rg: float
    architecture: str
    missing: float
    seed: int
    clinics: int | None = None


def simulate(out: str, plan: Simulation, progress: Progress = no_progress) -> list[str]:
    """Write the files, holding a few variants' genotypes at a time. Returns their paths."""
    require_writable(out)
    people = plan.samples + plan.ref_samples
    columns = plan.traits + 2 * (plan.clinics or 0)
    held = plan.variants * (400 + 12 * columns) + people * (200 + 32 * columns)
    Resources.choose(1, None, None).reserve([Need("the founders and the traits", held)])
    genome, effect, study, panel, rest, visit = np.random.default_rng(plan.seed).spawn(6)
    population = Population.draw(plan.variants, plan.chromosomes, genome)
    sd = effect_sd(plan.architecture, population.frequency, population.ld_scores)
    effects = draw_effects(plan.architecture, sd, plan.traits, effect)
    effects[:, 1:] = plan.rg * effects[:, :1] + np.sqrt(1 - plan.rg**2) * effects[:, 1:]
    genetic = GeneticValues(population, effects, plan.samples)
    summed = [genetic]
    if plan.clinics:
        effects = draw_effects(plan.architecture, sd, 1 + plan.clinics, visit)
        summed.append(GeneticValues(population, effects, plan.samples))

    age, sex, centre = (rest.integers(*span, plan.samples) for span in ((40, 70), (0, 2), (0, 3)))
    fixed = 0.03 * (age - 55) + 0.5 * sex + 0.3 * (centre == 1)
    names = [f"trait{k}" for k in range(1, plan.traits + 1)]
    contents = {
        ".bed": files.bed(population, plan.samples, plan.missing, study, progress, summed),
        ".bim": files.bim(population),
        ".fam": files.fam("S", plan.samples),
        ".pheno": files.pheno(names, genetic, plan.h2, fixed, rest),
        ".covar": files.table(
            ["age", "sex", "centre"], zip(age, sex, _CENTRES[centre], strict=True)
        ),
        ".truth.tsv": files.truth(names, genetic, plan.h2, plan.architecture),
    }
    if plan.clinics:
        visits = Visits(summed[-1], plan.h2)
        contents |= {".visits": visits.table(visit), ".visits.truth.tsv": visits.truth()}
    if plan.ref_samples:
        contents[".ref.bed"] = files.bed(population, plan.ref_samples, 0, panel, progress)
        contents |= {
            ".ref.bim": files.bim(population),
            ".ref.fam": files.fam("R", plan.ref_samples),
        }
    return write_together(out, contents)
