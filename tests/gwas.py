"""Summary statistics of simulated people, as columns that a test can bend and write."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

from tests.support import EXAMPLE, Plink
from zeroest_cli import estimate_from_sumstats
from zeroest_cli.execution.engine import Engine, no_progress
from zeroest_cli.execution.limits import MEGABYTE
from zeroest_cli.execution.resources import Resources
from zeroest_cli.execution.scratch import Scratch
from zeroest_cli.genotypes.store import Store
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import Settings
from zeroest_cli.steps.sumstats.load import load_gwas

EXAMPLE_FILES = [str(EXAMPLE.parent / f"trait{k}.glm.linear.gz") for k in (1, 2)]
USUAL = "SNP=id CHR=chr BP=pos A1=a1 A2=a2 EAF=freq BETA=beta SE=se P=p N=n"


def regress(study, traits):
    """For each column of `traits`, every variant's least squares fit."""
    x, y = study.calls - study.calls.mean(axis=1, keepdims=True), traits - traits.mean(axis=0)
    n, squares, bim = x.shape[1], np.square(x).sum(axis=1), np.array(study.bim)
    shared = {"chr": bim[:, 0], "id": bim[:, 1], "pos": bim[:, 3], "a1": bim[:, 4], "a2": bim[:, 5]}
    shared |= {"freq": study.calls.mean(axis=1) / 2, "n": np.full(len(x), n)}
    for products, own in zip(y.T @ x.T, y.T, strict=True):
        beta = products / squares
        se = np.sqrt((own @ own - beta * products) / (n - 2) / squares)
        z = beta / se
        yield shared | {"beta": beta, "se": se, "z": z, "p": 2 * stats.norm.sf(np.abs(z))}


def write(path, table, layout=USUAL, separator="\t", before=""):
    """`layout` has NAME=KEY for each column. What is no key of the table is a constant."""
    names, keys = zip(*(item.rsplit("=", 1) for item in layout.split()), strict=True)
    count = len(table["id"])
    columns = (map(str, table[key].tolist()) if key in table else [key] * count for key in keys)
    lines = map(separator.join, [names, *zip(*columns, strict=True)])
    Path(path).write_text(before + "\n".join(lines) + "\n")
    return str(path)


def rows_of(table, chosen):
    return {key: own[chosen] for key, own in table.items()}


@dataclass
class GwasData:
    study: Plink
    panel: str
    tables: list

    def analyse(self, files, **options):
        return estimate_from_sumstats(files, **{"ref_bfile": self.panel, "threads": 1} | options)

    def load(self, files, **options):
        """The study as it would be analysed, and the ledger. It fits nothing, so it is quick."""
        settings = Settings.of(sumstats=files, **{"ref_bfile": self.panel} | options)
        store, ledger = Store(Scratch(os.path.dirname(self.panel)), no_progress), Ledger()
        return load_gwas(settings, store, Engine(Resources(1, 2000 * MEGABYTE)), ledger)[0], ledger
