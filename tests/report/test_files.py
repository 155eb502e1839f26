import json
import os
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.support import read_rows, read_tsv
from zeroest_cli import ZeroestError, estimate_correlation, estimate_local, estimate_partition
from zeroest_cli.report.files import write_results

COLUMNS = ["trait", "estimator", "h2", "h2_se", "h2_low", "h2_high", "p"]
COLUMNS += ["tau2", "tau2_se", "sigma2", "sigma2_se", "n", "variants"]
HOSTILE = ["=cmd()", "<b>x</b>", "[red]", "../x", "__/X", "$\\frac$", "a\x1b[2Jb", "身長"]


def test_the_files_agree_with_each_other(small, tmp_path):
    row = small.estimate(
        pheno=1.0 * (small.traits()[:, 0] > 0.4), prevalence=0.05, out=tmp_path / "o"
    ).row()
    assert sorted(os.listdir(tmp_path)) == ["o.h2.tsv", "o.hsq", "o.json", "o.log", "o.samples.tsv"]
    first, document = (
        read_tsv(tmp_path / "o.h2.tsv")[0],
        json.loads((tmp_path / "o.json").read_text()),
    )
    assert list(first)[: len(COLUMNS)] == COLUMNS and first["variance_removed"] == "NA"
    hsq = {line[0]: line[1:] for line in read_rows(tmp_path / "o.hsq")}
    assert list(hsq) == ["Source", "V(G)", "V(e)", "Vp", "V(G)/Vp", "V(G)/Vp_L", "n", "Pval"]
    for found in (
        first["h2_liability"],
        hsq["V(G)/Vp_L"][0],
        document["results"][0]["h2_liability"],
    ):
        assert float(found) == pytest.approx(row.h2_liability, rel=1e-6)
    assert document["schema_version"] == 1 and document["settings"]["prevalence"] == {"*": 0.05}
    assert document["counts"]["samples"] == {"read": 301, "dropped": {}, "analysed": 301}
    assert "cases" in (tmp_path / "o.log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "options", "suffix", "columns"),
    [
        (estimate_local, {"by_chr": True}, "local", ["region", "chrom", "start", "end", *COLUMNS]),
        (estimate_partition, {"by": "chr"}, "partition", ["trait", "category", "variants"]),
        (
            estimate_correlation,
            {},
            "rg",
            ["trait1", "trait2", "rg", "rg_se", "gcov", "gcov_se", "n1", "n2", "n_both"],
        ),
    ],
)
def test_users_text_stays_text(small, tmp_path, function, options, suffix, columns):
    pheno = dict(zip(HOSTILE, np.tile(small.traits(), 4).T, strict=True))
    (tmp_path / "out").mkdir()
    small.estimate(function, pheno=pheno, out=tmp_path / "out" / "o", report=True, **options)
    assert os.listdir(tmp_path) == ["out"]
    assert len(list(tmp_path.glob("out/o.*.hsq"))) == len(HOSTILE) * (suffix != "local")
    rows = read_tsv(tmp_path / "out" / f"o.{suffix}.tsv")
    assert list(rows[0])[: len(columns)] == columns and "'=cmd()" in rows[0].values()
    page = (tmp_path / "out" / "o.html").read_text()
    assert "&lt;b&gt;x" in page and "<b>" not in page and "<script" not in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert page.count("<svg") == 2 + (suffix != "local")
    assert "\x1b" not in (tmp_path / "out" / "o.log").read_text()


def test_keep_reads_the_list_of_analysed_samples(small, tmp_path):
    study, odd = small.study(), ["=cmd()", "-1", "#x", "a\x1b[2J", "van\xa0Dijk", "007", "a,b"]
    study.fam[: len(odd)] = [[name, name, 0, 0, 0, -9] for name in odd]
    files = {"bfile": study.write(tmp_path / "s"), "covar": None, "ref_bfile": None}
    small.estimate(
        **files, pheno=np.r_[small.traits()[:200, 0], [np.nan] * 101], out=tmp_path / "o"
    )
    text = (tmp_path / "o.samples.tsv").read_text()
    assert text.startswith("FID\tIID\n'=cmd()\t'=cmd()\n-1\t-1\n") and "\x1b" not in text
    kept, _ = small.load(**files, pheno=small.traits(), keep=tmp_path / "o.samples.tsv")
    assert kept.ids == [tuple(row[:2]) for row in study.fam[:200]]


def test_no_earlier_result_passes_for_a_new_one(baseline, tmp_path):
    def written(result, report=False):
        write_results(result, f"{tmp_path}/o", [], report)
        return {name.removeprefix("o.") for name in os.listdir(tmp_path)}

    one = replace(baseline, rows=baseline.rows[:1], traits=baseline.traits[:1])
    write_results(one, f"{tmp_path}/o.other", [], False)
    (tmp_path / "o.html").write_text("someone else's")
    (tmp_path / "o.hsq").write_text("Source\tVariance\tSE\nV(G)\t1\t1\nlogL\t-5\n")
    assert written(baseline) >= {"html", "hsq", "trait1.hsq"}
    after = written(one, report=True)
    assert {name for name in after if "hsq" in name} == {
        "hsq",
        "other.hsq",
        "trait1.hsq.old",
        "trait2.hsq.old",
    }
    figures = {f"{name}.{kind}" for name in ("h2", "frequencies") for kind in ("svg", "pdf")}
    assert after - written(baseline) == {"hsq", "html", *figures}


def test_each_figure_is_a_file_for_a_journal_and_has_the_same_bytes_each_time(baseline, tmp_path):
    for prefix in "ab":
        write_results(baseline, f"{tmp_path}/{prefix}", [], True)
    for suffix in ("html", "h2.svg", "h2.pdf", "frequencies.svg", "frequencies.pdf"):
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()
    svg, pdf = ElementTree.parse(tmp_path / "a.h2.svg"), (tmp_path / "a.h2.pdf").read_bytes()
    assert "trait2" in [element.text for element in svg.iterfind(".//{*}text")]
    assert 170 < float(svg.getroot().get("width").removesuffix("pt")) * 25.4 / 72 < 185
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_earlier_results_alone(small, tmp_path, monkeypatch, failure):
    small.estimate(out=tmp_path / "o")
    before, written = {path: path.read_bytes() for path in tmp_path.iterdir()}, []

    def fail_on_the_third(descriptor):
        written.append(descriptor)
        if len(written) == 3:
            raise failure

    monkeypatch.setattr(os, "fsync", fail_on_the_third)
    with pytest.raises((ZeroestError, KeyboardInterrupt)):
        small.estimate(out=tmp_path / "o", seed=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
