"""Advice on relatives fits the kind of sample, and duplicates are named."""

import re

import numpy as np
import pytest

from tests.support import Plink, codes, example, message
from zeroest_cli import estimate_local
from zeroest_cli.diagnostics.kinship import Kinship
from zeroest_cli.diagnostics.relatives import check_duplicates, population_remedy
from zeroest_cli.study.phenotypes.traits import Trait
from zeroest_cli.study.samples.breeding import Breeding, SampleKind


@pytest.mark.parametrize(
    ("effective", "samples", "pcs", "cutoff", "flags"),
    [
        (50_000, 5000, 0, None, "--pcs 10 and drop relatives with --rel-cutoff 0.05"),
        (500, 5000, 10, 0.5, "--pcs 20 and drop relatives with --rel-cutoff 0.25"),
        (50_000, 5000, 0, 0.05, "--pcs 10"),
        (50, 5000, 0, None, "--pcs 10"),
        (50_000, 60_000, 100, None, "plink2 --king-cutoff 0.0442 and --keep"),
        (50, 5000, 100, None, "on its own, with --keep"),
    ],
)
def test_only_steps_that_can_work_are_advised(effective, samples, pcs, cutoff, flags):
    assert population_remedy(Kinship(0.5, effective), samples, pcs, cutoff).endswith(flags)


def families(folder, gaps):
    """Six families of inbred lines. With `gaps`, each has calls only where it segregates."""
    rng, family = np.random.default_rng(0), np.arange(240) // 40
    parents = 2.0 * (rng.random((2, 800, 6)) < 0.5)[:, :, family]
    calls = np.where(rng.random((80, 240)).repeat(10, axis=0) < 0.5, *parents)
    bim = [[1 + j // 200, f"v{j}", 0, 10_000 * j, "A", "G"] for j in range(800)]
    fam = [["f", k, 0, 0, 0, value] for k, value in enumerate(rng.normal(size=240))]
    calls = np.where(gaps & (parents[0] == parents[1]), np.nan, calls)
    return dict.fromkeys(["pheno", "covar", "ref_bfile"]) | {
        "bfile": Plink(calls, bim, fam).write(folder / "s")
    }


def test_a_panel_of_lines_keeps_its_relatives_and_its_star_but_not_by_region(small, tmp_path):
    files = families(tmp_path, gaps=False)
    result = small.estimate(**files)
    assert re.findall(r"--\w+", message(result, "relatives_or_structure")) == ["--random"]
    assert [row.caution for row in result.rows] == ["", "relatives_or_structure"]
    result = small.estimate(estimate_local, by_chr=True, ld="none", **files)
    assert {entry.row.caution for entry in result.regions} == {"relatives_or_structure"}
    assert "rest of the genome" in message(result, "relatives_or_structure")


def test_families_are_noticed_when_only_their_missing_calls_show_them(small, tmp_path):
    result = small.estimate(**families(tmp_path, gaps=True), ld="none")
    assert "6 groups" in message(result, "relatives_or_structure")


def test_samples_that_were_entered_twice_are_named(small, tmp_path):
    twice = [*range(301), *range(10)]
    study = small.study().samples(twice)
    study.fam[301:] = [["copy", k, 0, 0, 0, -9] for k in range(10)]
    files = {"pheno": small.traits()[twice], "covar": None, "ref_bfile": None}
    result = small.estimate(bfile=study.write(tmp_path / "s"), **files)
    assert result.diagnostics["duplicate_samples"] == [
        [f"S{k + 1} S{k + 1}", f"copy {k}"] for k in range(10)
    ]
    assert "duplicate_samples" in codes(result) and "duplicate_samples" in result.row().caution


@pytest.mark.parametrize(
    ("kind", "pairs", "copied", "unfit"),
    [
        (SampleKind.POPULATION, 20, False, True),
        (SampleKind.POPULATION, 4, True, False),
        (SampleKind.PEDIGREE, 20, False, False),
        (SampleKind.LINES, 20, True, True),
    ],
)
def test_when_duplicates_undermine_a_trait(baseline, kind, pairs, copied, unfit):
    values = np.arange(1000.0) % (500 if copied else 1000)
    breeding = Breeding(kind, np.arange(pairs)[:, None] + [0, 500])
    found = check_duplicates(breeding, list(map(str, range(1000))), [Trait("trait1", values)])
    assert [scope(baseline.row()) for scope in found.scopes.values()] == [unfit]


def test_strangers_are_not_called_a_pedigree_for_sharing_a_short_stretch():
    result = example.estimate(chr="1", ref_bfile=None, estimator="spectral")
    assert "so short a stretch" in message(result, "relatives_or_structure")
