"""Results of an earlier run under the same prefix, which would pass for this run's."""

import glob
import json
import os
from collections.abc import Collection
from itertools import takewhile

from zeroest_cli.report.escaping import file_name_parts

# Others may write under the prefix too, so a file is ours only if its start holds these words.
_TELLTALES = {
    ".h2.tsv": b"trait\testimator\th2\th2_se\t",
    ".local.tsv": b"region\tchrom\tstart\tend\ttrait\t",
    ".rg.tsv": b"trait1\ttrait2\trg\trg_se\t",
    ".partition.tsv": b"trait\tcategory\tvariants\tshare_variants\t",
    ".scan.tsv": b"trait\tcategory\tvariants\tshare_variants\t",
    ".components.tsv": b"trait\tcomponent\tshare\tshare_se\t",
    ".measures.tsv": b"trait\tmeasure\tenvironment\trecords\t",
    ".loci.tsv": b"trait\tvariant\tchrom\tposition\tshare\n",
    ".values.tsv": b"FID\tIID\ttrait\tvalue\treliability\t",
    ".effects.tsv": b"ID\tA1\tA1_FREQ\t",
    ".predictions.tsv": b"trait\tphenotyped\ttargets\t",
    ".accuracy.tsv": b"trait\tr\tr_se\tslope\t",
    ".power.tsv": b"n\th2\th2_se\tpower\t",
    ".html": b"<title>zeroest ",
    ".hsq": b"Source\tVariance\tSE\nV(G)\t",
}
_FIGURES = (
    "h2",
    "components",
    "rg",
    "partition",
    "chromosomes",
    "scan",
    "local",
    "predictions",
    "power",
    "frequencies",
)
_TELLTALES |= {f".{name}.svg": f"<title>zeroest {name}</title>".encode() for name in _FIGURES}
# These have no such words, so each goes with another file.
_COMPANIONS = {".rg.tsv": (".rg.matrix.tsv", b"trait\t")}
_COMPANIONS |= {f".{name}.svg": (f".{name}.pdf", b"%PDF") for name in _FIGURES}


def _is_ours(path: str, telltale: bytes) -> bool:
    try:
        with open(path, "rb") as stream:
            start = stream.read(1000)
    except OSError:
        return False
    return telltale in start and b"\nlogL\t" not in start  # GCTA's own .hsq has a likelihood.


def _earlier_traits(prefix: str) -> list[str]:
    """PREFIX.NAME.hsq could as well be from a run with --out PREFIX.NAME, so the JSON decides."""
    if not glob.glob(glob.escape(prefix) + ".*.hsq"):
        return []
    try:
        with open(prefix + ".json", encoding="utf-8") as stream:
            # Only the traits are parsed, as the results before them may not fit in memory.
            for line in stream:
                if line.startswith(' "traits": ['):
                    break
            text = "".join(takewhile(lambda line: not line.startswith(" ]"), stream))
        parts = file_name_parts(trait["name"] for trait in json.loads(f"[{text}]"))
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [part for part in parts if not os.path.exists(f"{prefix}.{part}.json")]


def stale_results(prefix: str, written: Collection[str]) -> list[str]:
    """The suffixes of such files, but for those that are about to be `written`."""
    telltales = _TELLTALES | {
        f".{part}.hsq": _TELLTALES[".hsq"] for part in _earlier_traits(prefix)
    }
    ours = [suffix for suffix, words in telltales.items() if _is_ours(prefix + suffix, words)]
    companions = [_COMPANIONS[suffix] for suffix in ours if suffix in _COMPANIONS]
    ours += [suffix for suffix, words in companions if _is_ours(prefix + suffix, words)]
    return [suffix for suffix in ours if suffix not in written]
