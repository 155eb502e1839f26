"""Small data sets, and ways to bend them."""

import csv
import os
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import NormalDist

import numpy as np
from click.testing import CliRunner
from scipy.linalg import block_diag

from benchmarks.scenarios import mean_error
from zeroest_cli import estimate_heritability
from zeroest_cli.cli import main
from zeroest_cli.commands.simulate import Simulation, simulate
from zeroest_cli.estimators.core.design import Design, orthonormal_basis
from zeroest_cli.execution.engine import Engine, ThreadedEngine, no_progress
from zeroest_cli.execution.limits import MEGABYTE
from zeroest_cli.execution.resources import Resources
from zeroest_cli.execution.scratch import Scratch
from zeroest_cli.formats.genotypes.bed import MAGIC
from zeroest_cli.formats.genotypes.packed import ByteDosages, pack_dosages
from zeroest_cli.formats.tables.table import Request
from zeroest_cli.genotypes.moments import count_variants
from zeroest_cli.genotypes.readers import ArrayReader
from zeroest_cli.genotypes.source import Source
from zeroest_cli.genotypes.store import Store
from zeroest_cli.grm.operator import MatrixOperator, Steps
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import Settings
from zeroest_cli.steps.load import load_study
from zeroest_cli.steps.plan import make_plan

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "example_data" / "study"
EVERY_COLUMN = Request(lambda headings: range(len(headings)), "PHENO")


@dataclass
class Plink:
    """`calls` is (variants, samples), NaN if missing. `bim` and `fam` are lists of fields."""

    calls: np.ndarray
    bim: list
    fam: list

    @classmethod
    def read(cls, prefix):
        """Decoded bit by bit, from the format's description."""
        bim, fam = (read_rows(f"{prefix}.{part}") for part in ("bim", "fam"))
        data = np.frombuffer(Path(f"{prefix}.bed").read_bytes()[3:], np.uint8).reshape(len(bim), -1)
        bits = np.unpackbits(data, axis=1, bitorder="little")[:, : 2 * len(fam)]
        low, high = bits[:, ::2], bits[:, 1::2]
        return cls(np.where((low == 1) & (high == 0), np.nan, 2.0 - low - high), bim, fam)

    def write(self, prefix):
        Path(f"{prefix}.bed").write_bytes(MAGIC + pack_dosages(self.calls).tobytes())
        write_rows(f"{prefix}.bim", self.bim)
        write_rows(f"{prefix}.fam", self.fam)
        return str(prefix)

    def variants(self, chosen):
        return Plink(self.calls[chosen], [list(self.bim[j]) for j in chosen], self.fam)

    def samples(self, chosen):
        return Plink(self.calls[:, chosen], self.bim, [list(self.fam[k]) for k in chosen])

    def with_missing(self, rate, seed=0):
        lost = np.random.default_rng(seed).random(self.calls.shape) < rate
        return Plink(np.where(lost, np.nan, self.calls), self.bim, self.fam)


@dataclass
class Data:
    prefix: str

    @classmethod
    def simulate(cls, folder, **changes):
        plan = {"samples": 500, "ref_samples": 0, "variants": 800, "chromosomes": 2, "traits": 1}
        plan |= {"h2": 0.5, "rg": 0.5, "architecture": "even", "missing": 0, "seed": 3}
        simulate(f"{folder}/sim", Simulation(**plan | changes))
        return cls(f"{folder}/sim")

    @property
    def files(self):
        found = {
            "bfile": self.prefix,
            "pheno": f"{self.prefix}.pheno",
            "covar": f"{self.prefix}.covar",
        }
        return found | (
            {"ref_bfile": f"{self.prefix}.ref"} if Path(f"{self.prefix}.ref.bed").exists() else {}
        )

    @property
    def flags(self):
        return [
            part
            for name, path in self.files.items()
            for part in ("--" + name.replace("_", "-"), path)
        ]

    def estimate(self, function=estimate_heritability, **changes):
        return function(**self.files | {"threads": 1} | changes)

    def load(self, **changes):
        """The study as it would be analysed, and the ledger. It fits nothing, so it is quick."""
        settings, ledger = Settings.of(**self.files | {"ref_bfile": None} | changes), Ledger()
        store = Store(Scratch(os.path.dirname(self.prefix)), no_progress)
        engine = Engine(Resources(1, 2000 * MEGABYTE))
        return load_study("estimate", settings, store, engine, ledger)[0], ledger

    def study(self):
        return Plink.read(self.prefix)

    def panel(self):
        return Plink.read(f"{self.prefix}.ref")

    def traits(self):
        return np.array([row[2:] for row in read_rows(f"{self.prefix}.pheno")[1:]], float)


example = Data(str(EXAMPLE))


def plan_with(**choices):
    """For the keyword `planner`: the usual plan, but for these choices."""
    return lambda job: replace(make_plan(job), **choices)


def plan_as_if(**sizes):
    """For the keyword `planner`: the plan of a job of another size."""
    return lambda job: make_plan(replace(job, **sizes))


def engine_with(chunk=None, memory=2000, threads=1):
    return ThreadedEngine(Resources(threads, memory * MEGABYTE, chunk_variants=chunk))


