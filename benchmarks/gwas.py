"""GWAS of simulated people by the real `plink2 --glm`, and panels to go with them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks import scenarios
from benchmarks.speed_data import plink2, write_traits
from zeroest_cli import estimate_from_sumstats


def write_people(prefix, population, people):
    calls = population.calls.take(people, axis=1)
    return scenarios.write_plink(prefix, calls, population.chromosome, population.position)


def run_gwas(study, traits, covariates=None, *modifiers):
    """A file for each column of `traits`. The people must be those of `write_plink`."""

    def table(path, values):
        lines = write_traits(Path(path), values).read_text().splitlines()
        rows = (f"S{k}\tS{k}\t{line.split(None, 2)[2]}\n" for k, line in enumerate(lines[1:]))
        heading = lines[0].replace("trait", Path(path).suffix[1:])
        Path(path).write_text(heading + "\n" + "".join(rows))
        return path

    flags = ["--pheno", table(f"{study}.y", traits), "--glm", "hide-covar", *modifiers]
    flags += (
        ["allow-no-covars"] if covariates is None else ["--covar", table(f"{study}.c", covariates)]
    )
    plink2("--bfile", study, *flags, "--threads", 1, "--memory", 2000, "--out", study)
    folder, stem = Path(study).parent, Path(study).name
    return [str(next(folder.glob(f"{stem}.y{k + 1}.glm.*"))) for k in range(traits.shape[1])]


def rewritten(path, change):
    """A copy of a GWAS, after `change` has edited its dictionary of columns."""
    header, *rows = (line.split("\t") for line in Path(path).read_text().splitlines())
    columns = change(dict(zip(header, map(np.array, zip(*rows, strict=True)), strict=True)))
    lines = map("\t".join, zip(*(own.astype(str) for own in columns.values()), strict=True))
    Path(copy := path.replace(".glm.", ".edited.")).write_text(
        "\n".join(["\t".join(columns), *lines, ""])
    )
    return copy


def analyse(files, panel, **options):
    return estimate_from_sumstats(files, panel, threads=1, **options)
