import json
import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support import invoke, read_rows, write_rows, zeroest


def test_version_and_help_need_no_heavy_imports():
    assert re.fullmatch(r"zeroest \d+\.\d+\.\d+\n", zeroest("--version").stdout)
    check = "import sys, zeroest_cli.cli.main; print({'numpy', 'dask', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
    assert re.search(
        r"Study:.*Traits:.*Resources:.*Examples:", invoke("estimate", "--help").stdout, re.DOTALL
    )


def test_shell_completion():
    words = {
        "_ZEROEST_COMPLETE": "bash_complete",
        "COMP_WORDS": "zeroest estimate --ld ",
        "COMP_CWORD": "3",
    }
    assert zeroest(env=os.environ | words).stdout.split() == [
        "plain,weighted",
        "plain,banded",
        "plain,none",
    ]


@pytest.mark.slow
def test_the_same_command_gives_the_same_bytes(small, tmp_path):
    runs = [
        zeroest(
            "estimate",
            *small.flags,
            "--out",
            tmp_path / n,
            "--report",
            "--format",
            "tsv",
            "--quiet",
        )
        for n in "ab"
    ]
    assert runs[0].stdout == (tmp_path / "a.h2.tsv").read_text() and runs[0].stderr == ""
    for suffix in ("h2.tsv", "json", "trait1.hsq", "html"):
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()


def test_results_go_to_stdout_and_notes_to_stderr(small, baseline):
    done = invoke("estimate", *small.flags, "--format", "json", "--thread-num", 1)
    assert json.loads(done.stdout)["results"][0]["h2"] == baseline.row().h2
    assert "Analysing 301 samples" in done.stderr and "\x1b" not in done.stderr


def test_the_table_marks_the_headline_and_keeps_names_whole(small, baseline, tmp_path):
    rows = read_rows(small.files["pheno"])
    rows[0][2:] = ["[red]x[/red]", "long" * 30]
    shown = invoke(
        "estimate", *small.flags[:2], *small.flags[4:], "--pheno", write_rows(tmp_path / "p", rows)
    ).stdout
    assert re.search(rf"\[red\]x\[/red\] +spectral \* +{baseline.row().h2:.3f}", shown)
    assert "long" * 30 + "  spectral" in shown and "The number to report" in shown


def test_bars_appear_on_a_terminal(small):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "zeroest_cli", "estimate", *small.flags]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        seen = b""
        with suppress(OSError):  # Linux reports the end of a terminal's output as an error.
            while chunk := os.read(ours, 65536):
                seen += chunk
    os.close(ours)
    assert b"Solving for the weights" in seen


@pytest.mark.parametrize(
    "arguments",
    [
        "estimate",
        "estimate --bed x.bed",
        "estimate --bfile x --mbfile y",
        "estimate --bfile x --maf 0.7",
        "estimate --bfile x --ld-ridge nan",
        "estimate --bfile x --estimator oracle",
        "estimate --bfile x --prevalence 5",
        "estimate --bfile x --prevalence a=b",
        "estimate --bfile x --prevalence 0.1 --prevalence 0.2",
        "estimate --bfile x --report",
        "local --bfile x",
        "local --bfile x --by-chr --cis",
        "simulate --out x --h2 2",
    ],
)
def test_wrong_usage_exits_with_2(arguments):
    assert invoke(*arguments.split()).exit_code == 2


def test_bad_input_exits_with_1_and_one_paragraph(small, tmp_path):
    done = invoke(
        "estimate",
        *small.flags,
        "--pheno",
        tmp_path / "absent\nfile",
        "--out",
        tmp_path / "o",
        "-q",
    )
    assert (done.exit_code, done.stdout, os.listdir(tmp_path)) == (1, "", [])
    assert re.fullmatch(r"Error: .*absent\\nfile: no such file.*\n", done.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_leaves_nothing(small, tmp_path, stop):
    command = [
        sys.executable,
        "-m",
        "zeroest_cli",
        "estimate",
        *small.flags,
        "--estimator",
        "spectral+zero",
    ]
    with subprocess.Popen(
        [*command, "--out", tmp_path / "o"], stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if "Analysing" in line)
        process.send_signal(stop)
        rest = process.stderr.read()
    assert (process.returncode, os.listdir(tmp_path)) == (1, []) and "Traceback" not in rest


def test_only_warnings_are_called_warnings_and_quiet_keeps_only_them(small, tmp_path):
    nobody = write_rows(tmp_path / "list", [["x", "y"]])
    loud, quiet = (invoke("estimate", *small.flags, "--remove", nobody, *q) for q in ([], ["-q"]))
    warned = [line for line in loud.stderr.splitlines() if line.startswith("Warning: ")]
    assert warned == quiet.stderr.splitlines() and warned[0].endswith("[list_matches_nothing]")
    assert quiet.stdout.endswith("before you report this: list_matches_nothing.\n")


def test_repeated_flags(small, tmp_path):
    lists = [write_rows(tmp_path / name, [[name]]) for name in ("S1", "S2")]
    repeated = ["--remove", lists[0], "--remove", lists[1], "--seed", 5, "--seed", 6, "--mac", 1]
    done = invoke(
        "estimate", "--bfile", "x", *small.flags[:6], *repeated, "--mac", 1, "--format", "json"
    )
    document = json.loads(done.stdout)
    assert document["counts"]["samples"]["dropped"] == {"in --remove": 2}
    assert (document["settings"]["remove"], document["settings"]["seed"]) == (lists, 6)
    assert "--seed was given 2 times. The last value, '6', is used, and not '5'." in done.stderr
    assert "--mac was" not in done.stderr and "--mbfile. [repeated_flag]" in done.stderr
    assert "as in 'chr{1:22}'" in done.stderr


def test_simulate_names_its_files_unless_quiet(tmp_path):
    flags = ["simulate", "--out", tmp_path / "s", "--samples", 9, "--ref-samples", 0]
    assert invoke(*flags).stderr.count(str(tmp_path)) == len(os.listdir(tmp_path)) == 6
    assert invoke(*flags, "-q").stderr == ""