@dataclass(frozen=True)
class Dense(MatrixOperator):
    """All that the core asks of streamed genotypes, for a matrix in memory.

    `roots` are those of any weights that its variants have been given.
    """

    roots: np.ndarray | None = None

    def form(self):
        return (self.matrix @ self.matrix.T).astype(np.float32)

    def product_of_scores(self, scores):
        return self.matrix @ (scores if self.roots is None else self.roots[:, None] * scores)

    def scores(self, vectors):
        for start in range(0, self.variants, 250):
            span = slice(start, min(start + 250, self.variants))
            yield span, self.matrix[:, span].T @ vectors


@dataclass
class DenseBlocks:
    """A `BlockSolver` written out, with exact LD. It counts its sweeps."""

    operator: Dense
    size: int = 32
    sweeps: int = 0

    def _blocks(self, shifted):
        edges = np.arange(self.size // (1 + shifted), self.operator.variants, self.size)
        blocks = np.split(np.arange(self.operator.variants), edges)
        return [blocks[colour::4] for colour in range(4)]

    def colours(self, shifted):
        self.sweeps += 1
        return [np.concatenate(blocks) for blocks in self._blocks(shifted)]

    def steps(self, label, shifted, colour, vectors, effects, strengths, product_rtol):
        blocks = [self.operator.matrix[:, block] for block in self._blocks(shifted)[colour]]
        matrix, ld = np.hstack(blocks), block_diag(*(x.T @ x / len(x) for x in blocks))
        slopes = matrix.T @ vectors - effects
        steps = np.empty_like(slopes)
        for c in np.unique(strengths):
            chosen = strengths == c
            steps[:, chosen] = np.linalg.solve(c * ld + np.eye(len(ld)), slopes[:, chosen])
        return Steps(*(part.astype(np.float32) for part in (slopes, steps, matrix @ steps)))


class DosageReader:
    kind = ByteDosages

    def __init__(self, dosages):
        self.stored, self.samples = np.nan_to_num(np.rint(127 * dosages), nan=255), dosages.shape[1]

    def read(self, variants, out):
        out[:] = self.stored[variants]


def source_of(calls):
    rows, samples = map(np.arange, calls.shape)
    reader = DosageReader(calls) if np.nansum(calls % 1) else ArrayReader(calls.T)
    return Source((reader,), 0 * rows, rows, rows < 0, (samples,))


def counted(calls):
    return count_variants(source_of(calls), [np.arange(calls.shape[1])], engine_with(), "")[0]


def standardise(calls, centre, scale):
    """X as the manual defines it: (samples, variants)."""
    own = np.nanmean(calls, axis=1, keepdims=True)
    called = np.mean(~np.isnan(calls), axis=1, keepdims=True)
    return ((np.nan_to_num(calls - own) / called + own - centre) / scale).T


def design_on(rows, rng, weights=None):
    columns = np.column_stack([np.ones(len(rows)), rng.normal(size=len(rows))])
    return Design(rows, orthonormal_basis(columns)[0], weights)


def liability_factor(prevalence, case_share):
    """From the observed scale to the liability scale, with no covariates (Lee et al. 2011)."""
    density = NormalDist().pdf(NormalDist().inv_cdf(prevalence))
    return (prevalence * (1 - prevalence) / density) ** 2 / (case_share * (1 - case_share))


def read_rows(path):
    return [line.split() for line in Path(path).read_text().splitlines()]


def read_tsv(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def write_rows(path, rows):
    Path(path).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return str(path)


def codes(result):
    return {notice.code for notice in result.warnings}


def message(result, code):
    (found,) = (notice.message for notice in result.warnings if notice.code == code)
    return found


def columns(folder, name="table", **values):
    """A table for the samples that `simulate` names."""
    rows = [[f"S{k}", f"S{k}", *row] for k, row in enumerate(zip(*values.values(), strict=True), 1)]
    return write_rows(folder / name, [["FID", "IID", *values], *rows])


def numbers(result):
    return np.array([[row.h2, row.h2_se] for row in result.rows])


def assert_same(result, expected, tolerance=1e-4):
    np.testing.assert_allclose(numbers(result), numbers(expected), rtol=0, atol=tolerance)


def assert_calibrated(found, truth, allowance=0.03):
    """`found` is (cohorts, replicates, [estimate, SE, ...]). Allows 3 Monte Carlo errors."""
    errors = found[..., 0] - truth
    assert abs(errors.mean()) < allowance * abs(truth) + 3 * mean_error(errors)
    covered = np.abs(errors) < 1.96 * found[..., 1]
    assert abs(covered.mean() - 0.95) < 0.01 + 3 * np.sqrt(0.95 * 0.05 / covered.size)


def assert_rejects_one_in_twenty(p_values):
    assert abs(np.mean(p_values < 0.05) - 0.05) < 3 * np.sqrt(0.95 * 0.05 / p_values.size)


def invoke(*arguments):
    """The command in this process, which saves the second that starting another takes."""
    return CliRunner().invoke(main.zeroest, list(map(str, arguments)), catch_exceptions=False)


def zeroest(*arguments, **options):
    """The real command, in its own process."""
    command = [sys.executable, "-m", "zeroest_cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(folder)}
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
