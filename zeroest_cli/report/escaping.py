"""Keeping users' text as text: in terminals, spreadsheets and file names."""

import re
from collections.abc import Iterable

_LONGEST_NAME_BYTES = 100


def printable(text: str) -> str:
    """With control characters spelled out, so that they cannot drive a terminal or break a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_safe(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return printable("'" + text if text.startswith(("=", "+", "-", "@")) else text)


def file_name_parts(names: Iterable[str]) -> list[str]:
    """Harmless stand-ins for the names, distinct even where file names ignore case."""
    parts, taken = [], set()
    for name in names:
        stem = re.sub(r"[^\w.+-]|\.\.|^\.", "_", name)
        part = stem = stem.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore")
        repeat = 1
        while part.casefold() in taken:
            repeat += 1
            part = f"{stem}_{repeat}"
        taken.add(part.casefold())
        parts.append(part)
    return parts
