"""Names that stand for several, as chr{1:22} and PC{1:10} do."""

import os
import re

from zeroest_cli.errors import InputError, shown

MAX_NAMES = 10_000
_BRACED = re.compile(r"\{([\w.:,]*(?::|\.\.|,)[\w.:,]*)\}")
_SPAN = re.compile(r"([0-9]{1,9})(?::|\.\.)([0-9]{1,9})")


def spelled_out(name: str) -> list[str]:
    """For {1:22}, the shell's {1..22}, {01:22} or {1:22,X}. Like ranges in one name go in step."""
    if not (braced := _BRACED.search(name)):
        return [name]
    parts: list[str] = []
    for item in braced[1].split(","):
        if not (span := _SPAN.fullmatch(item)):
            parts.append(item)
            continue
        first, last = int(span[1]), int(span[2])
        if not 0 <= last - first < MAX_NAMES - len(parts):
            raise InputError(
                f"{shown(name, 200)}: a range must rise, and stand for at most {MAX_NAMES:,} "
                "names. Write it as in {1:22}."
            )
        width = len(span[1]) if span[1].startswith("0") else 1
        parts += [f"{number:0{width}}" for number in range(first, last + 1)]
    return [name.replace(braced[0], part) for part in dict.fromkeys(parts)]


def files_in_range(name: str) -> list[str]:
    """A file or a PLINK prefix that really has braces in its name stands for itself."""
    is_real = any(os.path.exists(name + ending) for ending in ("", ".bed", ".pgen"))
    return [name] if is_real else spelled_out(name)
