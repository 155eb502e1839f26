"""Kinds of flag."""

from collections.abc import Sequence
from typing import Any

import click

from zeroest_cli.option_values import CHOICES, FILE_LISTS, RANGES, Paths
from zeroest_cli.settings import DEFAULTS, INTERDEPENDENT


class GroupedOption(click.Option):
    section = "Other"


def overridden(context: click.Context) -> dict[str, Sequence[Any]]:
    """The values of each flag that was given several, and takes one."""
    return context.meta.setdefault("zeroest.overridden", {})


def _last(context: click.Context, parameter: click.Parameter, values: Sequence[Any]) -> Any:
    if len(set(values)) > 1:
        overridden(context)[str(parameter.name)] = values
    return values[-1] if values else None


def option(flags: str, text: str, **details: Any) -> GroupedOption:
    """A flag. If it is a setting, its choices, range and default are those of `Settings`."""
    name = flags.split()[0][2:].replace("-", "_")
    if name in CHOICES:
        details.setdefault("type", click.Choice(CHOICES[name]))
    elif name in RANGES:
        whole = isinstance(RANGES[name][0], int)
        details = {"type": int if whole else float, "metavar": "N" if whole else "X", **details}
    if name not in INTERDEPENDENT and (default := DEFAULTS.get(name)):
        details["default"] = default
    shown = "default" in details
    if name in FILE_LISTS:
        details |= {"multiple": True, "callback": lambda _, __, values: Paths(values)}
    elif not {"multiple", "is_flag"} & details.keys():
        # Click would keep the last value too, but without a word.
        details |= {"multiple": True, "callback": _last}
        details |= {"default": [details["default"]]} if shown else {}
    return GroupedOption([*flags.split(), name], help=text, show_default=shown, **details)


def path(flags: str, text: str, metavar: str = "FILE", **details: Any) -> GroupedOption:
    # Files are checked by their readers, so that a bad one is bad input and not wrong usage.
    return option(flags, text, type=click.Path(readable=False), metavar=metavar, **details)


def list_option(flags: str, text: str) -> GroupedOption:
    def split(_: click.Context, __: click.Parameter, values: Sequence[str]) -> list[str]:
        return [item for value in values for item in value.split(",")]

    return option(flags, text, multiple=True, metavar="A,B", callback=split)


def number_option(
    flags: str, text: str, default: float, low: int, high: int = 10**9
) -> GroupedOption:
    kind, metavar = (click.IntRange, "N") if isinstance(default, int) else (click.FloatRange, "X")
    return option(flags, text, type=kind(low, high), metavar=metavar, default=default)


def section(title: str, *options: GroupedOption) -> list[click.Parameter]:
    for flag in options:
        flag.section = title
    return list(options)


def by_trait(flags: str, text: str, letter: str, example: str) -> GroupedOption:
    def parse(_: click.Context, __: click.Parameter, values: Sequence[str]) -> dict[Any, float]:
        by_name: dict[str | None, float] = {}
        for value in values:
            name, _separator, number = value.rpartition("=")
            try:
                if by_name.setdefault(name or None, float(number)) != float(number):
                    raise ValueError
            except ValueError:
                forms = f"{letter} or NAME={letter}, once, with {letter} such as {example}"
                raise click.BadParameter(f"{value!r}: give {forms}.") from None
        return by_name

    return option(flags, text, multiple=True, metavar=f"[NAME=]{letter}", callback=parse)
