"""Keywords from Python, as the groups hold them."""

from dataclasses import fields
from pathlib import Path

import pytest

from zeroest_cli import InputError
from zeroest_cli.cli.main import zeroest
from zeroest_cli.settings import DEFAULTS, OF_POWER, OF_SUMSTATS, PowerOptions, Settings


def test_every_flag_has_a_keyword_and_every_keyword_a_flag():
    commands = (command for name, command in zeroest.commands.items() if name != "simulate")
    flags = {option.name for command in commands for option in command.params}
    planned, output = {f.name for f in fields(PowerOptions)}, {"out", "report", "format"}
    assert flags | {"by_column"} == {*DEFAULTS, *planned, *output, "quiet", "verbose"}
    of_power = {option.name for option in zeroest.commands["power"].params}
    assert (of_power - planned) & DEFAULTS.keys() == OF_POWER
    own = {option.name for option in zeroest.commands["sumstats"].params}
    assert own & DEFAULTS.keys() == OF_SUMSTATS | {"by_chr"}


def test_keywords_reach_their_groups_in_one_form():
    given = {"bfile": Path("s"), "ref_mbfile": "p", "chr": 2, "pheno_name": "a, b,a,"}
    given |= {"covar": [1], "covar_name": ["x"], "prevalence": 0.1, "missing_phenotype": -1}
    settings = Settings.of(**given, out=Path("o"))
    assert (settings.study.bfile, settings.panel.mbfile, settings.out) == ("s", "p", "o")
    assert (settings.filters.chr, settings.traits.pheno_name) == (("2",), ("a", "b"))
    assert (settings.traits.prevalence, settings.traits.missing_phenotype) == ({None: 0.1}, "-1")
    recorded = settings.recorded()
    assert [recorded[name] for name in ("ref_mbfile", "mbfile", "covar", "covar_name")] == [
        *("p", None, "(in memory)", ["x"])
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ""}, "--keep is empty"),
        ({"out": ""}, "--out is empty"),
        ({"ld_source": "x"}, "--ld-source must be one of auto, panel, pooled"),
        ({"probes": 1}, "between 2 and 2000"),
        ({"seed": -1}, "at least 0"),
        ({"prevalence": {"a": 0}}, "between 0 and 1"),
        ({"estimator": "all,pcgc+zero"}, r"no estimator called 'pcgc\+zero'.* or pcgc\."),
        ({"ref_bed": "x"}, "panel in one way: --ref-bfile, .* all of --ref-bed "),
        ({"bed": "x", "bim": "y", "fam": "z"}, "the study in one way"),
        ({"ref_bfile": (), "scheduler": "x"}, "Give paths, not arrays"),
        ({"pheno_name": "a", "mpheno": 1}, "not both"),
        ({"covar_name": "a"}, "Add --covar"),
        ({"sample": "a"}, "study in one way"),
        ({"ref_vcf": ["a", "b"]}, "--ref-vcf takes one path"),
    ],
)
def test_wrong_keywords(options, message):
    with pytest.raises(InputError, match=message):
        Settings.of(bfile="s", **options)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, ("weighted", 1000, 5)),
        ({"ld_ridge": 0.1}, ("banded", 500, 5)),
        ({"ld": "banded", "ld_window_kb": 50, "mac": 0}, ("banded", 50, 0)),
        ({"ld": "none"}, ("none", 500, None)),
    ],
)
def test_defaults_that_follow_ld(given, expected):
    recorded = Settings.of(bfile="s", **given).recorded()
    assert (recorded["ld"], recorded["ld_window_kb"], recorded["mac"]) == expected


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="'ref_pheno'"):
        Settings.of(bfile="s", ref_pheno="p")
