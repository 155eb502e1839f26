"""Writing .pgen, BGEN and VCF for the tests, and reading back the numbers that a pass would see."""

import os
import shutil
import struct
import subprocess
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.support import engine_with, write_rows
from zeroest_cli.execution.engine import no_progress
from zeroest_cli.execution.scratch import Scratch
from zeroest_cli.genotypes.block import LinearScaling
from zeroest_cli.genotypes.store import Store
from zeroest_cli.settings import GenotypeFiles
from zeroest_cli.study.opening import Opening, open_cohort

# Half a step of the store's.
STORED = 0.5 / 127 + 1e-6


def require(*needs):
    """Programs or files. CI installs them all, so there a missing one is a failure."""
    if missing := [need for need in needs if not (shutil.which(need) or os.path.exists(need))]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(missing)}")


def run(program, *arguments):
    require(program)
    limits = ["--memory", 1000, "--threads", 1] * program.startswith("plink")
    subprocess.run([program, *map(str, [*limits, *arguments])], check=True, capture_output=True)


def values_of(source):
    """(variants, samples), with NaN if missing. A missing one reads as the mean, here -1."""
    ones = np.ones(source.variants)
    found = source.read(LinearScaling(-ones, ones, -ones, ones < 0)).dense()
    return np.where(found < -0.5, np.nan, found)


def read_back(hard_calls=False, threads=1, **files):
    """The cohort, its values, and the decoders' counts."""
    files = GenotypeFiles(**{name: str(path) for name, path in files.items()})
    cohort = open_cohort(files, Opening(use_dosages=not hard_calls, is_panel=True))
    with closing(Scratch(None)) as scratch:
        decoded = Store(scratch, no_progress).decode(
            cohort.source, engine_with(threads=threads), ""
        )
        return cohort, values_of(decoded.source), decoded.notes


def assert_values(found, expected, tolerance=STORED):
    np.testing.assert_allclose(found, np.array(expected, float), rtol=0, atol=tolerance)


def blurred(calls, seed=0):
    """Dosages: a third of the calls move up to half-way to one."""
    rng = np.random.default_rng(seed)
    moved = rng.random(calls.shape) * (rng.random(calls.shape) < 1 / 3) / 2
    return (calls + moved * np.sign(0.9 - calls)).round(3)


def write_vcf(path, records, names, fields=("GT", "DS", "GP")):
    """A record is a whole line's fields, or its FORMAT and its samples' as one text."""
    types = {"GT": "1,Type=String", "DS": "A,Type=Float", "GP": "G,Type=Float"}
    types |= {
        "DP": "1,Type=Integer",
        "GQ": "1,Type=Integer",
        "AD": "R,Type=Integer",
        "PL": "G,Type=Integer",
    }
    lines = [["##fileformat=VCFv4.2"], *([f"##contig=<ID={name}>"] for name in (1, 2, "X"))]
    lines += [[f'##FORMAT=<ID={key},Number={types[key]},Description="">'] for key in fields]
    lines += [['##INFO=<ID=R2,Number=1,Type=Float,Description="">']]
    lines += [["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *names]]
    for number, record in enumerate(records, 1):
        site = [1, number, f"v{number}", "A", "C", ".", ".", "."]
        lines.append(site + record.split() if isinstance(record, str) else record)
    return write_rows(Path(path), lines)


def vcf_of(path, plink, dosages=None, names=None, info=None):
    """The fileset's calls as GT, or else `dosages` as DS."""
    calls = {0: "0/0", 1: "0/1", 2: "1/1"}
    records = []
    for j, (chromosome, name, _, position, alt, ref) in enumerate(plink.bim):
        if dosages is None:
            cells = ["GT", *(calls.get(call, "./.") for call in plink.calls[j].tolist())]
        else:
            cells = ["DS", *("." if np.isnan(value) else value for value in dosages[j].tolist())]
        records.append([chromosome, position, name, ref, alt, ".", ".", info[j] if info else "."])
        records[-1] += cells
    return write_vcf(path, records, names or [f"{row[0]}_{row[1]}" for row in plink.fam])


def bgen_block(probabilities, ploidy=2, bits=8, phased=False, missing=()):
    """Layout 2, from the specification. Each sample gives the probabilities that are stored."""
    count = len(probabilities)
    ploidy = np.broadcast_to(ploidy, count).astype(np.uint8)
    marks = ploidy | np.isin(range(count), missing).astype(np.uint8) << 7
    stored = [round(value * (2**bits - 1)) for own in probabilities for value in own]
    number = sum(value << bits * place for place, value in enumerate(stored))
    start = struct.pack("<IHBB", count, 2, ploidy.min(), ploidy.max()) + marks.tobytes()
    return start + bytes([phased, bits]) + number.to_bytes(-(-bits * len(stored) // 8), "little")


def write_bgen(path, blocks, names, sites=None, named=True):
    """With zlib. A site is a varid, an rsID, a chromosome, a position and its alleles."""

    def text(value, size="H"):
        return struct.pack(f"<{size}", len(value.encode())) + value.encode()

    ids = b"".join(map(text, names))
    ids = (struct.pack("<II", 8 + len(ids), len(names)) + ids) * named
    flags = 1 | 2 << 2 | named << 31
    data = struct.pack("<IIII4sI", 20 + len(ids), 20, len(blocks), len(names), b"bgen", flags) + ids
    for number, block in enumerate(blocks, 1):
        *texts, position, alleles = (
            sites[number - 1] if sites else ("", f"v{number}", "1", number, "AC")
        )
        data += b"".join(map(text, texts)) + struct.pack("<IH", position, len(alleles))
        data += b"".join(text(allele, "I") for allele in alleles)
        packed = zlib.compress(block)
        data += struct.pack("<II", len(packed) + 4, len(block)) + packed
    Path(path).write_bytes(data)
    return str(path)


def write_pgen(prefix, plink, dosages):
    import pgenlib

    variants, samples = dosages.shape
    with pgenlib.PgenWriter(
        os.fsencode(f"{prefix}.pgen"), samples, variants, nonref_flags=True, dosage_present=True
    ) as writer:
        writer.append_dosages_batch(np.ascontiguousarray(np.nan_to_num(dosages, nan=-9), float))
    write_rows(f"{prefix}.pvar", plink.bim)
    write_rows(f"{prefix}.psam", plink.fam)
    return str(prefix)


# What plink2 is told, the flag that reads the result, and what follows the prefix.
EXPORTS = {
    "pgen": ("--make-pgen", "pfile", ""),
    "pvar.zst": ("--make-pgen vzs psam-cols=", "pfile", ""),
    "bgen-1.1": ("--export bgen-1.1", "bgen", ".bgen"),
    "bgen-1.2": ("--export bgen-1.2 bits=8 ref-first", "bgen", ".bgen"),
    "bgen-1.3": ("--export bgen-1.3", "bgen", ".bgen"),
    "vcf": ("--export vcf", "vcf", ".vcf"),
    "vcf.gz": ("--export vcf bgz vcf-dosage=DS", "vcf", ".vcf.gz"),
    "gp": ("--export vcf vcf-dosage=GP", "vcf", ".vcf"),
    "bcf": ("--export bcf vcf-dosage=DS-force", "vcf", ".bcf"),
}


def exported(source, out, form, side="", *more):
    """The keywords that give it in place of a .bed."""
    options, flag, suffix = EXPORTS[form]
    run("plink2", *source, *options.split(), *more, "--out", out)
    return {f"{side}bfile": None, side + flag: f"{out}{suffix}"}
