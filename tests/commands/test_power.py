"""`power` beside what `estimate` really gives."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.scenarios import genetic_values
from benchmarks.validate_power import real_spread
from tests.support import (
    Data,
    Plink,
    codes,
    example,
    invoke,
    liability_factor,
    message,
    plan_with,
    read_rows,
)
from zeroest_cli import InputError, estimate_heritability, estimate_power


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    return example.panel().samples(np.arange(300)).write(tmp_path_factory.mktemp("panel") / "panel")


@pytest.fixture(scope="module")
def planned(panel):
    return estimate_power(ref_bfile=panel, n=[400, 2000], h2=[0.15, 0.6], threads=1)


def even_values(calls, count, rng):
    return genetic_values(calls, rng.normal(size=(len(calls), count)))


@pytest.mark.slow
@pytest.mark.parametrize("n", [400, 2000])
def test_it_gives_the_real_spread_and_power(planned, tmp_path, n):
    study, rng, count = example.study(), np.random.default_rng(n), 200
    prefix = study.samples(np.arange(n)).write(tmp_path / "study")
    rows = [row for row in planned.power if row.n == n]
    genetic = even_values(np.hstack([study.calls, example.panel().calls]), count, rng)[:n]
    real = real_spread(prefix, genetic, [row.h2 for row in rows], rng)
    for row, (spread, printed, power) in zip(rows, real, strict=True):
        assert row.h2_se == pytest.approx(spread, rel=0.03 + 3 / np.sqrt(2 * count))
        assert row.h2_se == pytest.approx(printed, rel=0.06)
        assert row.power == pytest.approx(
            power, abs=0.01 + 3 * np.sqrt(row.power * (1 - row.power) / count)
        )


def test_a_small_panel_says_what_a_large_one_does(panel):
    """At this n the filter is strong, and a window's variants take up most of a small panel."""
    options = {"n": [300, 3000, 30_000], "h2": 0.5}
    few, many = (estimate_power(files, **options) for files in (panel, example.prefix))
    assert [r.h2_se for r in few.power] == pytest.approx([r.h2_se for r in many.power], rel=0.04)
    calls = example.panel().calls
    squares = np.square(np.corrcoef(calls)).sum() - len(calls) ** 2 / calls.shape[1]
    assert few.diagnostics["independent_variants"] == pytest.approx(
        len(calls) ** 2 / squares, rel=0.05
    )


def test_some_stretches_stand_for_a_long_genome(tmp_path):
    long = Data.simulate(tmp_path, samples=100, variants=9000, chromosomes=3).prefix
    options = {"n": 3000, "h2": 0.3, "ld_window_kb": 100}
    some, whole = (
        estimate_power(long, planner=plan_with(ld_segments=k), **options) for k in (1, 9)
    )
    assert 0 < abs(some.power[0].h2_se / whole.power[0].h2_se - 1) < 0.05
    assert codes(whole) == {"small_pilot"}


def test_relatives_lower_the_error_and_it_says_so(planned, tmp_path):
    """Forty families, whose members share stretches of their founder's genome."""
    rng, people = np.random.default_rng(0), example.study()
    sibs = people.samples(np.arange(800))
    inherited = np.repeat(rng.random((22, 800)) < 0.7, 100, axis=0)
    sibs.calls = np.where(inherited, people.calls[:, 1000 + rng.integers(0, 40, 800)], sibs.calls)
    result = estimate_power(
        sibs.samples(np.arange(300)).write(tmp_path / "pilot"), n=[400, 800], h2=0.15
    )
    assert "unrelated samples would need a larger n" in message(result, "relatives_or_structure")
    assert not planned.warnings and result.power[0].h2_se < 0.7 * planned.power[0].h2_se
    traits = 0.15**0.5 * even_values(sibs.calls, 30, rng) + 0.85**0.5 * rng.normal(size=(800, 30))
    rows = estimate_heritability(sibs.write(tmp_path / "all"), traits, estimator="spectral").rows
    assert result.power[1].h2_se == pytest.approx(np.mean([row.h2_se for row in rows]), rel=0.15)


