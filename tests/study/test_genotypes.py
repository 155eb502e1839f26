"""Filesets, panels and filters as users bring them."""

import shlex

import numpy as np
import pytest

from tests.genotype_files import run
from tests.support import Plink, assert_same, codes, read_rows, write_rows
from zeroest_cli import InputError
from zeroest_cli.formats.genotypes.fileset import from_prefix
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.variants.chromosomes import non_autosomes, parse_chromosomes


def test_a_scrambled_panel_gives_the_aligned_result(small, tmp_path):
    panel = small.panel().variants([*np.random.default_rng(0).permutation(700), 0])
    panel.bim[-1][3] = 1
    for j, record in enumerate(panel.bim):
        record[:2] = [f"chr{record[0]}", "."]
        if j % 4 == 1:
            record[4:], panel.calls[j] = record[:3:-1], 2 - panel.calls[j]
        if j % 5 == 0:
            record[4:] = [allele.translate(str.maketrans("ACGT", "tgca")) for allele in record[4:]]
    result = small.estimate(ref_bfile=panel.write(tmp_path / "p"), mac=0)
    assert_same(result, small.estimate(mac=0))
    counts = result.diagnostics["alignment"]
    assert [counts[k] for k in ("same", "swapped", "other_strand", "other_strand_swapped")] == [
        420,
        140,
        105,
        35,
    ]
    assert result.counts["panel variants"].dropped == {"not matched to the study": 1}


def test_an_unsorted_bim_and_one_fileset_per_chromosome(small, baseline, tmp_path):
    shuffled = small.study().variants(np.random.default_rng(0).permutation(700))
    assert_same(small.estimate(bfile=shuffled.write(tmp_path / "shuffled") + ".bed"), baseline)
    lists = {}
    for side, whole in (("mbfile", small.study()), ("ref_mbfile", small.panel())):
        first, second = (
            whole.variants([j for j, r in enumerate(whole.bim) if r[0] == c]) for c in "21"
        )
        second = second.samples(range(len(whole.fam))[::-1])
        lists[side] = write_rows(
            tmp_path / side,
            [[part.write(tmp_path / f"{side}{k}")] for k, part in enumerate((first, second))],
        )
    assert_same(small.estimate(bfile=None, ref_bfile=None, **lists), baseline)

    second.samples(range(5)).write(tmp_path / "ref_mbfile1")
    with pytest.raises(InputError, match="the same samples"):
        small.estimate(bfile=None, ref_bfile=None, **lists)


def test_every_dropped_variant_is_counted(small, tmp_path):
    study, panel = small.study(), small.panel()
    study.bim[0][3], study.bim[1][0], study.bim[2][0], study.bim[3][0] = -1, "X", "chrMT", "0"
    study.calls[4], study.calls[5], panel.calls[6] = 2, np.nan, 0
    panel.bim[7][4] = "ATT"
    result = small.estimate(
        bfile=study.write(tmp_path / "s"),
        ref_bfile=panel.variants(range(699)).write(tmp_path / "p"),
        ld_source="panel",
        mac=0,
    )
    assert result.counts["variants"].dropped == {
        "negative position": 1,
        "not on an autosome": 2,
        "unplaced (chromosome 0)": 1,
        "constant or uncalled in the study": 2,
        "other alleles, or several records, in the panel": 1,
        "not in the panel": 1,
        "constant or uncalled in the panel": 1,
    }
    assert result.row().variants == result.counts["variants"].analysed == 691
    assert np.isfinite(result.row().h2)


@pytest.mark.parametrize(
    ("names", "autosomes", "left_out", "warned"),
    [
        ("1 22 X Y MT", None, "X Y MT", False),
        ("1 22 23", None, "23", True),
        ("1 22 23", 22, "23", False),
        ("1 23 29", None, "", True),
        ("1 23 29 30", 29, "30", False),
        ("1 23 26 X", None, "X", True),
        ("I IX X XI X_random scaffold_7", None, "", False),
        (
            "1 X_KI270880v1_alt Un_gl000220 NC_000023.11 Pt",
            None,
            "X_KI270880v1_alt NC_000023.11 Pt",
            False,
        ),
    ],
)
def test_sex_chromosomes_are_never_guessed_silently(names, autosomes, left_out, warned):
    ledger = Ledger()
    assert non_autosomes(names.split(), autosomes, ledger) == set(left_out.split())
    assert bool(ledger.warnings) == warned


def test_haploids_on_scaffolds_without_positions(small, tmp_path):
    study = small.study()
    study.calls = 2.0 * (study.calls > 0)
    study.bim = [[f"scaffold_{j // 300}", ".", 0, 0, 1, 2] for j in range(700)]
    genetic = np.random.default_rng(1).normal(size=700) @ study.calls
    pheno = genetic / genetic.std() + np.random.default_rng(2).normal(size=301)
    row = small.estimate(bfile=study.write(tmp_path / "s"), ref_bfile=None, pheno=pheno).row()
    assert abs(row.h2 - 0.5) < 3 * row.h2_se < 0.5


def test_few_matching_variants_pool_and_almost_none_stop(small, tmp_path):
    panel = small.panel().variants(range(300)).write(tmp_path / "p")
    result = small.estimate(ref_bfile=panel, mac=0)
    assert "few_variants_matched" in codes(result)
    assert (result.diagnostics["ld_source"], result.row().variants) == ("pooled", 300)
    with pytest.raises(InputError, match="only 10 of the study's 700"):
        small.estimate(ref_bfile=small.panel().variants(range(10)).write(tmp_path / "p"), mac=0)


