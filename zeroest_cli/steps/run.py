"""What every command does around its analysis: the engine, the store, the log and the files."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from zeroest_cli import __version__
from zeroest_cli.arrays import Array
from zeroest_cli.atomic import require_writable
from zeroest_cli.diagnostics.prevalence import check_prevalences
from zeroest_cli.execution.engine import Engine, Progress, ThreadedEngine, no_progress
from zeroest_cli.execution.limits import MEGABYTE
from zeroest_cli.execution.resources import Resources
from zeroest_cli.execution.scratch import Scratch
from zeroest_cli.genotypes.source import Source
from zeroest_cli.genotypes.store import Store
from zeroest_cli.ledger import Ledger, WhileAnyRuns, logger, logging_to
from zeroest_cli.native.choice import choose_kernel
from zeroest_cli.option_values import FILESETS, flag, last_wins
from zeroest_cli.report.files import Transcript, write_results
from zeroest_cli.results import Result, Row, TraitSummary
from zeroest_cli.settings import Computing, Settings
from zeroest_cli.steps.cautions import with_cautions
from zeroest_cli.steps.discoveries import with_q_values

# The parallelism is Dask's. BLAS threads inside its threads would fight for the cores.
_one_blas_thread = WhileAnyRuns(lambda: threadpool_limits(1))


class Described(Protocol):
    """What the result says of the samples and the panel."""

    @property
    def frequencies(self) -> Array | None: ...

    @property
    def sample_columns(self) -> dict[str, list[str]]: ...


@dataclass(frozen=True)
class Run:
    """It stays in the command, which hands each step only what that step needs."""

    store: Store
    engine: Engine
    ledger: Ledger
    _command: str
    _settings: Settings
    _transcript: Transcript
    _started: float

    def note_reads(self, study: Source) -> None:
        """How many times over the genotypes were read. Unlike a time, it is the same anywhere."""
        reads = round(self.engine.tally.calls_read / study.stored_calls, 1)
        self.ledger.note(genotype_reads=reads)
        logger.debug("Read the genotypes %g times.", reads)

    def finish(
        self, study: Described, rows: Sequence[Row], traits: list[TraitSummary], **more: Any
    ) -> Result:
        """The result, with `more` of its fields. Its files are written, if any were asked for."""
        ledger, settings = self.ledger, self._settings
        ledger.add(check_prevalences(traits, settings.traits.prevalence))
        result = Result(
            self._command,
            list(rows),
            traits,
            counts=ledger.flows,
            diagnostics=ledger.diagnostics,
            warnings=ledger.warnings,
            settings=settings.recorded(),
            frequencies=study.frequencies,
            samples=study.sample_columns,
            **more,
        )
        result = with_cautions(with_q_values(result), ledger.scopes)
        if not settings.spooled:
            tables = ("regions", "correlations", "partition", "scan")
            lists: dict[str, Any] = {name: list(getattr(result, name)) for name in tables}
            result = replace(result, **lists)
        logger.info("Finished in %.1f s.", time.monotonic() - self._started)
        if settings.out:
            paths = write_results(result, settings.out, self._transcript.lines, settings.report)
            paths.sort(key=lambda path: not path.endswith(".html"))  # The page is always named.
            rest = f" and {len(paths) - 5} more" if len(paths) > 6 else ""
            logger.info("Wrote %s%s.", ", ".join(paths[:5] if rest else paths), rest)
        return result


def _engine(options: Computing, progress: Progress) -> ThreadedEngine:
    resources = Resources.choose(options.threads, options.memory, options.chunk_size)
    logger.debug(
        "Using %d threads and up to %d MB.", resources.threads, resources.memory // MEGABYTE
    )
    if not options.scheduler:
        return ThreadedEngine(resources, progress)
    from zeroest_cli.execution.address import find_scheduler
    from zeroest_cli.execution.cluster import ClusterEngine

    tls = options.tls_ca_file, options.tls_cert, options.tls_key
    return ClusterEngine(find_scheduler(options.scheduler, *tls), resources, progress)


def _note_kernel() -> None:
    kernel, why_slow = choose_kernel()
    logger.debug("Using the %s kernel.", kernel.name)
    if why_slow:
        logger.info(
            "Running several times slower, without the compiled kernel: %s. Install GCC or Clang, "
            "then install zeroest again with pip's --force-reinstall and --no-cache-dir.",
            why_slow,
        )


def _note_unused(settings: Settings, ledger: Ledger) -> None:
    for name, values in settings.overridden.items():
        if name.removeprefix("ref_") in FILESETS:
            lists = flag("ref_" * name.startswith("ref_") + "mbfile")
            remedy = (
                "To use several filesets together, give a range in quotes, as in 'chr{1:22}', or "
                f"list them in a file for {lists}."
            )
            ledger.warn("repeated_flag", f"{last_wins(name, values)} {remedy}")
        else:
            logger.info("%s", last_wins(name, values))


@contextmanager
def start_run(command: str, settings: Settings, progress: Progress | None) -> Iterator[Run]:
    started, transcript = time.monotonic(), Transcript()
    with ExitStack() as cleanup:
        if settings.out:
            require_writable(settings.out)
            cleanup.enter_context(logging_to(transcript))
        given = " ".join(f"{flag(k)} {v}" for k, v in settings.recorded().items() if v)
        logger.debug("zeroest %s %s %s", __version__, command, given)
        _note_unused(settings, ledger := Ledger())
        if settings.method.uses_lasso:
            import_module("sklearn.linear_model")  # The limit holds only libraries that are loaded.
        cleanup.enter_context(_one_blas_thread)
        _note_kernel()
        scratch = cleanup.enter_context(closing(Scratch(settings.reading.temp_dir)))
        progress = progress or no_progress
        engine = cleanup.enter_context(closing(_engine(settings.computing, progress)))
        yield Run(Store(scratch, progress), engine, ledger, command, settings, transcript, started)
