"""Sample tables that a Python caller already holds."""

from typing import Any

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.cells import Column
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.headings import Heading, named_headings
from zeroest_cli.formats.tables.table import Request, SampleTable


def _texts(values: Array) -> list[str]:
    if values.dtype.kind == "M":  # `tolist` would give nanoseconds.
        values = np.where(np.isnat(values), "NA", np.datetime_as_string(values, "m"))
    return ["NA" if value is None else str(value) for value in values.tolist()]


def _column(heading: Heading, values: Array, label: str, request: Request) -> Column:
    if values.dtype.kind in "fiub" and not request.keep_cells and not np.isinf(values).any():
        return Column(heading.name, values.astype(float))
    column = request.column(heading)
    column.extend(_texts(values), range(1, len(values) + 1))
    column.finish(label, ".")
    return column


def table_from_memory(data: Any, samples: Samples, label: str, request: Request) -> SampleTable:
    """A data frame, a series, a mapping of columns or an array.

    Samples are named by an IID column, or by an index that is named or holds text. Failing
    both, the rows must follow the genotypes' order.
    """
    if not hasattr(data, "keys"):
        matrix = np.atleast_2d(np.asarray(data).T)
        data = dict(zip(request.numbered(len(matrix)), matrix, strict=True))
    elif getattr(data, "ndim", 2) == 1:
        data = data.to_frame(data.name or request.numbered(1)[0])
    columns = {str(name): np.asarray(data[name]) for name in data}
    spelled = {name.lstrip("#").upper(): name for name in columns}
    fids, iids = (columns.pop(spelled[key]) if key in spelled else None for key in ("FID", "IID"))
    index = getattr(data, "index", None)
    if iids is None and index is not None and index.nlevels == 2:
        fids, iids = (np.asarray(index.get_level_values(level)) for level in (0, 1))
    elif iids is None and index is not None and (index.name or index.dtype.kind not in "iu"):
        iids = np.asarray(index)
    rows = len(samples if iids is None else iids)
    if any(column.shape != (rows,) for column in (*columns.values(), fids) if column is not None):
        raise InputError(f"{label} needs {rows} values in each column: one per sample, or per IID.")
    headings, lines = named_headings(list(columns)), range(1, rows + 1)
    chosen = (headings[k] for k in request.choose(headings))
    parsed = [_column(heading, columns[heading.name], label, request) for heading in chosen]
    if iids is None:
        return SampleTable(label, samples.fids, samples.iids, lines, parsed, "their order")
    return SampleTable(label, None if fids is None else _texts(fids), _texts(iids), lines, parsed)
