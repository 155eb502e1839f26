"""The commands. Heavy imports wait until one runs, so that --help is instant."""

import atexit
import gc
import io
import math
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

import zeroest_cli
from zeroest_cli.cli.option_kinds import overridden
from zeroest_cli.cli.options import (
    ANNOTATIONS,
    COMPONENTS,
    FACTORS,
    INPUTS,
    PAIRS,
    POWER,
    PREDICTION,
    REGIONS,
    SIMULATION,
    SUMSTATS,
    with_components,
)
from zeroest_cli.cli.usage import GroupedCommand, Program
from zeroest_cli.errors import ZeroestError
from zeroest_cli.ledger import logging_to
from zeroest_cli.option_values import SettingsError, last_wins
from zeroest_cli.report.escaping import printable

_BLAS_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except SettingsError as error:
        raise click.UsageError(printable(str(error))) from error
    except ZeroestError as error:
        raise click.ClickException(printable(str(error))) from error
    except MemoryError as error:
        message = "Out of memory. Give --memory what this job may really use."
        raise click.ClickException(message) from error


def _analyse(function: str, format: str, quiet: bool, verbose: bool, **options: Any) -> None:
    from zeroest_cli.cli.console import Messages, print_result

    given = {name: value for name, value in options.items() if value is not None}
    given |= {"overridden": overridden(click.get_current_context()), "spooled": True}
    messages = Messages(quiet, verbose)
    with _plain_errors(), logging_to(messages):
        result = getattr(zeroest_cli, function)(progress=messages.progress, **given)
    try:
        print_result(result, format)
        sys.stdout.flush()
    except BrokenPipeError:
        raise  # Click ends quietly, as `| head` expects.
    except OSError as error:
        message = f"Cannot print the results ({error.strerror}). Make room."
        raise click.ClickException(message) from error


@click.group(
    cls=Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="""\b
Try it:
  zeroest simulate --out demo
  zeroest estimate --bfile demo --ref-bfile demo.ref --pheno demo.pheno --covar demo.covar

\b
Shell completion (for zsh or fish, change the word bash):
  eval "$(_ZEROEST_COMPLETE=bash_source zeroest)"
""",
)
@click.version_option(zeroest_cli.__version__, message="zeroest %(version)s")
def zeroest() -> None:
    """SNP heritability from genotypes or dosages, whatever the genetic architecture."""


def _command(options: list[click.Parameter], *examples: str) -> Callable[[Any], click.Command]:
    lines = [
        "\b",
        "Examples:" if examples[1:] else "Example:",
        *map("  zeroest {}".format, examples),
    ]
    return zeroest.command(cls=GroupedCommand, params=options, epilog="\n".join(lines))


@_command(
    with_components(COMPONENTS),
    "estimate --bfile study --ref-bfile panel --pheno traits.txt --out results/h2",
    "estimate --bfile study --pheno disease.txt --prevalence 0.01 --pcs 10",
    "estimate --bgen imputed.bgen --sample imputed.sample --pheno traits.txt --min-info 0.8",
    "estimate --pfile 'chr{1:22}' --pheno traits.txt --extract array.txt",
    "estimate --bfile mice --pheno traits.txt --covar covariates.txt --random cage",
    "estimate --bfile lines --pheno plots.txt --repeated --gxe site",
)
def estimate(**options: Any) -> None:
    """Estimate each trait's genome-wide heritability."""
    _analyse("estimate_heritability", **options)


@_command(
    REGIONS + INPUTS,
    "local --bfile study --pheno traits.txt --by-chr --out results/chr --report",
    "local --bfile study --pheno expression.txt --regions genes.bed --flank-kb 500 --cis",
    "local --vcf study.vcf.gz --pheno expression.bed.gz --covar covariates.txt --cis",
)
def local(**options: Any) -> None:
    """Estimate the share of variance that each region explains."""
    _analyse("estimate_local", **options)


@_command(
    ANNOTATIONS + with_components(FACTORS),
    "partition --bfile study --pheno traits.txt --annot genes.bed --annot coding.txt --report "
    "--out parts",
    "partition --bfile study --pheno traits.txt --by chr",
    "partition --bfile study --pheno traits.txt --annot base.annot --scan 'cells/*.bed'",
)
def partition(**options: Any) -> None:
    """Estimate which kinds of variant carry the heritability."""
    _analyse("estimate_partition", **options)


@_command(
    PAIRS + with_components(FACTORS),
    "correlate --bfile study --pheno traits.txt --pheno-name height,bmi --out results/rg",
    "correlate --bfile study --pheno traits.txt --covar covariates.txt --by sex",
)
def correlate(**options: Any) -> None:
    """Estimate the genetic correlation of each pair of traits."""
    _analyse("estimate_correlation", **options)


@_command(
    SUMSTATS,
    "sumstats --sumstats height.glm.linear --ref-bfile panel --out results/height",
    "sumstats --sumstats disease.gz --ref-bfile panel --prevalence 0.01 --case-share 0.3",
    "sumstats --sumstats height.gz --sumstats bmi.gz --ref-bfile panel --rg --annot genes.bed",
    "sumstats --sumstats height.gz --ref-bfile panel --scan sets.gmt --gene-coords genes.gff3",
)
def sumstats(**options: Any) -> None:
    """Estimate heritability from GWAS summary statistics and a panel."""
    _analyse("estimate_from_sumstats", **options)


@_command(
    PREDICTION,
    "predict --bfile lines --pheno yield.txt --folds 5 --out results/gblup --report",
    "predict --bfile mice --pheno traits.txt --covar covariates.txt --random cage --out gblup",
)
def predict(**options: Any) -> None:
    """Predict each sample's genetic value, by GBLUP."""
    _analyse("predict_values", **options)


@_command(
    POWER,
    "power --ref-bfile panel --n 2000,5000,20000 --h2 0.2,0.5 --out plan --report",
    "power --bfile pilot --n 4000,10000 --h2 0.3 --prevalence 0.01 --case-share 0.5",
)
def power(**options: Any) -> None:
    """Find how many samples a study needs, from genotypes alone."""
    _analyse("estimate_power", **options)


@_command(SIMULATION, "simulate --out sim --samples 10000 --variants 50000 --architecture low-ld")
def simulate(out: str, quiet: bool, **plan: Any) -> None:
    """Write a study, a panel, traits and their true values."""
    from zeroest_cli.cli.console import Messages
    from zeroest_cli.commands import simulate as command

    if any(isinstance(value, float) and math.isnan(value) for value in plan.values()):
        raise click.UsageError("--h2, --rg and --missing must be numbers.")
    for name, values in overridden(click.get_current_context()).items() if not quiet else ():
        click.echo(printable(last_wins(name, values)), err=True)
    with _plain_errors():
        paths = command.simulate(out, command.Simulation(**plan), Messages(quiet, False).progress)
    if not quiet:
        click.echo(printable(f"Wrote {', '.join(paths)}."), err=True)


def main() -> None:
    # Set before any BLAS loads, so that none starts a pool of its own beside Dask's threads.
    os.environ.update(dict.fromkeys(_BLAS_THREAD_VARIABLES, "1"))
    # A scheduler's SIGTERM then unwinds like Ctrl-C, and temporary files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Importing and parsing make many objects and no cycles, so looking for cycles often is wasted.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # nor need Python search them all on its way out
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    zeroest(prog_name="zeroest")
