"""What `estimate` offers."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from tests.support import assert_same, liability_factor, message
from zeroest_cli import InputError, estimate_correlation, estimate_heritability, estimate_local
from zeroest_cli.estimators.catalogue import GENERAL
from zeroest_cli.ledger import logger


def test_every_estimator_runs_and_has_an_error_or_says_so(small, baseline):
    rows = small.estimate(mpheno=1, estimator="naive+zero,all").rows
    assert [row.estimator for row in rows] == [*GENERAL, "naive+zero"]
    assert [row.estimator for row in rows if row.headline] == ["spectral"]
    assert rows[0].h2 == pytest.approx(baseline.row().h2, abs=1e-5)
    assert [row.estimator for row in rows if np.isnan(row.h2_se)] == ["lasso"]
    assert [row.estimator for row in rows if "no standard error;" in row.note] == ["lasso"]


@pytest.mark.slow
def test_each_estimator_through_the_probes_equals_its_exact_traces(small):
    """The exact ones have their twins in estimators/test_on_genotypes.py."""
    options = {"chr": 1, "mpheno": 1, "estimator": "all,naive+zero", "ld": "banded"}
    exact = small.estimate(estimate_local, by_chr=True, **options).regions
    for row, entry in zip(small.estimate(probes=2000, **options).rows, exact, strict=True):
        # One probe's error is at most that of one data set. The lasso draws none.
        error = np.nan_to_num(entry.row.h2_se, nan=1e-3)
        assert row.h2 == pytest.approx(entry.row.h2, abs=3 * error / np.sqrt(2000)), row.estimator


def test_estimators_that_cannot_use_the_weights_are_whitened_and_say_so(small):
    options = {"mpheno": 1, "estimator": "naive,full,eigenprism", "ld_source": "panel"}
    weighted, banded = (small.estimate(ld=ld, **options).rows for ld in ("weighted", "banded"))
    assert ["whitened" in row.note for row in weighted] == [False, True, True]
    same = [a.h2 == pytest.approx(b.h2, abs=1e-4) for a, b in zip(weighted, banded, strict=True)]
    assert same == [False, True, True]
    with pytest.raises(InputError, match="local has no --ld weighted"):
        small.estimate(estimate_local, by_chr=True, ld="weighted")


def test_selection_names_a_large_locus(small):
    study = small.study()
    locus = 128 + np.argmax(study.calls[128:138].var(axis=1))
    pheno = study.calls[locus] + 0.3 * np.random.default_rng(0).normal(size=301)
    row = small.estimate(pheno=pheno).row(estimator="selection")
    proxies = study.calls[[int(name[1:]) - 1 for name in row.selected]]
    assert np.abs(np.corrcoef(study.calls[locus], proxies)[0, 1:]).max() > 0.95


def test_units_do_not_matter(small, baseline):
    result = small.estimate(pheno=1e12 * small.traits() + 1e15)
    assert_same(result, baseline)
    assert result.row().tau2 == pytest.approx(1e24 * baseline.row().tau2, rel=1e-3)


def test_prevalence_is_per_trait_and_pcgc_leads_only_when_needed(small):
    status = 1.0 * (small.traits() > 0.4)
    share = status.mean(axis=0)
    result = small.estimate(
        pheno=status, covar=None, prevalence={"PHENO1": share[0], "PHENO2": 0.01}
    )
    assert [row.estimator for row in result.rows if row.trait == "PHENO2"] == [
        "pcgc",
        "spectral",
        "naive",
    ]
    first = result.row("PHENO1")
    assert first.estimator == "spectral"
    assert first.h2_liability == pytest.approx(first.h2 * liability_factor(share[0], share[0]))
    with pytest.raises(InputError, match="needs a binary trait"):
        small.estimate(prevalence=0.1)


def test_a_trait_that_pcgc_cannot_take_gets_spectral_and_a_warning(small):
    pheno = {"ill": 1.0 * (small.traits()[:, 0] > 0.4), "y": small.traits()[:, 1]}
    options = {"pheno": pheno, "prevalence": 0.05, "estimator": "pcgc", "ref_bfile": None}
    result = small.estimate(estimate_correlation, **options)
    assert [(row.trait, row.estimator) for row in result.rows] == [
        ("ill", "pcgc"),
        ("y", "spectral"),
    ]
    assert result.row("y").h2 == pytest.approx(
        small.estimate(ref_bfile=None).row("trait2").h2, abs=1e-4
    )
    assert "pcgc for 'y'" in message(result, "estimator_unavailable")


@pytest.mark.parametrize("option", [{"regions": "r.bed"}, {"by_chr": True}, {"flank_kb": 5}])
@pytest.mark.parametrize("function", [estimate_heritability, estimate_correlation])
def test_an_option_of_local_is_refused_elsewhere(small, function, option):
    with pytest.raises(InputError, match="estimate_local"):
        small.estimate(function, **option)


def test_runs_in_two_threads_keep_their_own_logs(small, tmp_path):
    together, level = threading.Barrier(2, timeout=60), logger.level

    def run(name):
        @contextmanager
        def progress(label, steps):
            if label == "Counting alleles":
                together.wait()
            yield lambda: None

        small.estimate(pheno_name=name, ref_bfile=None, out=tmp_path / name, progress=progress)
        return re.findall(r"Trait '(\w+)': quant", (tmp_path / f"{name}.log").read_text())

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, ["trait1", "trait2"])) == [["trait1"], ["trait2"]]
    assert logger.level == level