def test_a_disease_is_on_the_liability_scale(panel, planned):
    factor = liability_factor(0.3, 0.3)
    [random] = estimate_power(panel, n=400, h2=0.15 * factor, prevalence=0.3).power
    assert random.h2_se == pytest.approx(factor * planned.power[0].h2_se, rel=1e-3)
    assert random.power == pytest.approx(planned.power[0].power, rel=1e-3)
    [cases] = estimate_power(panel, n=400, h2=0.15 * factor, prevalence=0.01, case_share=0.5).power
    assert (random.estimator, cases.estimator) == ("spectral", "pcgc")
    assert cases.h2_se < random.h2_se / 2 and cases.n_for_80 < random.n_for_80


def test_a_panel_joins_a_pilot(small):
    result = estimate_power(
        small.prefix, ref_bfile=f"{small.prefix}.ref", n=1000, h2=0.5, alpha=1e-8
    )
    assert (result.diagnostics["ld_source"], result.diagnostics["reference_samples"]) == (
        "pooled",
        1601,
    )
    again = estimate_power(**result.settings)
    assert again.power[0].power == pytest.approx(result.power[0].power, abs=1e-6)


def test_the_files_and_the_table(small, tmp_path):
    flags = "--ref-bfile", small.prefix, "--chr", 1, "--n", "2e3,500", "--h2", 0.4, "--h2", 0.1
    shown = invoke("power", *flags, "--out", (out := tmp_path / "out"), "--report")
    header, *rows = read_rows(f"{out}.power.tsv")
    assert header[:5] == ["n", "h2", "h2_se", "power", "n_for_80"]
    assert [row[:2] for row in rows] == [[n, h2] for h2 in ("0.1", "0.4") for n in ("500", "2000")]
    assert f"{int(rows[0][4]):,}" in shown.stdout.partition("The least n")[2]
    assert "[one_chromosome]" in shown.stderr
    assert len(json.loads(Path(f"{out}.json").read_text())["results"]) == 4
    assert Path(f"{out}.html").read_text().count("<svg") == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": None}, "power needs --n"),
        ({"h2": []}, "power needs --h2"),
        ({"n": "20,000"}, "not 20,000"),
        ({"n": "5k"}, "--n has '5k'"),
        ({"n": 100.5}, "whole numbers"),
        ({"n": range(100, 1000)}, "at most 200"),
        ({"h2": 50}, "--h2 has 50"),
        ({"h2": "nan"}, "--h2 has nan"),
        ({"case_share": 0.5}, "Add --prevalence"),
        ({"prevalence": "x=0.1"}, "a share between 0 and 1"),
        ({"alpha": 0.95}, "between 0 and 0.5"),
        ({"pheno": "traits.txt"}, "no option of estimate_power"),
        ({"bfile": None}, "Give the study in one way"),
        ({"bfile": "absent"}, "absent"),
        ({"memory": 50}, "Give it more with --memory"),
    ],
)
def test_bad_input(small, options, words):
    with pytest.raises(InputError, match=words):
        estimate_power(**{"bfile": small.prefix, "n": 1000, "h2": 0.5} | options)


def test_too_few_samples(small, tmp_path):
    few = Plink.read(small.prefix).samples(np.arange(49)).write(tmp_path / "few")
    with pytest.raises(InputError, match=r"few.*49 samples are too few to measure LD"):
        estimate_power(few, n=1000, h2=0.5)


def test_genotypes_in_memory(panel, planned):
    genotypes = pytest.importorskip("pandas_plink").read_plink1_bin(f"{panel}.bed", verbose=False)
    [row] = estimate_power(genotypes, n=400, h2=0.15).power
    assert row.h2_se == pytest.approx(planned.power[0].h2_se, rel=1e-3)
