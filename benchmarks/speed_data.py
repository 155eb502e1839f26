"""The speed benchmark's studies, each with a panel of 4,000, made once and kept."""

from __future__ import annotations

import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import coalescent, scenarios
from zeroest_cli.formats.genotypes.bed import MAGIC
from zeroest_cli.formats.genotypes.packed import pack_dosages
from zeroest_cli.simulation import files

PANEL, TRAITS = 4000, 100
STRETCH = 300
# Samples, chromosomes, variants on each, whether they are spread out, and its base pairs.
COALESCENT = {
    "array": (12_000, 16, 4_000, True, 15_000_000),
    "dense": (5_000, 32, 15_625, False, 9_000_000),
}
# Each trait's h2, and the power of the LD score that its effects' variances follow.
HUMAN_TRAITS = {
    f"{h2}, {name}": (h2, power)
    for h2 in (0.5, 0.1, 0.8)
    for name, power in [("even", 0), ("low LD", -2), ("high LD", 2)]
}


def write_traits(path, values):
    names = [f"trait{k + 1}" for k in range(values.shape[1])]
    rows = ((f"{value:.4f}" for value in row) for row in values)
    Path(path).write_bytes(b"".join(files.table(names, rows)))
    return path


def _covariates(prefix, samples, rng):
    """Write three, and return their effect on a trait."""
    age, sex, centre = (rng.integers(*span, samples) for span in ((40, 70), (0, 2), (0, 3)))
    rows = zip(age, sex, np.array(["north", "south", "west"])[centre], strict=True)
    Path(f"{prefix}.covar").write_bytes(b"".join(files.table(["age", "sex", "centre"], rows)))
    return (0.03 * age + 0.5 * sex + 0.3 * (centre == 1))[:, None]


def _chromosome(name, number):
    """Its positions, the study's and the panel's packed calls, and the genetic values."""
    samples, _, variants, spread, length = COALESCENT[name]
    drawn = coalescent.simulate([100 + number], variants, spread, samples + PANEL, length=length)
    study, panel = np.hsplit(drawn.calls, [samples])
    effects = np.random.default_rng(number).normal(size=(len(study), TRAITS))
    standard = study - study.mean(axis=1, keepdims=True, dtype=np.float32)
    values = standard.T @ (effects / standard.std(axis=1)[:, None]).astype(np.float32)
    return drawn.position, pack_dosages(study), pack_dosages(panel), values


def coalescent_study(folder, name):
    """Traits have h2 = 0.5 and even effects. `.pheno` has one, and `.many` has 100.

    In `.gaps`, each of the 100 misses its own 10%. `.mixed` has the same gaps, and h2 from 0.05
    to 0.8.
    """
    prefix, (samples, chromosomes, *_) = folder / name, COALESCENT[name]
    if Path(f"{prefix}.mixed").exists():
        return prefix
    with ProcessPoolExecutor() as pool:
        parts = pool.map(partial(_chromosome, name), range(chromosomes))
        positions, study, panel, values = zip(*parts, strict=True)
    loci = [(c, at) for c, own in enumerate(positions, 1) for at in own.tolist()]
    bim = "".join(f"{c}\tv{j}\t0\t{at}\tA\tG\n" for j, (c, at) in enumerate(loci, 1))
    for end, stem, people, packed in [("", "S", samples, study), (".ref", "R", PANEL, panel)]:
        Path(f"{prefix}{end}.bed").write_bytes(b"".join([MAGIC, *map(np.ndarray.tobytes, packed)]))
        Path(f"{prefix}{end}.bim").write_text(bim)
        Path(f"{prefix}{end}.fam").write_bytes(b"".join(files.fam(stem, people)))
    rng, genetic = np.random.default_rng(1), sum(values)
    fixed = _covariates(prefix, samples, rng)
    genetic, noise = genetic / np.sqrt(len(loci)), rng.normal(size=genetic.shape)
    traits, h2 = (genetic + noise) / np.sqrt(2) + fixed, np.linspace(0.05, 0.8, TRAITS)
    mixed = np.sqrt(h2) * genetic + np.sqrt(1 - h2) * noise + fixed
    write_traits(f"{prefix}.pheno", traits[:, :1])
    write_traits(f"{prefix}.many", traits)
    gaps = rng.random(traits.shape) < 0.1
    write_traits(f"{prefix}.gaps", np.where(gaps, np.nan, traits))
    write_traits(f"{prefix}.mixed", np.where(gaps, np.nan, mixed))
    return prefix


