"""All of a run's annotations: those that are fitted together, and those that are scanned."""

import glob
import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from zeroest_cli.errors import InputError, shown
from zeroest_cli.execution.resources import Need
from zeroest_cli.formats.annotations.file import AnnotationFormat
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.formats.regions.reading import read_regions
from zeroest_cli.formats.room import Room
from zeroest_cli.ledger import Ledger
from zeroest_cli.option_values import each_of
from zeroest_cli.settings import AnnotationOptions
from zeroest_cli.study.annotations.reading import ANNOT, SCAN, Annotation, AnnotationFiles, Target
from zeroest_cli.study.annotations.regions import GeneTable
from zeroest_cli.study.annotations.rows import compact
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.variants.chromosomes import natural_order

logger = logging.getLogger(__name__)

_MOST_COUNTED = 200
_TEXT_BYTES, _FILE_BYTES, _GENE_BYTES = 40 << 20, 3 << 20, 800


class Annotations(NamedTuple):
    joint: list[Annotation]
    scanned: list[Annotation]

    def on(self, variants: Variants) -> "Annotations":
        """For the analysed ones, of all that were held."""
        joint, scanned = (
            [replace(one, values=compact(one.values[variants.order])) for one in annotations]
            for annotations in self
        )
        counts = [
            f"{shown(one.name)} " + (f"{one.variants:,}" if one.is_category else "is continuous")
            for one in joint + scanned * (len(scanned) <= _MOST_COUNTED)
        ]
        if counts:
            logger.info("Analysed variants in each category: %s.", ", ".join(counts))
        return Annotations(joint, scanned)


def _with_wildcards(given: Sequence[str]) -> list[str]:
    """A name that matches no file stays, and is then refused as any absent file is."""
    paths = []
    for name in given:
        is_pattern = ("*" in name or "?" in name) and not os.path.exists(name)
        matches = glob.glob(name.replace("[", "[[]")) if is_pattern else []
        paths += sorted(matches, key=lambda path: (natural_order(path), path)) or [name]
    return list(dict.fromkeys(paths))


class AnnotationInputs:
    """Opened, so that their size is known before the memory is shared out."""

    def __init__(
        self, options: AnnotationOptions, whole: Cohort, room: Room, ledger: Ledger
    ) -> None:
        """`whole` has all the variants that are held, with canonical chromosomes."""
        self._variants, self._genes = len(whole.variants), 0
        target = Target(whole.variants, whole.census, round(1000 * options.gene_window_kb))
        if path := options.gene_coords:
            genes = read_regions(path, ledger, room)
            target.genes, self._genes = (
                GeneTable(path, genes, target.sites, target.window),
                len(genes),
            )
        self.joint = AnnotationFiles(_with_wildcards(each_of(options.annot)), ANNOT, target)
        self.scanned = AnnotationFiles(_with_wildcards(each_of(options.scan)), SCAN, target)
        self._files = self.joint.files + self.scanned.files
        self._require_use_of_genes(options)

    def _require_use_of_genes(self, options: AnnotationOptions) -> None:
        has_lists = any(file.kind is AnnotationFormat.GENES for file in self._files)
        if options.gene_coords and not has_lists:
            raise InputError(
                f"{options.gene_coords}: no file of --annot or --scan lists its genes. Spell them "
                "as it does, or leave out --gene-coords."
            )
        has_tables = any(file.regions and file.regions.holds_genes for file in self._files)
        if options.gene_window_kb and not (has_lists or has_tables):
            raise InputError(
                "--gene-window-kb widens genes, but no annotation is a list or a table of genes. "
                "For those of a BED file, give it as --gene-coords, and list them for --annot."
            )

    @property
    def needs(self) -> list[Need]:
        """The values in pieces and whole, the lookups by ID and position, and the text in hand."""
        if not self._files:
            return []
        per_variant = sum(len(file.columns) + 3 * file.continuous for file in self._files)
        pipes = sum(not os.path.isfile(file.path) for file in self._files)
        members = sum(len(names) for file in self._files for names in file.gene_sets)
        size = self._variants * (3 * per_variant + 350) + _GENE_BYTES * self._genes + 16 * members
        return [Need("the annotations", size + _TEXT_BYTES + _FILE_BYTES * pipes, lasting=True)]

    def read(self, chosen: Variants, ledger: Ledger) -> Annotations:
        return Annotations(self.joint.read(chosen, ledger), self.scanned.read(chosen, ledger))
