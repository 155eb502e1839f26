"""The methods paragraph says what the run did, and nothing else."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from tests.report.by_hand import RESULT, ROW, TRAIT
from tests.support import Data, columns, plan_with
from zeroest_cli import estimate_heritability, estimate_local, estimate_partition
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.report.display import displays
from zeroest_cli.report.methods import methods_paragraph
from zeroest_cli.steps.fit.reml_summary import with_reml


def test_the_methods_say_what_was_done_and_cite_only_that():
    text, references = methods_paragraph(RESULT)
    for words in (
        "200 samples with 5,000",
        "nominal 250 kb",
        "ridge of 0.1",
        "1,000 reference",
        "for age.",
    ):
        assert words in text
    assert [reference.split()[0] for reference in references] == ["Livne", "Ma", "Border"]
    assert not [word for word in ("rank", "related", "prevalence", "region") if word in text]

    settings = {"ld": "none", "mac": None, "inverse_normal": True, "rel_cutoff": 0.05}
    rows, traits = [replace(ROW, estimator="pcgc")], [replace(TRAIT, prevalence=0.01)]
    text, references = methods_paragraph(
        replace(RESULT, rows=rows, traits=traits, settings=settings)
    )
    for words in ("no allowance", "rank-transformed", "above 0.05", "0.01 for a", "the pcgc"):
        assert words in text
    assert [reference.split()[0] for reference in references] == ["Livne", "Golan", "Weissbrod"]


def test_reml_stands_under_the_weighted_table_and_in_its_methods():
    reml = Estimate(0.4, 0.6, h2_se=0.04)
    settings, traits = (
        {"ld": "weighted", "mac": 5},
        [with_reml(replace(TRAIT, variance=2), reml, 1)],
    )
    result = replace(RESULT, traits=traits, settings=RESULT.settings | settings)
    assert displays(result, 10)[1].rows == [["a", "0.800", "1.20", "0.400 (0.040)", "-0.150"]]
    text, references = methods_paragraph(result)
    for words in ("at least 5 copies", "solved on 1,000 reference", "REML on the same"):
        assert words in text
    assert [reference.split()[0] for reference in references] == ["Livne", "Speed", "Border"]
    assert len(displays(replace(result, settings={"ld": "none"}), 10)) == 1
    swept = replace(result, diagnostics=result.diagnostics | {"plan": {"sweep": True}})
    text, references = methods_paragraph(swept)
    assert "Gauss-Seidel" in text and "Lanczos" not in text and len(references) == 2


def paragraph(result):
    return methods_paragraph(result)[0]


def test_it_gives_the_range_of_n_and_names_samples_that_stood_in_for_a_panel(tmp_path, caplog):
    data = Data.simulate(tmp_path, samples=2300, ref_samples=0, variants=200, traits=2)
    traits = np.where(np.arange(2300)[:, None] < [300, 120], data.traits(), np.nan)
    with caplog.at_level(logging.INFO):
        text = paragraph(estimate_heritability(data.prefix, traits))
    assert "in 120 to 300 samples per trait (300 in all)" in text
    assert "2,300 genotyped samples of the study, with and without" in text and "panel" not in text
    assert "Reference: the study and the genotyped samples with no trait, pooled" in caplog.text
    text = paragraph(estimate_local(data.prefix, traits, by_chr=True))
    assert "1,000 samples of the study that were genotyped, but had no usable trait" in text
    assert "Each chromosome was taken as a region" in text


@pytest.mark.parametrize(
    ("most_exact", "how"),
    [(600, "with exact traces."), (1, "with Lanczos"), (20, "in regions of up to 20 variants")],
)
def test_it_defines_cis_windows(small, tmp_path, most_exact, how):
    (tmp_path / "genes.bed").write_text("1\t100000\t100001\ttrait1\n2\t50000\t400000\ttrait2\n")
    options = {"regions": tmp_path / "genes.bed", "cis": True, "flank_kb": 20}
    planner = plan_with(exact_region_variants=most_exact)
    text = paragraph(small.estimate(estimate_local, planner=planner, **options))
    assert "2 regions" in text and "widened by 20 kb on both sides" in text
    assert "only in the region of its own name" in text and how in text


def test_it_gives_the_filters_and_the_computed_components(small, baseline):
    filters = {"maf": 0.05, "geno": 0.1, "mind": 0.2, "chr": "1-2", "pcs": 2}
    text = paragraph(small.estimate(**filters))
    said = ["frequency of at least 0.05", "at most 10% of their calls", "Samples had at most 20%"]
    said += ["chromosomes 1-2", "centre and 2 principal components of the analysed variants"]
    assert [words in text for words in said] == [True] * 5
    assert not [
        words
        for words in ("frequency", "at most 10%", "chromosome")
        if words in paragraph(baseline)
    ]
    assert "All the variants lay on chromosome 2." in paragraph(small.estimate(chr="2"))


def test_it_claims_no_window_in_kb_without_positions(small, tmp_path):
    study = small.study()
    for variant in study.bim:
        variant[3] = 0
    text = paragraph(small.estimate(bfile=study.write(tmp_path / "s"), ref_bfile=None))
    assert "as they had no positions" in text and " kb" not in text


def test_it_says_which_trait_has_which_estimator_and_scale(small, tmp_path):
    first, second = small.traits().T
    traits = columns(tmp_path, height=first, ill=1 * (first > 0.4), tall=1 * (second > 0.4))
    text = paragraph(small.estimate(pheno=traits, prevalence={"ill": 0.01}))
    assert "spectral estimator for 'height' and 'tall', and the pcgc estimator for 'ill'" in text
    assert "0.01 for ill" in text and "For 'tall', h2 is on the observed 0/1 scale" in text


def test_it_describes_a_scan(small, tmp_path):
    marks = np.random.default_rng(0).random((700, 3)) < 0.3
    np.savetxt(tmp_path / "marks", marks, "%d", header="a b c", comments="")
    text, references = methods_paragraph(
        small.estimate(estimate_partition, scan=tmp_path / "marks")
    )
    assert "3 annotations entered the model one at a time" in text and "joint fit" not in text
    assert "Benjamini" in str(references)