def human_study(folder, donors, samples, variants):
    """Real LD at any size. Each stretch of a sample's genome is that of a donor, drawn anew.

    `donors` is the prefix of a real .bed, whose chromosomes are repeated as often as needed.
    `.pheno` has one trait of h2 = 0.5 with even effects. `.many` has those of `HUMAN_TRAITS`.
    """
    prefix = folder / f"human_{samples}_{variants}"
    if Path(f"{prefix}.many").exists():
        return prefix
    rng, real = np.random.default_rng(1), scenarios.read_plink(donors)
    places = [line.split() for line in Path(f"{donors}.bim").read_text().splitlines()]
    common = np.flatnonzero((real >= 0).all(axis=1) & (real.std(axis=1) > 0.14))
    chosen = np.resize(common, variants)
    chromosome = np.cumsum(np.diff([int(places[j][0]) for j in chosen], prepend=0) != 0)
    genetic = np.zeros((samples, len(HUMAN_TRAITS)), np.float32)
    with open(f"{prefix}.bed", "wb") as bed:
        bed.write(MAGIC)
        for start in range(0, variants, STRETCH):
            calls = real[chosen[start : start + STRETCH]]
            drawn = rng.integers(0, calls.shape[1], samples)
            bed.write(pack_dosages(calls.take(drawn, axis=1)).tobytes())
            standard = scenarios.standardised(calls)
            scores = np.square(standard @ standard.T / calls.shape[1]).sum(axis=1)
            spread = np.column_stack([scores ** (power / 2) for _, power in HUMAN_TRAITS.values()])
            genetic += (standard.T @ (spread * rng.normal(size=spread.shape)))[drawn]
    loci = enumerate(zip(chromosome.tolist(), chosen.tolist(), strict=True), 1)
    bim = "".join(f"{c}\tv{k}\t0\t{places[j][3]}\tA\tG\n" for k, (c, j) in loci)
    Path(f"{prefix}.bim").write_text(bim)
    Path(f"{prefix}.fam").write_bytes(b"".join(files.fam("S", samples)))
    h2 = np.array([h2 for h2, _ in HUMAN_TRAITS.values()])
    traits = np.sqrt(h2) * genetic / genetic.std(axis=0)
    traits += np.sqrt(1 - h2) * rng.normal(size=traits.shape) + _covariates(prefix, samples, rng)
    write_traits(f"{prefix}.pheno", traits[:, :1])
    write_traits(f"{prefix}.many", traits)
    return prefix


def simulated_study(folder, samples, variants, *options):
    """From `zeroest simulate`, which reaches sizes that the coalescent does not."""
    prefix = folder / "_".join(map(str, ["sim", samples, variants, *options])).replace("-", "")
    if not Path(f"{prefix}.bed").exists():
        flags = ["--samples", samples, "--variants", variants, "--chromosomes", 22, *options]
        command = [sys.executable, "-m", "zeroest_cli", "simulate", "--out", prefix, *flags]
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return prefix


def plink2(*arguments):
    subprocess.run(["plink2", *map(str, arguments)], check=True, capture_output=True)


def in_other_formats(prefix):
    """The study as a .pgen of calls, and with dosages as `.imputed`: a .pgen, a BGEN and a BCF.

    A tenth of the calls are moved, by a fifth of an allele on average, towards their mean.
    """
    import pgenlib

    imputed = f"{prefix}.imputed"
    if Path(f"{imputed}.bgen").exists():
        return imputed
    plink2("--bfile", prefix, "--make-pgen", "--out", prefix)
    for part in ("pvar", "psam"):
        shutil.copy(f"{prefix}.{part}", f"{imputed}.{part}")
    calls, rng = pgenlib.PgenReader(f"{prefix}.pgen".encode()), np.random.default_rng(0)
    samples, variants = calls.get_raw_sample_ct(), calls.get_variant_ct()
    row = np.empty(samples, np.float32)
    with pgenlib.PgenWriter(
        f"{imputed}.pgen".encode(), samples, variants, nonref_flags=True, dosage_present=True
    ) as writer:
        for index in range(variants):
            calls.read_dosages(index, row)
            moved = rng.integers(0, samples, samples // 10)
            shift = np.minimum(rng.exponential(0.2, len(moved)), 1)
            row[moved] -= np.sign(row[moved] - row.mean()) * shift
            writer.append_dosages(row)
    plink2("--pfile", imputed, "--export", "bcf", "vcf-dosage=DS-force", "--out", imputed)
    plink2("--pfile", imputed, "--export", "bgen-1.2", "bits=8", "--out", imputed)
    return imputed