def test_study_samples_in_the_panel_are_left_out_of_it(small, baseline, tmp_path):
    study, panel = small.study(), small.panel()
    both = Plink(
        np.hstack([study.calls[:, :150], panel.calls]), panel.bim, study.fam[:150] + panel.fam
    )
    result = small.estimate(ref_bfile=both.write(tmp_path / "p"))
    assert_same(result, baseline)
    assert result.counts["panel samples"].dropped == {"also analysed": 150}
    assert_same(small.estimate(ref_bfile=small.prefix), small.estimate(ref_bfile=None), 0)


@pytest.mark.parametrize(("ld", "tolerance"), [("banded", 1e-4), ("weighted", 0.02)])
def test_many_samples_without_a_trait_become_the_panel(small, tmp_path, ld, tolerance):
    """The plain K is scaled by everyone in the files, as GCTA's is, so it moves a little."""
    panel, study = small.panel(), small.study()
    extra = [[f"U{k}", f"U{k}", 0, 0, 0, -9] for k in range(2000)]
    calls = np.hstack([panel.calls, panel.calls[:, :700]])
    merged = Plink(np.hstack([study.calls, calls]), study.bim, study.fam + extra).write(
        tmp_path / "all"
    )
    result = small.estimate(bfile=merged, ref_bfile=None, ld=ld)
    assert result.diagnostics["held_out_samples"] == 1000
    apart = Plink(calls, panel.bim, extra).write(tmp_path / "p")
    assert_same(result, small.estimate(ref_bfile=apart, ld=ld), tolerance)


def test_filters_count_as_plink2_does(small, tmp_path):
    rates = np.add.outer(np.linspace(0, 0.08, 700), np.linspace(0, 0.08, 301))
    study = small.study().with_missing(rates)
    filters = {
        "keep": write_rows(tmp_path / "keep", study.fam[20:]),
        "remove": write_rows(tmp_path / "remove", [row[:2] for row in study.fam[:30]]),
        "extract": write_rows(tmp_path / "extract", [[row[1]] for row in study.bim[50:]]),
        "exclude": write_rows(tmp_path / "exclude", [[row[1]] for row in study.bim[::9]]),
        "chr": "1",
        "mind": 0.09,
        "geno": 0.07,
        "maf": 0.1,
    }
    flags = [part for name, value in filters.items() for part in (f"--{name}", value)]
    run(
        "plink2",
        "--bfile",
        study.write(tmp_path / "s"),
        *flags,
        "--make-bed",
        "--out",
        tmp_path / "f",
    )
    result = small.estimate(bfile=tmp_path / "s", **filters)
    assert (result.row().n, result.row().variants) == tuple(
        len(read_rows(tmp_path / f"f.{x}")) for x in ("fam", "bim")
    )
    assert (
        len(result.counts["samples"].dropped) == 3 and len(result.counts["variants"].dropped) == 5
    )
    assert_same(result, small.estimate(bfile=tmp_path / "f"))


def test_files_that_plink_writes(small, baseline, tmp_path):
    run("plink1.9", "--bfile", f"{small.prefix}.ref", "--make-bed", "--out", tmp_path / "minor")
    run("plink1.9", "--bfile", small.prefix, "--pca", 2, "--out", tmp_path / "one")
    run(
        "plink2",
        "--bfile",
        small.prefix,
        "--pca",
        2,
        "--pheno",
        small.files["pheno"],
        "--make-pgen",
        "--out",
        tmp_path / "two",
    )
    result = small.estimate(ref_bfile=tmp_path / "minor", pheno=tmp_path / "two.psam")
    assert result.diagnostics["alignment"]["swapped"] > 0
    assert_same(result, baseline)
    old, new = (small.estimate(covar=tmp_path / f"{name}.eigenvec") for name in ("one", "two"))
    assert list(new.diagnostics["covariates"]) == ["PC1", "PC2"]
    assert_same(old, new, 1e-3)


def test_the_printed_conversion_of_a_ped_works(tmp_path):
    stem = tmp_path / "my data"
    write_rows(f"{stem}.ped", [["f", "a", 0, 0, 1, 1, *"AGCC"], ["f", "b", 0, 0, 2, 1, *"AACT"]])
    write_rows(f"{stem}.map", [[1, "v1", 0, 10], ["scaffold", "v2", 0, 30]])
    with pytest.raises(InputError) as caught:
        from_prefix(str(stem))
    run("plink1.9", *shlex.split(str(caught.value).split("Convert it: plink ")[1]))
    assert [row[1] for row in read_rows(from_prefix(str(stem)).variants)] == ["v1", "v2"]


def test_chromosome_zero_stays_if_nothing_else_is_placed(small, tmp_path):
    study = small.study()
    study.bim = [["X" if j < 10 else "0", *record[1:]] for j, record in enumerate(study.bim)]
    result = small.estimate(bfile=study.write(tmp_path / "s"), ref_bfile=None, mac=0)
    assert result.counts["variants"].dropped == {"not on an autosome": 10}


def test_variant_lists_that_match_nothing(small, tmp_path):
    nothing, one = (write_rows(tmp_path / name, [[name]]) for name in ("rs1", "v1"))
    assert codes(small.estimate(exclude=nothing)) - codes(small.estimate(exclude=one)) == {
        "list_matches_nothing"
    }
    with pytest.raises(InputError, match="lists none of the study's variants"):
        small.estimate(extract=nothing)


def test_ranges_of_chromosomes():
    assert parse_chromosomes(["chr2-4", "07", "8.0", "0X"]) == {"2", "3", "4", "7", "8", "X"}
    with pytest.raises(InputError, match="not a usable range"):
        parse_chromosomes(["5-1"])
