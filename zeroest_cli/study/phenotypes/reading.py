"""Reading the traits, the covariates, and the columns that a study's design gives other roles."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.estimators.mixed.model import ADDITIVE, DOMINANCE, GXE, INDIVIDUAL, RESIDUAL
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.room import Room
from zeroest_cli.ledger import Ledger
from zeroest_cli.option_values import each_of
from zeroest_cli.settings import Settings
from zeroest_cli.study.phenotypes.columns import no_such_column
from zeroest_cli.study.phenotypes.covariate_tables import Roles, load_covariates
from zeroest_cli.study.phenotypes.covariates import Covariate
from zeroest_cli.study.phenotypes.missing_codes import MissingCodes
from zeroest_cli.study.phenotypes.pairing import split_by_level, with_listed_pairs
from zeroest_cli.study.phenotypes.traits import load_traits
from zeroest_cli.study.phenotypes.units import Units
from zeroest_cli.study.phenotypes.usable import Phenotypes

logger = logging.getLogger(__name__)

MAX_ENVIRONMENTS = 100
_FAMILY = "FID"
_GXE_IS_A_COLUMN = "--gxe names a column, where GCTA's names a file. Give that file with --covar."
_RECORDS = "If the rows are repeated records, as of plots or visits, give --repeated."
_REPEATS = {
    "estimate": _RECORDS,
    "predict": _RECORDS,
    "correlate": "If a sample has a row in each environment, give --repeated and --by COLUMN.",
}


def _numbered(name: str, codes: Array) -> Covariate:
    """A factor with a level for each distinct row of `codes`."""
    present, values = ~np.isnan(codes).any(axis=1), np.full(len(codes), np.nan)
    levels, numbers = np.unique(codes[present], axis=0, return_inverse=True)
    values[present] = numbers.ravel()
    return Covariate(name, values, list(map(str, range(len(levels)))))


def _families(units: Units) -> Covariate:
    """PLINK writes 0 where there is no family."""
    fids = np.array(units.samples.fids)
    codes = np.unique(fids, return_inverse=True)[1].astype(float)
    alone = np.isin(fids, ["", "0"])
    codes[alone] = -1 - np.flatnonzero(alone)
    return _numbered(_FAMILY, codes[units.individuals, None])


def _factor(term: str, columns: Mapping[str, Covariate], units: Units) -> Covariate:
    if term in (ADDITIVE, DOMINANCE, GXE, INDIVIDUAL, RESIDUAL):
        raise InputError(
            f"--random names {shown(term)}, which is what the output calls another component. "
            "Rename that column. --repeated fits the individual by itself."
        )
    codes = []
    for name in [term] if term in columns else term.split(":"):
        if name in columns:
            codes.append(columns[name].values)
        elif name == _FAMILY:
            codes.append(_families(units).values)
        elif name in (INDIVIDUAL, "IID"):
            codes.append(units.individuals.astype(float))
        else:
            raise KeyError(name)
    factor = _numbered(term, np.column_stack(codes))
    logger.info("Random factor %s: %s levels.", shown(term), f"{len(factor.levels or ()):,}")
    return factor


def _as_environment(covariate: Covariate) -> Covariate:
    """Two numbers are two groups, whatever they are."""
    values = np.unique(covariate.values[~np.isnan(covariate.values)])
    if len(values) < 2:
        raise InputError(
            f"--gxe needs two environments or more, and column {shown(covariate.name)} has "
            f"{len(values)} among the genotyped samples. Name another column."
        )
    if covariate.levels is not None and len(values) > MAX_ENVIRONMENTS:
        raise InputError(
            f"--gxe: column {shown(covariate.name)} has {len(values):,} environments, past the "
            f"limit of {MAX_ENVIRONMENTS}. Group them, as by site or by year."
        )
    if covariate.levels is None and len(values) == 2:
        second = np.where(np.isnan(covariate.values), np.nan, covariate.values == values[1])
        return Covariate(covariate.name, second, [f"{value:g}" for value in values])
    return covariate


def read_phenotypes(
    command: str, settings: Settings, samples: Samples, room: Room, ledger: Ledger
) -> Phenotypes:
    design, options = settings.design, settings.covariates
    roles = Roles(design.random, design.gxe, design.by_column)
    if design.repeated and len(each_of(settings.traits.pheno)) != 1:
        raise InputError("--repeated needs one --pheno table, with a row for each record.")
    # Any of these may be columns of the traits' table, and are then no traits.
    others = [*roles.names, *(options.covar_name if design.repeated else ())]
    units = Units(samples, _REPEATS.get(command, ""))
    read = load_traits(settings.traits, units, design.repeated, others, room, ledger)
    codes = MissingCodes.of_covariates(options.missing_covariate, settings.traits)
    found = load_covariates(options, roles, read.beside, read.units, codes, ledger)

    by_name = {column.name: column for column in found.columns}
    try:
        factors = [_factor(term, by_name, read.units) for term in design.random]
        environment = _as_environment(by_name[design.gxe]) if design.gxe else None
        splitting = by_name[design.by_column] if design.by_column else None
    except KeyError as error:
        remedy = _GXE_IS_A_COLUMN * (error.args[0] == design.gxe)
        raise no_such_column(error.args[0], found.names, found.paths, remedy) from None
    fixed = [c for c in found.columns if c.name in found.fixed and c.name != design.gxe]
    if environment and design.gxe not in design.random:
        fixed.append(environment)
    individuals = read.units.individuals if design.repeated else None
    whole = Phenotypes(read.origin, read.traits, fixed, options.pcs, factors, environment)
    whole = replace(whole, individuals=individuals, regions=read.regions)
    if splitting:
        return split_by_level(whole, splitting, len(samples))
    return with_listed_pairs(whole, design.pairs) if design.pairs else whole
