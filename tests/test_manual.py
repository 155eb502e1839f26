"""The manual's commands run, and print what it shows. Its links and its lists are complete."""

import argparse
import re
import runpy
import shlex
import shutil
import sys
from decimal import Decimal

import pytest
import zstandard

from tests.genotype_files import require, run
from tests.support import EXAMPLE, ROOT, read_rows, shell, write_rows
from zeroest_cli.cli.main import zeroest

MANUAL = ["README.md", *sorted(str(p.relative_to(ROOT)) for p in ROOT.glob("docs/**/*.md"))]
PAGES = [*MANUAL, "CHANGELOG.md", "example_data/README.md"]
BENCHMARK = "python -m benchmarks."
# CI has no Docker and no Nextflow, and runs make and pip itself. A cluster stays on this machine.
STAND_INS = f"""
make() {{ command make --dry-run --directory {shlex.quote(str(ROOT))} "$@" > /dev/null; }}
pip() {{ :; }}
docker() {{ while [ "$1" != zeroest ]; do shift; done; "${{@:2}}"; }}
nextflow() {{ test -f "$2"; }}
dask() {{
  if [ "$1" = scheduler ]; then set -- "$@" --port 0; fi
  exec dask "$@" --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0
}}
trap 'kill $(jobs -p) 2> /dev/null || true; wait' EXIT
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(page):
    return "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()


def alike(printed, shown):
    """The same word, or a number whose last digit another machine may round the other way."""
    numbers = [word.strip("()") for word in (printed, shown)]
    if not all(re.fullmatch(r"-?\d+(\.\d+(e-\d+)?|e-\d+)", number) for number in numbers):
        return printed == shown
    found, expected = map(Decimal, numbers)
    return abs(found - expected) <= Decimal(1).scaleb(expected.as_tuple().exponent)


def write_downloads(folder):
    """The example's panel and GWAS, under the names of the 1000 Genomes Project's files."""
    run("plink2", "--bfile", f"{EXAMPLE}.ref", "--make-pgen", "vzs", "--out", folder / "all_phase3")
    calls = folder / "all_phase3.pgen"
    (folder / "all_phase3.pgen.zst").write_bytes(zstandard.compress(calls.read_bytes()))
    calls.unlink()
    ids = [row[1] for row in read_rows(f"{EXAMPLE}.ref.fam")]
    groups = ([name, "AFR" if k % 4 else "EUR"] for k, name in enumerate(ids))
    write_rows(folder / "phase3_corrected.psam", [["#IID", "SuperPop"], *groups])
    write_rows(folder / "deg2_phase3.king.cutoff.out.id", [["#IID"], ids[:1]])
    write_rows(folder / "w_hm3.snplist", [row[1:2] for row in read_rows(f"{EXAMPLE}.bim")])
    shutil.copy(EXAMPLE.parent / "trait1.glm.linear.gz", folder / "gwas.txt.gz")


def runnable(page):
    return [line for line in commands(page) if not line.startswith(BENCHMARK)]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(runnable, PAGES)))
def test_the_commands_run_and_print_every_line_that_is_shown(checkout, page):
    script = "\n".join(runnable(page))
    if "plink2" in script:
        require("plink2")
    if "all_phase3" in script:
        write_downloads(checkout)
    printed = [line.split() for line in shell(STAND_INS + script, checkout).splitlines()]
    assert any("h2" in line or "h2," in line for line in printed)
    for block in blocks(page, "text"):
        shown = [line.split() for line in block.splitlines()]
        start = printed.index(shown[0])
        for found, expected in zip(printed[start : start + len(shown)], shown, strict=True):
            assert all(alike(*pair) for pair in zip(found, expected, strict=True)), found


class Parsed(Exception):
    pass


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*found in sys.modules:RuntimeWarning")
@pytest.mark.parametrize(
    "command", [line for page in PAGES for line in commands(page) if line.startswith(BENCHMARK)]
)
def test_a_benchmark_starts_with_the_arguments_that_are_shown(monkeypatch, command):
    """Together they take hours, so each is stopped once it has read its command line."""
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser):
        parse(parser)
        raise Parsed

    module, *arguments = shlex.split(command, comments=True)[2:]
    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    monkeypatch.setattr(sys, "argv", [module, *arguments])
    with pytest.raises(Parsed):
        runpy.run_module(module, run_name="__main__")


@pytest.mark.slow
def test_the_python_runs(checkout):
    pytest.importorskip("pandas_plink")
    code = [block for page in PAGES for block in blocks(page, "python")]
    (checkout / "example.py").write_text("\n".join(code))
    on_genotypes, on_matrix = shell("python example.py", checkout).splitlines()
    h2, error, warnings = on_genotypes.split()
    shown = re.search(r"spectral \*  (\S+) (\S+)", blocks("docs/heritability.md", "text")[0])
    assert alike(f"{float(h2):.3f}", shown[1]) and alike(f"{float(error):.3f}", shown[2])
    tau2, tau2_error, *_ = map(float, on_matrix.split())
    assert abs(tau2 - 1) < 3 * tau2_error < 0.6 and warnings == "[]"


def test_every_flag_is_listed_and_no_other_is_named():
    options = (option for command in zeroest.commands.values() for option in command.params)
    flags = {flag for option in options for flag in option.opts}
    reference = (ROOT / "docs/commands.md").read_text()
    assert not [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", reference)]
    tasks = "heritability diseases components categories regions correlations sumstats power"
    for page in tasks.split():
        text = (ROOT / f"docs/{page}.md").read_text()
        assert set(re.findall(r"(?<![\w-])--\w[\w-]*", text)) <= flags, page


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_every_page_is_linked():
    reached = {ROOT / "README.md"}
    for page in (ROOT / name for name in PAGES):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / name).resolve() if name else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                page,
                name,
                anchor,
            )
            reached.add(target)
    assert reached >= {*(ROOT / name for name in PAGES), *ROOT.glob("docs/images/*")}


def test_the_manual_stays_short():
    words = {page: len((ROOT / page).read_text().split()) for page in PAGES}
    assert words["README.md"] < 900 and sum(words.values()) < 27_000
