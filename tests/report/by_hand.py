"""A result that is written out by hand."""

from dataclasses import replace

import numpy as np

from zeroest_cli.ledger import Flow
from zeroest_cli.results import CorrelationRow, PartitionRow, RegionRow, Result, Row, TraitSummary

ROW = Row("a", "spectral", 0.25, 0.05, 0.152, 0.348, 1e-5, 1.0, 0.2, 3.0, 0.3, 200, 5000, True)
CHECK = replace(ROW, estimator="selection", h2=0.3, headline=False, variance_removed=0.123)
TRAIT = TraitSummary("a", "quantitative", 200, 4.0, 6.0)
PAIR = CorrelationRow("a", "b", 0.5, 0.1, 2.0, 0.4, 200, 150, 120, 0.01)
RESULT = Result(
    "estimate",
    [ROW, replace(CHECK, selected=tuple("vwxyz"))],
    [TRAIT],
    {"samples": Flow("samples", 200), "variants": Flow("variants", 5000)},
    {"ld_source": "panel", "reference_samples": 1000, "covariates": {"age": "numeric"}}
    | {"exact_traces": False},
    [],
    {"ld": "banded", "ld_window_kb": 250, "ld_ridge": 0.1, "mac": 0}
    | {"inverse_normal": False, "rel_cutoff": None},
)
PARTS = [
    PartitionRow("a", "genes", 1000, 0.2, 0.1, 0.02, 0.4, 0.05, 2.0, 0.25, 1e-4, 1e-5, 2e-6),
    PartitionRow("a", "rare", 500, 0.1, -0.01, 0.02, -0.04, 0.08, -0.4, 0.8, 0.04, 0.0, 2e-6),
    PartitionRow("a", "score", 5000, *[np.nan] * 8, 3e-6, 1e-6),
]
REGIONS = [
    RegionRow("r1", "chr2", 100, 300, replace(ROW, h2=-0.01, p=0.6)),
    RegionRow("r2", "1", 0, 1000, replace(ROW, p=0.03)),
    RegionRow("r3", "2", 300, 500, replace(ROW, h2=0.4)),
]
DISEASE = replace(ROW, trait="ill", h2_liability=0.5, h2_liability_se=0.1, n=150)
ILL = replace(TRAIT, name="ill", n=150, cases=90, prevalence=0.01)


def with_traits(count, **changes):
    """Each has the rows of `RESULT`."""
    names = [f"t{k}" for k in range(count)]
    rows = [replace(row, trait=name) for name in names for row in RESULT.rows]
    traits = [replace(TRAIT, name=name) for name in names]
    return replace(RESULT, **{"rows": rows, "traits": traits} | changes)
