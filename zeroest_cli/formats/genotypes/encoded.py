"""What .pgen, BGEN and VCF share: a library decodes them, and a damaged one can crash it."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import NamedTuple, TypeAlias, TypeVar

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.genotypes.stamp import StampedFile
from zeroest_cli.formats.text import INSTALL

T = TypeVar("T")
Job: TypeAlias = Generator[float, None, T]
"""Long work that yields the share of it that is done, and can be stopped wherever it yields."""


class Record(NamedTuple):
    """Each sample's copies of the counted allele, from 0 to 2 even if haploid, or NaN.

    `calls` gives the file's own, where it holds them beside dosages.
    """

    dosages: Array
    calls: Callable[[], Array] | None = None


Decoder: TypeAlias = Callable[[Counter[str]], Iterator[Record]]
"""It runs in a process of its own, and counts what the log should mention."""


# What the decoders count. All of these are set to missing.
HALF_MISSING, NO_READS = "half-missing calls", "calls with no reads"
FLAT, PLACEHOLDERS = "calls with flat probabilities", "no-calls with a placeholder for a dosage"
UNCALLED = "dosages too uncertain to call"
SET_TO_MISSING = (HALF_MISSING, NO_READS, FLAT, PLACEHOLDERS, UNCALLED)
# These are used.
HALF_AS_HAPLOID, DOSAGE_ALONE = "half calls on X", "dosages with no call"


class Hemizygous(NamedTuple):
    """Where a sample may have only one copy."""

    on_x: Array  # For each of the variants to decode.
    samples: Array  # The indices, in the file, of those that are not known to be female.


class UnusableRecordError(Exception):
    """It is well formed, but cannot be analysed. The text ends the sentence 'variant 7 ...'."""


POLYPLOID = "has more than two copies in a sample. Only haploid and diploid calls are read"


@dataclass(frozen=True, eq=False)
class EncodedFile(ABC):
    file: StampedFile
    samples: int
    may_hold_dosages: bool

    @abstractmethod
    def decoder(self, rows: Array, use_dosages: bool, hemizygous: Hemizygous) -> Decoder:
        """For these variants, in the file's order. Without `use_dosages`, calls may stand in."""

    def feed(self, rows: Array, notes: Counter[str]) -> Iterator[bytes]:
        """The decoder's standard input: a file of these variants alone, in pieces."""
        return iter(())


def damaged(path: str, cause: str) -> InputError:
    return InputError(
        f"{path}: {cause}. The file is damaged or cut short, so copy or write it again."
    )


def require_packages(path: str, *names: str) -> None:
    """They are imported only where they are used."""
    for name in names:
        # A folder called bgen would pass for a package, but has no origin.
        if not (spec := find_spec(name.lower())) or not spec.origin:
            raise InputError(f"{path}: reading it needs the {name} package. {INSTALL}")
