"""What the commands share: options, the progress bar, errors and exit status."""

import atexit
import gc
import logging
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from msalign.cli.endings import clean_endings
from msalign.cli.flags import PATH
from msalign.options.declaration import UnusedOptionWarning

if TYPE_CHECKING:
    from msalign.data.result import Analysis
    from msalign.execution.threads import Progress

Function = TypeVar("Function", bound=Callable[..., Any])

_LONGEST_STEM = 58  # Characters. Even at four bytes each, a suffix then fits in a file name.
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


class Commands(click.Group):
    """Runs each command with `clean_endings`."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # A legacy console cannot show every name.
                stream.reconfigure(errors="replace")
        # Imports and tables make objects by the million, and searching them for cycles finds none.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(_skip_last_collection)
        with clean_endings(ctx), warnings.catch_warnings():
            warnings.simplefilter("ignore", UnusedOptionWarning)  # The summary prints them.
            return super().invoke(ctx)


def _skip_last_collection() -> None:
    """It takes a tenth of a small job. pyOpenMS, which `bench` may load, would report leaks."""
    if "pyopenms" not in sys.modules:
        gc.freeze()


def output_option(default: str) -> Callable[[Function], Function]:
    help = "The folder for the results."
    return click.option("-o", "--output", type=PATH, default=default, show_default=True, help=help)


threads_option = click.option(
    "--threads",
    type=click.IntRange(1),
    metavar="N",
    help="The number of threads to use.  [default: all cores]",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Work on the Dask cluster whose scheduler is here."
)
cache_option = click.option(
    "--cache", type=PATH, help="Keep each run's results in this folder, for later jobs too."
)


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """A progress callback that draws one bar a stage, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage, done, total: None
        return
    from tqdm import tqdm

    shape = "{desc} {bar} {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
    with tqdm(total=1, leave=False, bar_format=shape) as bar:

        def progress(stage: str, done: int, total: int) -> None:
            if (stage, total) != (bar.desc, bar.total):
                bar.reset(total)
                bar.set_description_str(stage)
            bar.n = done
            bar.refresh()

        yield progress


def analyse(
    analysis: Callable[["Progress"], "Analysis"],
    output: Path,
    *,
    save_options: Mapping[str, Any],
    scheduler: str | None,
    cache: Path | None,
) -> None:
    """Run an analysis, save it, say what it found, and exit with the right status."""
    from msalign._placement import computing, placement
    from msalign.workflows.saving import check_writable, earlier_folders, save_with

    check_writable(output)
    if scheduler is not None:  # Its client would log a traceback beside msalign's own message.
        logging.disable(logging.CRITICAL)
    earlier = earlier_folders(output)
    # Beside the results and not among them, so that a killed job leaves no partial output.
    home = output.resolve()
    resume = home.parent / f".{home.name[:_LONGEST_STEM]}.msalign-resume"
    with progress_bar() as progress, computing(client=scheduler, cache=cache or resume):
        result = analysis(progress)
        progress("Saving", 0, 1)
        save_with(result, output, save_options, progress)
        used = placement().used
    shutil.rmtree(resume, ignore_errors=True)
    announce(result, output)
    if scheduler is not None and "client" not in used:
        click.echo("--scheduler had no effect: no step of this job runs on a cluster.", err=True)
    if cache is not None and "cache" not in used:
        click.echo("--cache had no effect: only work on runs and spectra is cached.", err=True)
    for kept in set(earlier_folders(output)) - set(earlier):
        click.echo(
            f"Other files were in the way of these results. They are now in {kept}", err=True
        )
    if result.failed:
        sys.exit(1)


def announce(result: "Analysis", folder: Path) -> None:
    """Print the report's summary as text."""
    from msalign.report.page import summary
    from msalign.report.terminal import plain_text

    click.echo(plain_text(summary(result).blocks))
    for reason in result.failed.values():
        click.echo(f"Failed: {reason}", err=True)
    report = folder / "report.html"
    click.echo(f"Report: {report}" if report.exists() else f"Tables: {folder}")
