"""The errors that zeroest raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Iterable

__all__ = ["InputError", "ZeroestError"]


class ZeroestError(Exception):
    """A run that cannot go on, for a reason that its user can act on."""


class InputError(ZeroestError, ValueError):
    """A file, array or setting that cannot be used as it is."""


def listed(texts: Iterable[object], most: int = 5) -> str:
    """Users' texts for a message: 'a', 'b' and 3 more."""
    quoted = [shown(text) for text in texts]
    if len(quoted) > most + 1:
        quoted[most:] = [f"{len(quoted) - most:,} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def shown(text: object, limit: int = 60) -> str:
    """A user's text, quoted, escaped and shortened for a message."""
    value = str(text)
    return repr(value if len(value) <= limit else value[:limit] + "...")
