"""A wrong command line is told why."""

import json
import re

import pytest

from tests.support import invoke
from zeroest_cli.cli import peer_flags
from zeroest_cli.cli.main import zeroest

FLAGS = {
    flag
    for command in zeroest.commands.values()
    for option in command.params
    for flag in option.opts
}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("estimate --bfile x --grm g", "--grm is a flag of GCTA .* neither reads nor writes"),
        ("estimate --reml-pred-rand", "Use zeroest predict"),
        ("estimate --bayesr x", "Nothing in zeroest takes its place"),
        ("estimate --folds 5", "flag of predict, and not of estimate"),
        ("estimate --reml-bivar 1 2", "Use zeroest correlate"),
        ("estimate --grm-cutoff=0.05", "Give --rel-cutoff"),
        ("estimate --max-threads 2", "flag of LDAK. Give --threads"),
        ("sumstats --ref-ld-chr x", "needs no LD scores"),
        ("sumstats --h2 x", "Use zeroest sumstats with --sumstats"),
        ("sumstats --h2-cts x", "--scan"),
        ("sumstats --N 500", "Give --n"),
        ("sumstats --rg a.gz,b.gz", "Give each GWAS with --sumstats"),
        ("sumstats --sumstats chr{1:22}.gz --ref-bfile x", "Join a trait's chromosomes"),
        ("sumstats --bfile x", "flag of estimate, .* not of sumstats. Here, give --ref-bfile"),
        ("local --gxe site", "flag of estimate, predict, and not of local"),
        ("--bfile x --make-grm --out y", "--make-grm is a flag of GCTA"),
        ("--bfile x --out y", "Name a command before the flags"),
        ("estimate --pfile chr1 chr2 chr3", r"argument 'chr2'.* quotes .* 'chr\{1:22\}'"),
        ("estimate --report YES", "--report takes no value"),
        ("estimate --bflie x", "No such option.*--bfile"),
    ],
)
def test_the_message_names_the_cause(line, words):
    done = invoke(*line.split())
    assert done.exit_code == 2 and re.search(words, done.stderr.splitlines()[-1])


def test_every_answer_names_real_flags_and_can_be_reached():
    for answer in peer_flags._ANSWERS:
        assert set(re.findall(r"--[a-z-]+", answer.text)) <= FLAGS
        for name in answer.flags.split():
            assert answer.text in peer_flags.answer_to("--" + name.replace("*", "zz"))


@pytest.mark.slow
@pytest.mark.parametrize("command", ["local", "partition"])
def test_both_spellings_of_by_chromosome(small, command):
    flags = [
        command,
        "--bfile",
        small.prefix,
        "--pheno",
        small.files["pheno"],
        "--mpheno",
        1,
        "--format",
        "json",
    ]
    first, second = (
        json.loads(invoke(*flags, *by).stdout) for by in (["--by", "chr"], ["--by-chr"])
    )
    assert first == second and len(first["results"]) >= 2


def test_gctas_file_for_gxe(small):
    done = invoke("estimate", *small.flags, "--gxe", small.files["covar"])
    assert "--gxe names a column, where GCTA's names a file" in done.stderr
