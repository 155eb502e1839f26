"""What `local` offers."""

import numpy as np
import pytest

from benchmarks.scenarios import write_plink
from tests.support import codes, plan_with, write_rows
from zeroest_cli import estimate_local
from zeroest_cli.grm.passes import Passes


def test_regions_are_half_open_and_may_be_empty(small, tmp_path):
    at = [int(record[3]) for record in small.study().bim[:12]]
    rows = [
        ["chr1", at[1], at[10], "inner"],
        [1, at[1] - 1, at[10] - 1, "shifted"],
        [1, at[3] - 1, at[3], "one"],
        [9, 0, 5, "none"],
    ]
    options = {
        "regions": write_rows(tmp_path / "r.bed", rows),
        "mpheno": 1,
        "estimator": "spectral",
    }
    result = small.estimate(estimate_local, **options)
    assert [(entry.region, entry.row.variants) for entry in result.regions] == [
        ("inner", 9),
        ("shifted", 9),
        ("one", 1),
        ("none", 0),
    ]
    assert np.isnan([entry.row.h2 for entry in result.regions]).tolist() == [
        False,
        False,
        False,
        True,
    ]
    assert "empty_regions" in codes(result)
    widened = small.estimate(estimate_local, flank_kb=0.001, **options).regions[0]
    assert (widened.start, widened.end, widened.row.variants) == (at[1] - 1, at[10] + 1, 10)


def test_a_region_equals_an_estimate_on_its_variants_alone(small):
    region = small.estimate(estimate_local, by_chr=True).regions[-2].row
    alone = small.estimate(chr=2, probes=2000, ld="banded").row("trait2")
    assert (region.estimator, region.variants) == ("spectral", alone.variants)
    assert region.h2 == pytest.approx(alone.h2, abs=0.15 * alone.h2_se)


def test_a_locus_at_the_end_of_a_chromosome_in_a_cross(tmp_path):
    """Many variants, but few independent ones. Scaling the rows would hide the recombinants."""
    rng = np.random.default_rng(0)
    crossovers = rng.random((900, 700)) < 0.002
    crossovers[0], crossovers[-1] = rng.random(700) < 0.5, rng.random(700) < 0.08
    calls = 2 * (np.cumsum(crossovers, axis=0) % 2)
    study = write_plink(tmp_path / "s", calls, np.ones(900, int), 900 * np.arange(1, 901))
    row = estimate_local(study, 2 * calls[-1] + rng.normal(size=700), by_chr=True).regions[0].row
    assert abs(row.h2 - 0.8) < 3 * row.h2_se < 0.1


def test_cis_pairs_regions_with_their_own_traits(small, tmp_path):
    regions = write_rows(
        tmp_path / "r.bed",
        [[2, 0, 900_000, "trait2"], [1, 0, 900_000, "trait1"], [1, 0, 9, "other"]],
    )
    paired = small.estimate(estimate_local, regions=regions, cis=True)
    every = {
        (e.region, e.row.trait, e.row.estimator): e.row.h2
        for e in small.estimate(estimate_local, regions=regions).regions
    }
    assert [(e.region, e.row.trait) for e in paired.regions if e.row.estimator == "selection"] == [
        ("trait2",) * 2,
        ("trait1",) * 2,
    ]
    assert paired.regions[0].row.h2 == pytest.approx(
        every["trait2", "trait2", "spectral"], abs=1e-5
    )
    assert "cis_unpaired" in codes(paired)


PROBED = plan_with(exact_region_variants=10)


def test_a_regions_k_may_be_formed_and_its_products_rounded(small):
    shortcuts = plan_with(
        exact_region_variants=10, formed_region_variants=11, rounded_region_variants=11
    )
    plain, found = (
        [
            entry.row.h2
            for entry in small.estimate(estimate_local, by_chr=True, planner=planner).regions
        ]
        for planner in (PROBED, shortcuts)
    )
    assert found == pytest.approx(plain, abs=1e-4) and found != plain


def test_a_large_region_gets_the_same_answer_outside_a_task(small, monkeypatch):
    inside = small.estimate(estimate_local, by_chr=True, planner=PROBED).regions
    monkeypatch.setattr("zeroest_cli.steps.fit.regions._TASK_CALLS", 301 * inside[-1].row.variants)
    assert inside[0].row.variants > inside[-1].row.variants
    found = small.estimate(estimate_local, by_chr=True, planner=PROBED).regions
    assert [e.row.h2 for e in found] == pytest.approx([e.row.h2 for e in inside], abs=1e-5)


def test_more_probes_bring_a_region_to_its_exact_answer(small):
    exact = small.estimate(estimate_local, by_chr=True).regions
    probed = small.estimate(estimate_local, by_chr=True, probes=2000, planner=PROBED).regions
    for found, expected in zip(probed, exact, strict=True):
        assert found.row.h2 == pytest.approx(expected.row.h2, abs=3 * found.row.h2_se / 2000**0.5)


def test_one_region_checks_only_stretches_of_a_long_genome(small, tmp_path, monkeypatch):
    bed = write_rows(tmp_path / "one.bed", [[1, 0, 100_000]])
    whole, fitted = small.estimate(estimate_local, regions=bed), []
    fit = Passes.fit
    monkeypatch.setattr(
        Passes, "fit", lambda own, *a, **k: fitted.append(len(own.position)) or fit(own, *a, **k)
    )
    part = small.estimate(estimate_local, regions=bed, planner=plan_with(checked_variants=256))
    assert max(fitted) == part.diagnostics["variants_checked"] == 256
    assert type(part.regions) is list
    assert [entry.row.h2 for entry in part.regions] == [entry.row.h2 for entry in whole.regions]
