"""Commands whose help shows flags in groups, and which say why a command line is wrong."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import click

from zeroest_cli.cli.peer_flags import answer_to
from zeroest_cli.errors import shown
from zeroest_cli.report.escaping import printable

# Where a command has no such flag, it has another that does the job.
_IN_PLACE = {"--bfile": "--ref-bfile", "--flank-kb": "--gene-window-kb", "--regions": "--annot"}

# Outside `power`, this one is far more likely to be LDSC's.
_PEERS_FIRST = {"--h2"}


def _flags(command: click.Command) -> set[str]:
    return {flag for parameter in command.params for flag in parameter.opts}


def _why_unknown(flag: str, context: click.Context) -> str | None:
    """Which other commands have the flag, or else which peer."""
    commands = getattr(context.find_root().command, "commands", {})
    owners = [name for name in commands if name != "simulate" and flag in _flags(commands[name])]
    if not owners or flag in _PEERS_FIRST:
        return answer_to(flag)
    if context.parent is None:
        return f"Name a command before the flags, as in zeroest {owners[0]} {flag}."
    remedy = "Use that, or leave it out."
    if _IN_PLACE.get(flag) in _flags(context.command):
        remedy = f"Here, give {_IN_PLACE[flag]}."
    return f"{flag} is a flag of {', '.join(owners)}, and not of {context.info_name}. {remedy}"


def _explained(error: click.NoSuchOption, context: click.Context) -> click.UsageError:
    reason = _why_unknown(error.option_name, context)
    return click.UsageError(printable(reason), context) if reason else error


def _why_extra(given: Sequence[str], extra: Sequence[str]) -> str:
    """For the words of the command line that belong to no flag."""
    before = next((first for first, second in pairwise(given) if second == extra[0]), "")
    if before == "--rg":  # LDSC's lists the files.
        remedy = "--rg takes no value here. Give each GWAS with --sumstats."
    elif before.startswith("--"):
        remedy = f"{before} takes no value."
    else:
        remedy = (
            "A flag takes one value. Put commas between names, and quotes around a wildcard or a "
            "range, as in --pfile 'chr{1:22}'."
        )
    return printable(f"Got the unexpected extra argument {shown(extra[0])}. {remedy}")


class Program(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # GCTA's and LDSC's command lines name no command, and one of their flags says which.
        answers = (_why_unknown(word, ctx) for word in tuple(args) if answer_to(word))
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if answer := next(answers, None):
                raise click.UsageError(printable(answer), ctx) from None
            raise _explained(error, ctx) from None


class GroupedCommand(click.Command):
    allow_extra_args = True  # They are refused below, with a reason.

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            extra = super().parse_args(ctx, list(args))
        except click.NoSuchOption as error:
            raise _explained(error, ctx) from None
        if extra and not ctx.resilient_parsing:
            ctx.fail(_why_extra(args, extra))
        return extra

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        def title(parameter: Any) -> str:
            return getattr(parameter, "section", "Other")

        for name, options in groupby(self.get_params(ctx), title):
            if rows := [row for option in options if (row := option.get_help_record(ctx))]:
                with formatter.section(name):
                    formatter.write_dl(rows)
